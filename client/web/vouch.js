// Verifies vouch answers and receipts, in browsers and in Node 20, as part 1 of docs/protocol.md specifies.
// It has no dependencies and does no I/O. All that it handles is public, so nothing needs constant time.
//
// The sections are: bytes, JSON files, the trust file, parsing an answer, matching entries to a question,
// leading to the root, answers and receipts, and freshness.

/**
 * @typedef {Uint8Array<ArrayBuffer>} Bytes
 * @typedef {string | Bytes} Key A string stands for its UTF-8 bytes.
 * @typedef {string | Bytes} File The content of a JSON file, as text or as UTF-8.
 * @typedef {{keys: Key[]} | {prefix: Key} | {from?: Key, to?: Key}} Question
 * @typedef {{from: Bytes, to: Bytes}} Range
 * @typedef {'malformed' | 'forged' | 'partial' | 'fork' | 'rolled-back' | 'future' | 'expired' | 'too-old' | 'compromised'} Failure
 * @typedef {{name: string, id: Bytes, hashed: boolean, twoUniversal: boolean, publisher: CryptoKey,
 *   size: number, modulus: bigint, base: bigint, matrix: Bytes[], salt?: Bytes, delegation?: {expires: number}}} Trust
 *   Under a root, `delegation` says until when the generation may be believed. lib/root.js keeps it up to date.
 * @typedef {{term: number, epoch: number, issued: number, expires: number, root: Bytes, bytes: Bytes,
 *   delegation?: {expires: number}}} Basis
 * @typedef {{key: Bytes, present: false} | {key: Bytes, present: true, value: Bytes, updated: number}} Fact
 * @typedef {{key: Bytes, next: Bytes, value?: Bytes, valueHash?: Bytes, updated: number, time: Bytes, nonce: Bytes}} SentEntry
 *   An entry as a proof holds it, with either its value or its value's hash.
 * @typedef {SentEntry & {digest: Bytes}} Entry
 * @typedef {{members: number, witness?: bigint, nonce: Bytes}} Step
 * @typedef {{more: boolean, entries: SentEntry[], levels: Step[][]}} Proof
 * @typedef {{members: number, digest: Bytes}} Group A group that the proof passed through.
 * @typedef {{entries: Entry[], levels: Group[][]}} Chain One page's way from entries to the root.
 * @typedef {{basis: Basis, facts: Fact[], range?: Range, next?: Bytes, answers: Bytes[]}} Statement
 *   What some answers say. For a range, `next` is set if the facts are complete only below that key.
 * @typedef {Statement & {chains: Chain[]}} Reading A statement that has been proven.
 * @typedef {{signal?: AbortSignal, whole?: boolean}} Options
 *   `signal` stops the check, which then rejects with the signal's reason. `whole` refuses an unfinished range.
 */

const MAX_KEY = 1024;
const MAX_VALUE = 262144;
const MAX_KEYS_PER_PAGE = 1000;
const MAX_DEPTH = 6;
const MAX_TIME = 253402300799999; // the end of the year 9999
const CLOCK_SKEW = 2000;
const SIGNED_SIZE = 131;
const BASIS_SIZE = 195;
const EMPTY = new Uint8Array();

/** Why something was not accepted. For a fork, `evidence` holds the two bases. */
export class Refusal extends Error {
  /** @param {Failure} kind @param {string} message @param {Basis[]} [evidence] */
  constructor(kind, message, evidence = []) {
    super(message);
    this.name = 'Refusal';
    this.kind = kind;
    this.evidence = evidence;
  }
}

/** @param {unknown} ok @param {string} message @param {Failure} [kind] @returns {asserts ok} */
function need(ok, message, kind = 'forged') {
  if (!ok) throw new Refusal(kind, message);
}

// Bytes

const utf8Encoder = new TextEncoder();
const utf8Decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** @param {Key} key @returns {Bytes} */
function bytesOf(key) {
  return typeof key === 'string' ? utf8Encoder.encode(key) : key;
}

/** Returns the bytes as text, or undefined if they are not UTF-8. @param {Bytes} bytes */
export function textOf(bytes) {
  try {
    return utf8Decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** @param {ArrayLike<number>[]} parts */
function concat(...parts) {
  const joined = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** Returns the protocol's str(bytes): the length in two bytes, then the bytes. @param {Bytes} bytes */
function withLength(bytes) {
  return concat([bytes.length >> 8, bytes.length & 255], bytes);
}

/** Orders byte strings, with a prefix first. @param {Bytes} a @param {Bytes} b */
function compare(a, b) {
  for (let i = 0; i < a.length && i < b.length; i++) {
    if (a[i] !== b[i]) return a[i] - b[i];
  }
  return a.length - b.length;
}

/** @param {Bytes} a @param {Bytes} b */
function equal(a, b) {
  return compare(a, b) === 0;
}

const HEX_OF_BYTE = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/** @param {Bytes} bytes */
function toNumber(bytes) {
  let hex = '0x0';
  for (const byte of bytes) hex += HEX_OF_BYTE[byte];
  return BigInt(hex);
}

/** @param {bigint} number @param {number} size */
function fromNumber(number, size) {
  const hex = number.toString(16).padStart(2 * size, '0');
  return Uint8Array.from({ length: size }, (_, i) => parseInt(hex.slice(2 * i, 2 * i + 2), 16));
}

/** @param {Bytes} bytes */
function toBase64(bytes) {
  const chunk = 8192; // a call can take only so many arguments
  let binary = '';
  for (let i = 0; i < bytes.length; i += chunk) {
    binary += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(i, i + chunk));
  }
  return btoa(binary);
}

/** Reports whether text is padded base64 whose unused bits are clear. @param {string} text */
function isBase64(text) {
  return text.length % 4 === 0 && /^[A-Za-z0-9+/]*(?:[AQgw]==|[AEIMQUYcgkosw048]=)?$/.test(text);
}

/** @param {string} text Has passed isBase64. */
function fromBase64(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

/** @param {string} algorithm @param {ArrayLike<number>[]} parts @returns {Promise<Bytes>} */
async function sha(algorithm, ...parts) {
  return new Uint8Array(await crypto.subtle.digest(algorithm, concat(...parts)));
}

/** Returns the protocol's H(purpose, data). @param {Trust} trust @param {string} purpose @param {ArrayLike<number>[]} data */
function hash(trust, purpose, ...data) {
  return sha('SHA-256', bytesOf(`vouch/v1/${purpose}\0`), trust.id, ...data);
}

/** Returns where a key stands in the dictionary. @param {Trust} trust @param {Bytes} key */
async function positionOf(trust, key) {
  return trust.hashed ? hash({ ...trust, id: trust.salt ?? trust.id }, 'key', key) : key;
}

// JSON files

/** Less than the size of any array item that vouch writes. It keeps a run of empty items from filling memory. */
const BYTES_PER_ITEM = 24;
const LONE_SURROGATE = /\p{Surrogate}/u;

/**
 * Reads JSON that must have a given shape: 'string', 'base64', 'number', 'boolean', an array of one shape,
 * or an object of shapes, whose fields may be missing. JSON.parse would hide a repeated field, and would
 * build all of a hostile file before any of it could be refused.
 */
class JSONReader {
  /** @param {string} text @param {number} maxItems */
  constructor(text, maxItems) {
    this.text = text;
    this.offset = 0;
    this.itemsLeft = maxItems;
  }

  /** @param {any} shape @param {string} name Where the value stands, for errors. @returns {any} */
  value(shape, name) {
    if (Array.isArray(shape)) return this.array(shape[0], name);
    if (typeof shape === 'object') return this.object(shape, name);
    if (shape === 'number') return this.number(name);
    if (shape === 'boolean') return this.boolean(name);
    const text = this.string(name);
    need(shape !== 'base64' || isBase64(text), `${name} is not base64 in its one standard form`, 'malformed');
    return text;
  }

  /** @param {any} shape @param {string} name */
  object(shape, name) {
    need(this.skip('{'), `${name} is not an object`, 'malformed');
    const object = /** @type {Record<string, unknown>} */ ({});
    if (this.skip('}')) return object;
    do {
      const field = this.string('the name of a field');
      need(Object.hasOwn(shape, field), `${name} has an unknown field`, 'malformed');
      need(!Object.hasOwn(object, field), `the field ${field} appears twice`, 'malformed');
      need(this.skip(':'), 'the file is not JSON', 'malformed');
      object[field] = this.value(shape[field], field);
    } while (this.skip(','));
    need(this.skip('}'), 'the file is not JSON', 'malformed');
    return object;
  }

  /** @param {any} itemShape @param {string} name */
  array(itemShape, name) {
    need(this.skip('['), `${name} is not an array`, 'malformed');
    const items = /** @type {unknown[]} */ ([]);
    if (this.skip(']')) return items;
    do {
      this.itemsLeft--;
      need(this.itemsLeft >= 0, `${name} has more items than a file of this size can hold`, 'malformed');
      items.push(this.value(itemShape, `an item of ${name}`));
    } while (this.skip(','));
    need(this.skip(']'), 'the file is not JSON', 'malformed');
    return items;
  }

  /** @param {string} name @returns {string} */
  string(name) {
    need(this.skip('"'), `${name} is not a string`, 'malformed');
    const start = this.offset - 1;
    while (this.offset < this.text.length && this.text[this.offset] !== '"') {
      this.offset += this.text[this.offset] === '\\' ? 2 : 1;
    }
    this.offset++;
    let text;
    try {
      text = JSON.parse(this.text.slice(start, this.offset));
    } catch {
      throw new Refusal('malformed', 'the file is not JSON');
    }
    need(!LONE_SURROGATE.test(text), 'a string holds half of a surrogate pair', 'malformed');
    return text;
  }

  /** @param {string} name */
  number(name) {
    this.skipSpace();
    const digits = /^(?:0|[1-9]\d*)(?![\d.eE])/.exec(this.text.slice(this.offset, this.offset + 20))?.[0];
    need(digits && Number.isSafeInteger(Number(digits)), `${name} is not a whole number below 2^53, in digits alone`, 'malformed');
    this.offset += digits.length;
    return Number(digits);
  }

  /** @param {string} name */
  boolean(name) {
    if (this.skip('true')) return true;
    need(this.skip('false'), `${name} is not true or false`, 'malformed');
    return false;
  }

  /** Moves past a token if it comes next, and reports whether it did. @param {string} token */
  skip(token) {
    this.skipSpace();
    const found = this.text.startsWith(token, this.offset);
    if (found) this.offset += token.length;
    return found;
  }

  skipSpace() {
    while (this.offset < this.text.length && ' \t\r\n'.includes(this.text[this.offset])) this.offset++;
  }
}

/** Returns a file's fields, and its size in bytes. @param {File} file @param {object} shape */
function parseFile(file, shape) {
  const decoded = typeof file === 'string' ? file : textOf(file);
  need(decoded !== undefined && !LONE_SURROGATE.test(decoded), 'the file is not UTF-8 text', 'malformed');
  const text = decoded.replace(/^\uFEFF/, '');
  const size = bytesOf(text).length;
  const reader = new JSONReader(text, Math.floor(size / BYTES_PER_ITEM));
  const fields = reader.value(shape, 'the file');
  reader.skipSpace();
  need(reader.offset === text.length, 'the file is not JSON', 'malformed');
  need(fields.version === 1, 'the format version is not 1', 'malformed');
  return { fields, size };
}

// The trust file

const TRUST_SHAPE = {
  version: 'number',
  name: 'string',
  representatives: 'string',
  key_order: 'string',
  publisher_key: 'base64',
  modulus: 'base64',
  base: 'base64',
  position_salt: 'base64',
};

/**
 * Reports whether a number can be a base, a witness or an accumulation. 1 and N - 1 cannot: each is
 * its own odd power, so it would be a witness for any member at all.
 * @param {bigint} number @param {bigint} modulus
 */
function isElement(number, modulus) {
  return 1n < number && number < modulus - 1n;
}

/** Reads a trust file, which must never come from a mirror. @param {File} file @returns {Promise<Trust>} */
export async function loadTrust(file) {
  if (!globalThis.crypto?.subtle) throw new Error('WebCrypto is unavailable: browsers offer it only over HTTPS and on localhost');
  const { fields } = parseFile(file, TRUST_SHAPE);
  const key = fromBase64(fields.publisher_key ?? '');
  const modulusBytes = fromBase64(fields.modulus ?? '');
  const baseBytes = fromBase64(fields.base ?? '');
  const size = modulusBytes.length;
  need(/^[\w-]{1,32}$/.test(fields.name ?? ''), 'bad name', 'malformed');
  need(['nonce', 'two-universal'].includes(fields.representatives), 'unknown representatives', 'malformed');
  need(['plain', 'hashed'].includes(fields.key_order), 'unknown key order', 'malformed');
  need(key.length === 32, 'bad publisher key', 'malformed');
  need([256, 384, 512].includes(size) && modulusBytes[0] >= 128 && modulusBytes[size - 1] & 1, 'bad modulus', 'malformed');
  need(baseBytes.length === size, 'bad base', 'malformed');
  const modulus = toNumber(modulusBytes);
  const base = toNumber(baseBytes);
  need(isElement(base, modulus), 'bad base', 'malformed');
  const salt = fields.position_salt === undefined ? undefined : fromBase64(fields.position_salt);
  need(!salt || (fields.key_order === 'hashed' && salt.length === 32 && salt.some(Boolean)), 'bad position salt', 'malformed');

  const identity = [fields.name, fields.representatives, fields.key_order, key, modulusBytes, baseBytes, ...(salt ? [salt] : [])];
  const id = await sha('SHA-256', bytesOf('vouch/v1/dictionary\0'), ...identity.map(bytesOf).map(withLength));
  const twoUniversal = fields.representatives === 'two-universal';
  const matrixRow = (/** @type {number} */ i) => sha('SHA-512', bytesOf('vouch/v1/matrix\0'), id, [i]);
  const matrix = twoUniversal ? await Promise.all(Array.from({ length: 256 }, (_, i) => matrixRow(i))) : [];
  const publisher = await crypto.subtle.importKey('raw', key, 'Ed25519', false, ['verify']).catch((cause) => {
    throw new Error('this WebCrypto cannot check Ed25519 signatures', { cause });
  });
  return { name: fields.name, id, hashed: fields.key_order === 'hashed', twoUniversal, publisher, size, modulus, base, matrix, salt };
}

// Parsing an answer

/** Reads the fields of an answer in turn. */
class Cursor {
  /** @param {Bytes} bytes */
  constructor(bytes) {
    this.bytes = bytes;
    this.offset = 0;
  }

  get atEnd() {
    return this.offset === this.bytes.length;
  }

  /** @param {number} size */
  take(size) {
    need(this.offset + size <= this.bytes.length, 'the answer is cut short');
    this.offset += size;
    return this.bytes.subarray(this.offset - size, this.offset);
  }

  /**
   * A number of 2^53 or more is rounded, but never to less than 2^53, so it cannot pass a lower limit.
   * @param {string} what @param {number} size @param {number} least @param {number} most
   */
  number(what, size, least, most) {
    const number = this.take(size).reduce((sum, byte) => sum * 256 + byte, 0);
    if (number < least || number > most) throw new Refusal('forged', `${what} is out of range`);
    return number;
  }

  flag() {
    return this.number('a flag', 1, 0, 1) === 1;
  }

  key() {
    return this.take(this.number('the length of a key', 2, 0, MAX_KEY));
  }

  /** @param {Trust} trust */
  nonce(trust) {
    if (trust.twoUniversal) return this.take(64);
    const nonce = this.take(2);
    need(nonce[1] & 1, 'a representative is even');
    return nonce;
  }

  noExtension() {
    this.number('the length of an extension', 2, 0, 0);
  }
}

/** @param {Basis} basis */
function isClaim({ issued, expires }) {
  return expires < issued;
}

/** @param {Trust} trust @param {Bytes} bytes @returns {Promise<Basis>} */
async function checkBasis(trust, bytes) {
  const basis = await openBasis(trust, bytes);
  need(!isClaim(basis), 'the basis is only a claim to take over, which proves nothing');
  return basis;
}

/** Is like checkBasis, but lets a claim pass. @param {Trust} trust @param {Bytes} bytes @returns {Promise<Basis>} */
async function openBasis(trust, bytes) {
  const cursor = new Cursor(bytes);
  cursor.number('the format version', 1, 1, 1);
  need(equal(cursor.take(32), trust.id), 'the answer is from another dictionary, or the key has been replaced and this reader needs root.json');
  const term = cursor.number('the term', 8, 0, Number.MAX_SAFE_INTEGER);
  const epoch = cursor.number('the epoch', 8, 0, Number.MAX_SAFE_INTEGER);
  const issued = cursor.number('the time of issue', 8, 0, MAX_TIME);
  const expires = cursor.number('the expiry', 8, 0, MAX_TIME);
  const root = cursor.take(32);
  cursor.take(32); // the log hash
  cursor.noExtension();
  const signature = cursor.take(64);
  const message = await hash(trust, 'basis', bytes.subarray(0, SIGNED_SIZE));
  need(await crypto.subtle.verify('Ed25519', trust.publisher, signature, message), 'the publisher did not sign this basis');
  return { term, epoch, issued, expires, root, bytes, ...(trust.delegation && { delegation: trust.delegation }) };
}

/** @param {Trust} trust @param {Cursor} cursor @returns {SentEntry} */
function parseEntry(trust, cursor) {
  const key = cursor.key();
  const shown = cursor.flag();
  const value = shown ? cursor.take(cursor.number('the length of a value', 3, 0, MAX_VALUE)) : undefined;
  const valueHash = shown ? undefined : cursor.take(32);
  // The time is kept as sent, for hashing: in an entry that is not shown, it may not fit a Number.
  const time = cursor.take(8);
  need(time[0] < 128, 'the time of an update is out of range');
  const updated = new Cursor(time).number('the time of an update', 8, 0, shown ? MAX_TIME : Infinity);
  const next = cursor.key();
  cursor.noExtension();
  const nonce = cursor.nonce(trust);
  return { key, next, value, valueHash, updated, time, nonce };
}

/**
 * Reads the steps of a level, which must use up its items.
 * @param {Trust} trust @param {Cursor} cursor @param {number} items @param {boolean} isTop
 */
function parseLevel(trust, cursor, items, isTop) {
  const count = cursor.number('the number of steps', 2, 1, isTop ? 1 : items);
  const steps = /** @type {Step[]} */ ([]);
  let itemsLeft = items;
  while (steps.length < count) {
    const members = cursor.number('the size of a step', 2, 1, itemsLeft);
    itemsLeft -= members;
    const witness = cursor.flag() ? toNumber(cursor.take(trust.size)) : undefined;
    // A step that holds its whole group has the base as its witness. That is sent for one member, and left out for several.
    if (witness === undefined) {
      need(members > 1, 'a witness is missing');
    } else {
      need(isElement(witness, trust.modulus) && (members === 1 || witness !== trust.base), 'a witness is out of range');
    }
    const nonce = isTop ? EMPTY : cursor.nonce(trust);
    steps.push({ members, witness, nonce });
  }
  need(itemsLeft === 0, 'the steps do not match their members');
  return steps;
}

/** @param {Trust} trust @param {Bytes} bytes @returns {Proof} */
function parseProof(trust, bytes) {
  const cursor = new Cursor(bytes);
  const more = cursor.flag();
  const count = cursor.number('the number of entries', 2, 1, MAX_KEYS_PER_PAGE + 1);
  const entries = Array.from({ length: count }, () => parseEntry(trust, cursor));
  const depth = cursor.number('the depth', 1, 1, MAX_DEPTH);
  const levels = [];
  let items = count;
  for (let level = 0; level < depth; level++) {
    const steps = parseLevel(trust, cursor, items, level === depth - 1);
    levels.push(steps);
    items = steps.length;
  }
  need(cursor.atEnd, 'bytes follow the proof');
  return { more, entries, levels };
}

// Matching entries to a question

/** Reports whether a key is the entry's own, or lies in the gap after it. @param {SentEntry} entry @param {Bytes} key */
function covers(entry, key) {
  return compare(entry.key, key) <= 0 && (entry.next.length === 0 || compare(key, entry.next) < 0);
}

/** @param {Bytes} key @param {SentEntry} entry The one that covers the key. @param {Bytes} position @returns {Fact} */
function factOf(key, entry, position) {
  if (!entry.value || !equal(entry.key, position)) return { key, present: false };
  return { key, present: true, value: entry.value, updated: entry.updated };
}

/** A question for some keys, and how far its pages have answered it. */
class KeysProgress {
  /** @param {Trust} trust @param {Bytes[]} keys @param {AbortSignal} [signal] */
  static async begin(trust, keys, signal) {
    need(keys.length > 0, 'no key is named');
    need(keys.every((key) => key.length > 0 && key.length <= MAX_KEY), 'a key must have 1 to 1,024 bytes');
    const positions = [];
    for (const key of keys) {
      signal?.throwIfAborted();
      positions.push(await positionOf(trust, key));
    }
    return new KeysProgress(keys, positions);
  }

  /** @param {Bytes[]} keys @param {Bytes[]} positions */
  constructor(keys, positions) {
    this.keys = keys;
    this.positions = positions;
    /** The distinct positions, in order. @type {Bytes[]} */
    this.sorted = [];
    /** Where each key's position stands in `sorted`. */
    this.ranks = new Uint32Array(keys.length);
    for (const i of Array.from(keys.keys()).sort((a, b) => compare(positions[a], positions[b]))) {
      const last = this.sorted.at(-1);
      if (!last || !equal(last, positions[i])) this.sorted.push(positions[i]);
      this.ranks[i] = this.sorted.length - 1;
    }
    /** The entry that covers each position of `sorted`, as far as the pages have come. @type {SentEntry[]} */
    this.covering = [];
  }

  get factCount() {
    return this.covering.length;
  }

  get done() {
    return this.covering.length === this.sorted.length;
  }

  /** Checks a page's entries, and reports whether they leave some of its keys unanswered. @param {Proof} proof */
  addPage({ entries }) {
    const { sorted, covering } = this;
    const end = Math.min(covering.length + MAX_KEYS_PER_PAGE, sorted.length);
    const coversNext = (/** @type {SentEntry} */ entry) => covering.length < end && covers(entry, sorted[covering.length]);
    for (const entry of entries) {
      need(coversNext(entry), 'an entry does not answer the question');
      need(Boolean(entry.value) === equal(entry.key, sorted[covering.length]), 'a value is wrongly shown or hidden');
      while (coversNext(entry)) covering.push(entry);
    }
    return covering.length < end;
  }

  result() {
    need(this.done, 'a key is left unproved');
    return { facts: this.keys.map((key, i) => factOf(key, this.covering[this.ranks[i]], this.positions[i])) };
  }
}

/** A question for a range, and how far its pages have answered it. */
class RangeProgress {
  /** @param {Trust} trust @param {Range} range */
  constructor(trust, range) {
    need(!trust.hashed, 'a dictionary in hashed order has no ranges');
    need(range.from.length <= MAX_KEY && range.to.length <= MAX_KEY, 'a bound has more than 1,024 bytes');
    this.base = trust.base;
    this.range = range;
    /** Where the unanswered part of the range starts. */
    this.from = range.from;
    this.done = false;
    this.facts = /** @type {Fact[]} */ ([]);
  }

  get factCount() {
    return this.facts.length;
  }

  /** Reports whether a key is in the unanswered part of the range. @param {Bytes} key */
  isInside(key) {
    const { to } = this.range;
    return key.length > 0 && compare(this.from, key) <= 0 && (to.length === 0 || compare(key, to) < 0);
  }

  /** Checks a page's entries, and reports whether they leave some of the range unanswered. @param {Proof} proof */
  addPage({ entries, levels }) {
    need(covers(entries[0], this.from), 'the start of the range is missing');
    for (const [i, entry] of entries.entries()) {
      const inside = this.isInside(entry.key);
      need(i === 0 || (inside && equal(entry.key, entries[i - 1].next)), 'the entries do not form a run');
      need(Boolean(entry.value) === inside, 'a value is wrongly shown or hidden');
      if (inside) this.facts.push(factOf(entry.key, entry, entry.key));
    }
    // A run can leave out members of its first and last groups only.
    for (const { witness } of levels.flatMap((steps) => steps.slice(1, -1))) {
      need(witness === undefined || witness === this.base, 'a group in the middle of a range has a witness');
    }
    const { next } = entries[entries.length - 1];
    this.done = !this.isInside(next);
    this.from = next;
    return !this.done;
  }

  result() {
    return { facts: this.facts, range: this.range, next: this.done ? undefined : this.from };
  }
}

/** @param {Exclude<Question, {keys: Key[]}>} question @returns {Range} */
function rangeOf(question) {
  if (!('prefix' in question)) return { from: bytesOf(question.from ?? ''), to: bytesOf(question.to ?? '') };
  const from = bytesOf(question.prefix);
  // This copies with the constructor, because slice on a Node Buffer would share the caller's bytes.
  const to = new Uint8Array(from.subarray(0, from.findLastIndex((byte) => byte !== 0xff) + 1));
  if (to.length > 0) to[to.length - 1]++;
  return { from, to };
}

// Leading to the root

/** @param {Trust} trust @param {SentEntry} entry */
async function entryDigest(trust, { key, value, valueHash, time, next }) {
  const committed = valueHash ?? await hash(trust, 'value', value ?? EMPTY);
  return hash(trust, 'entry', withLength(key), committed, time, withLength(next), [0, 0]);
}

/** Returns the protocol's Rep(digest, nonce). @param {Trust} trust @param {Bytes} digest @param {Bytes} nonce */
function representative(trust, digest, nonce) {
  if (!trust.twoUniversal) {
    need(nonce[1] & 1, 'a representative is even');
    return (1n << 255n) + ((toNumber(digest) >> 17n) << 16n) + toNumber(nonce);
  }
  const masked = digest.slice();
  for (const [i, row] of trust.matrix.entries()) {
    let parity = row.reduce((sum, byte, j) => sum ^ (byte & nonce[j]), 0);
    for (const shift of [4, 2, 1]) parity ^= parity >> shift;
    masked[i >> 3] ^= (parity & 1) << (7 - (i & 7));
  }
  need(masked[31] & 1 && nonce.subarray(0, 48).some(Boolean), 'a representative is even or too small');
  return toNumber(concat(nonce, masked));
}

/** Returns x^e mod n, four bits of e at a time. @param {bigint} x @param {bigint} e @param {bigint} n */
function power(x, e, n) {
  const table = [1n];
  for (let i = 1; i < 16; i++) table.push((table[i - 1] * x) % n);
  let result = 1n;
  for (const digit of e.toString(16)) {
    for (let i = 0; i < 4; i++) result = (result * result) % n;
    result = (result * table[parseInt(digit, 16)]) % n;
  }
  return result;
}

const POWERS_PER_TURN = 8;

/**
 * Returns the accumulation that a step gives, and lets other tasks run now and then.
 * @param {Trust} trust @param {Step} step @param {bigint[]} members @param {AbortSignal} [signal]
 */
async function accumulate(trust, step, members, signal) {
  let accumulation = step.witness ?? trust.base;
  for (const [i, member] of members.entries()) {
    // A digest waits for the event loop. A timer would too, but browsers slow timers in hidden tabs.
    if (i > 0 && i % POWERS_PER_TURN === 0) await sha('SHA-256');
    signal?.throwIfAborted();
    accumulation = power(accumulation, member, trust.modulus);
  }
  need(isElement(accumulation, trust.modulus), 'an accumulation is out of range');
  return accumulation;
}

/**
 * Checks that a proof's entries are in the dictionary with the given root. This is the costly part of a check.
 * @param {Trust} trust @param {Proof} proof @param {Bytes} root @param {AbortSignal} [signal] @returns {Promise<Chain>}
 */
async function leadToRoot(trust, proof, root, signal) {
  const entries = await Promise.all(proof.entries.map(async (entry) => ({ ...entry, digest: await entryDigest(trust, entry) })));
  const levels = [];
  let items = /** @type {{digest: Bytes, nonce: Bytes}[]} */ (entries);
  for (const [level, steps] of proof.levels.entries()) {
    const members = items.map(({ digest, nonce }) => representative(trust, digest, nonce));
    const groups = [];
    for (const step of steps) {
      const accumulation = await accumulate(trust, step, members.splice(0, step.members), signal);
      const digest = await hash(trust, 'group', [level], fromNumber(accumulation, trust.size));
      groups.push({ members: step.members, nonce: step.nonce, digest });
    }
    levels.push(groups);
    items = groups;
  }
  need(items.length === 1 && equal(items[0].digest, root), 'the proof does not lead to the signed root');
  return { entries, levels };
}

// Answers and receipts

const MISSTATED = 'the receipt states something other than what it proves';

/**
 * Makes every check that takes no exponentiation. The statement is unproven until `prove` has returned.
 * @param {Trust} trust @param {Question} question @param {Bytes[]} answers @param {number} maxFacts @param {AbortSignal} [signal]
 * @returns {Promise<{statement: Statement, proofs: Proof[]}>}
 */
async function readAnswers(trust, question, answers, maxFacts, signal) {
  const progress = 'keys' in question
    ? await KeysProgress.begin(trust, question.keys.map(bytesOf), signal)
    : new RangeProgress(trust, rangeOf(question));
  const proofs = [];
  let first;
  for (const answer of answers) {
    signal?.throwIfAborted();
    need(!progress.done, 'an answer follows the last page');
    const basis = await checkBasis(trust, answer.subarray(0, BASIS_SIZE));
    first ??= basis;
    need(equal(basis.root, first.root), 'the pages are from different states');
    const proof = parseProof(trust, answer.subarray(BASIS_SIZE));
    need(progress.addPage(proof) === proof.more, 'the answer misstates whether more follows');
    need(progress.factCount <= maxFacts, MISSTATED);
    proofs.push(proof);
  }
  need(first, 'there is no answer');
  return { statement: { basis: first, answers, ...progress.result() }, proofs };
}

/**
 * Does the exponentiations, and stops at the first false page.
 * @param {Trust} trust @param {Statement} statement @param {Proof[]} proofs @param {Options} options @returns {Promise<Reading>}
 */
async function prove(trust, statement, proofs, { signal, whole }) {
  const chains = [];
  for (const proof of proofs) chains.push(await leadToRoot(trust, proof, statement.basis.root, signal));
  need(!(whole && statement.next), 'the answer is genuine, but stops before the end of its range', 'partial');
  return { ...statement, chains };
}

/**
 * Checks the pages of an answer, without judging their age. Unless `whole` is set, a range may be left
 * unfinished: its facts are then complete only below the reading's `next`.
 * @param {Trust} trust @param {Question} question @param {Bytes[]} pages @param {Options} [options] @returns {Promise<Reading>}
 */
export async function verifyAnswers(trust, question, pages, options = {}) {
  // The pages are copied, so that the caller's buffers cannot change between check and use.
  const answers = pages.map((page) => new Uint8Array(page));
  const { statement, proofs } = await readAnswers(trust, question, answers, Infinity, options.signal);
  return prove(trust, statement, proofs, options);
}

const RECEIPT_SHAPE = {
  version: 'number',
  dictionary: 'string',
  term: 'number',
  epoch: 'number',
  issued: 'string',
  expires: 'string',
  range: { from: 'string', from_base64: 'base64', to: 'string', to_base64: 'base64', next: 'string', next_base64: 'base64' },
  results: [{ key: 'string', key_base64: 'base64', present: 'boolean', value: 'string', value_base64: 'base64', updated: 'string' }],
  answers: ['base64'],
  delegations: ['base64'],
};

/** Returns a field of a receipt: as text, or in base64 if it is not UTF-8. @param {string} name @param {Bytes} bytes */
function textField(name, bytes) {
  const text = textOf(bytes);
  return text === undefined ? { [`${name}_base64`]: toBase64(bytes) } : { [name]: text };
}

/** Reads what textField returns. @param {any} object @param {string} name */
function readTextField(object, name) {
  return name in object ? bytesOf(object[name]) : fromBase64(object[`${name}_base64`] ?? '');
}

/** @param {number} milliseconds */
function formatTime(milliseconds) {
  return new Date(milliseconds).toISOString();
}

/** @param {Fact} fact */
function rowOf(fact) {
  const row = { ...textField('key', fact.key), present: fact.present };
  return fact.present ? { ...row, ...textField('value', fact.value), updated: formatTime(fact.updated) } : row;
}

/** Returns the receipt for a reading, ready for JSON.stringify. @param {Trust} trust @param {Statement} reading */
export function receiptOf(trust, { basis, facts, range, next, answers }) {
  const bounds = range && { ...textField('from', range.from), ...textField('to', range.to), ...(next && textField('next', next)) };
  return {
    version: 1,
    dictionary: trust.name,
    term: basis.term,
    epoch: basis.epoch,
    issued: formatTime(basis.issued),
    expires: formatTime(basis.expires),
    ...(bounds && { range: bounds }),
    results: facts.map(rowOf),
    answers: answers.map(toBase64),
  };
}

/** @param {any} a @param {any} b @returns {boolean} */
function sameJSON(a, b) {
  if (typeof a !== 'object' || typeof b !== 'object') return a === b;
  const names = Object.keys(a);
  return names.length === Object.keys(b).length && names.every((name) => sameJSON(a[name], b[name]));
}

/** Returns the question that a receipt says it answers. @param {any} receipt @returns {Question} */
function questionOf({ range, results = [] }) {
  if (range) return { from: readTextField(range, 'from'), to: readTextField(range, 'to') };
  return { keys: results.map((/** @type {object} */ row) => readTextField(row, 'key')) };
}

/**
 * Checks a receipt, without judging its age. With a question, the receipt must answer that one;
 * otherwise it is taken to answer the question that it states. A receipt of the past is for lib/past.js.
 * @param {Trust} trust @param {File} file @param {Question} [question] @param {Options} [options] @returns {Promise<Reading>}
 */
export async function verifyReceipt(trust, file, question, options = {}) {
  const { fields, size } = parseFile(file, RECEIPT_SHAPE);
  delete fields.delegations; // They are for lib/root.js.
  const answers = (fields.answers ?? []).map(fromBase64);
  const rows = fields.results?.length ?? 0;
  const { statement, proofs } = await readAnswers(trust, question ?? questionOf(fields), answers, rows, options.signal);
  // Counting first keeps a file that names one large value many times from costing more than its size.
  const valueBytes = statement.facts.reduce((sum, fact) => sum + (fact.present ? fact.value.length : 0), 0);
  need(valueBytes <= size, MISSTATED);
  // The answers came from the file, and base64 has one form, so they need no comparing.
  need(sameJSON(receiptOf(trust, { ...statement, answers: [] }), { ...fields, answers: [] }), MISSTATED);
  return prove(trust, statement, proofs, options);
}

// Freshness

/** Orders bases by term, then by epoch. @param {{term: number, epoch: number}} a @param {{term: number, epoch: number}} b */
function compareBases(a, b) {
  return a.term - b.term || a.epoch - b.epoch;
}

/** Returns the id of the generation that signed a basis. @param {Basis} basis */
function idOf(basis) {
  return basis.bytes.subarray(1, 33);
}

/**
 * Returns the time from which a basis must not be relied on. Under a root, that comes sooner if its delegation ends.
 * @param {Basis} basis @param {number} [maxAge]
 */
export function freshUntil({ issued, expires, delegation }, maxAge) {
  return Math.min(expires, issued + (maxAge || Infinity), delegation?.expires ?? Infinity);
}

/**
 * Throws unless a setting is a number of milliseconds. JavaScript would add a string to a time by joining
 * their digits, and that would turn a check off.
 * @param {string} name @param {unknown} value
 */
function checkMilliseconds(name, value) {
  if (typeof value !== 'number' || !(value >= 0)) throw new TypeError(`${name} must be a number of milliseconds, 0 or more`);
}

/**
 * Refuses a verified basis that a live client must not use. `seen` is the latest basis that had been
 * accepted when the question was asked, and times are in milliseconds.
 * @param {Basis} basis @param {{now?: number, maxAge?: number, seen?: Basis}} [client]
 */
export function judge(basis, { now = Date.now(), maxAge, seen } = {}) {
  checkMilliseconds('now', now);
  checkMilliseconds('maxAge', maxAge ?? 0);
  if (seen && equal(idOf(seen), idOf(basis))) {
    const order = compareBases(basis, seen);
    if (order === 0 && !equal(basis.bytes.subarray(0, SIGNED_SIZE), seen.bytes.subarray(0, SIGNED_SIZE))) {
      throw new Refusal('fork', `the publisher's key signed two different states as epoch ${basis.epoch}`, [seen, basis]);
    }
    need(order >= 0, `epoch ${basis.epoch} is older than one already seen`, 'rolled-back');
  }
  need(basis.issued <= now + CLOCK_SKEW, 'the answer was issued in the future: check this clock', 'future');
  need(now < (basis.delegation?.expires ?? Infinity), "the delegation to the publisher's key has expired, or has been replaced", 'expired');
  need(now < freshUntil(basis, maxAge), 'the answer has expired', 'expired');
}

/**
 * Refuses a verified fact whose value was last written `maxValueAge` milliseconds ago, or longer. An absence
 * has no age. A value grows old without any message, so judge it again for as long as you show it.
 * @param {Fact} fact @param {{now?: number, maxValueAge: number}} client
 */
export function judgeValue(fact, { now = Date.now(), maxValueAge }) {
  checkMilliseconds('now', now);
  checkMilliseconds('maxValueAge', maxValueAge);
  if (!fact.present || maxValueAge === 0) return;
  need(now < fact.updated + maxValueAge, `the value was last written at ${formatTime(fact.updated)}`, 'too-old');
}

/** A live client's memory: it accepts only fresh answers, and none older than it had seen when it asked. */
export class Session {
  /** @param {Trust} trust @param {{maxAge?: number, now?: () => number}} [options] */
  constructor(trust, options = {}) {
    checkMilliseconds('maxAge', options.maxAge ?? 0);
    this.trust = trust;
    this.options = options;
    /** The latest basis accepted. @type {Basis | undefined} */
    this.seen = undefined;
  }

  /**
   * Call this just before asking. The result checks the receipt that comes back, or each of a stream in turn.
   * @param {Question} question @param {Options} [options] @returns {(receipt: File) => Promise<Reading>}
   */
  expect(question, options) {
    let seenBefore = this.seen;
    return async (receipt) => {
      const reading = await verifyReceipt(this.trust, receipt, question, options);
      const { basis } = reading;
      const order = this.seen ? compareBases(basis, this.seen) : 1;
      // A basis accepted since the question was asked cannot show a rollback, but it can show a fork.
      const seen = order === 0 ? this.seen : seenBefore;
      judge(basis, { now: this.options.now?.(), maxAge: this.options.maxAge, seen });
      this.remember(basis);
      seenBefore = basis;
      return reading;
    };
  }

  /** Makes a verified basis `seen`, if it is the latest of the current generation. @param {Basis} basis */
  remember(basis) {
    if (equal(idOf(basis), this.trust.id) && (!this.seen || compareBases(basis, this.seen) > 0)) this.seen = basis;
  }

  /** Looks for later delegations, of which a session with a trust file has none. @type {(options?: {troubled?: boolean}) => Promise<void>} */
  async update() {}
}

/** What the modules in lib/ build on. It is no part of the API, and may change in any release. */
export const internals = Object.freeze({
  BASIS_SIZE, MAX_KEY, MAX_TIME, MAX_VALUE, Cursor, bytesOf, checkBasis, compareBases, equal, fromBase64, hash, isBase64, rangeOf,
  RECEIPT_SHAPE, formatTime, isClaim, need, openBasis, parseFile, positionOf, rowOf, sameJSON, toBase64,
});
