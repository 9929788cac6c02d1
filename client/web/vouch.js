// Verifies vouch answers and receipts, in browsers and in Node 20, as part 1 of docs/protocol.md specifies.
// It has no dependencies and does no I/O. All that it handles is public, so nothing needs constant time.

/**
 * @typedef {Uint8Array<ArrayBuffer>} Bytes
 * @typedef {string | Bytes} Key A string stands for its UTF-8 bytes.
 * @typedef {{keys: Key[]} | {prefix: Key} | {from?: Key, to?: Key}} Question
 * @typedef {{from: Bytes, to: Bytes}} Range
 * @typedef {'malformed' | 'forged' | 'fork' | 'rolled-back' | 'future' | 'expired'} Failure
 * @typedef {{name: string, id: Bytes, hashed: boolean, twoUniversal: boolean, publisher: CryptoKey,
 *   size: number, modulus: bigint, base: bigint, matrix: Bytes[]}} Trust
 * @typedef {{term: number, epoch: number, issued: number, expires: number, root: Bytes, bytes: Bytes}} Basis
 * @typedef {{key: Bytes, present: false} | {key: Bytes, present: true, value: Bytes, updated: number}} Fact
 * @typedef {{key: Bytes, next: Bytes, value?: Bytes, updated: number, digest: Bytes, nonce: Bytes}} Entry
 * @typedef {{members: number, witness?: bigint, nonce: Bytes}} Step
 * @typedef {{members: number, digest: Bytes}} Group A group that the proof passed through.
 * @typedef {{entries: Entry[], levels: Group[][]}} Chain One page's way from entries to the root.
 * @typedef {{basis: Basis, facts: Fact[], range?: Range, next?: Bytes, answers: Bytes[], chains: Chain[]}} Reading
 * @typedef {{page(entries: Entry[]): boolean, done(): boolean, result(): Pick<Reading, 'facts' | 'range' | 'next'>}} Progress
 *   A question part-way through its pages. `page` checks one page's entries, and says if they leave a rest.
 */

const MAX_KEY = 1024, MAX_VALUE = 262144, MAX_ASK = 1000, MAX_DEPTH = 6;
const MAX_TIME = 253402300799999, CLOCK_SKEW = 2000;
const SIGNED_SIZE = 131, BASIS_SIZE = 195;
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

/** @type {(x: Key) => Bytes} */
const bytesOf = (x) => (typeof x === 'string' ? new TextEncoder().encode(x) : x);
/** @type {(b: Bytes) => bigint} */
const toNumber = (b) => BigInt('0x0' + Array.from(b, (x) => x.toString(16).padStart(2, '0')).join(''));
/** @type {(n: bigint, size: number) => Bytes} */
const fromNumber = (n, size) =>
  Uint8Array.from(n.toString(16).padStart(2 * size, '0').match(/../g) ?? [], (h) => parseInt(h, 16));
/** @type {(b: Bytes) => Bytes} */
const str = (b) => concat([b.length >> 8, b.length & 255], b);
/** @type {(b: Bytes) => string} */
const toBase64 = (b) => btoa(Array.from(b, (x) => String.fromCharCode(x)).join(''));
/** @type {(algorithm: string, ...parts: ArrayLike<number>[]) => Promise<Bytes>} */
const sha = async (algorithm, ...parts) => new Uint8Array(await crypto.subtle.digest(algorithm, concat(...parts)));
/** @type {(trust: Trust, purpose: string, ...data: ArrayLike<number>[]) => Promise<Bytes>} */
const hash = (trust, purpose, ...data) => sha('SHA-256', bytesOf(`vouch/v1/${purpose}\0`), trust.id, ...data);

/** @param {ArrayLike<number>[]} parts */
function concat(...parts) {
  const out = new Uint8Array(parts.reduce((n, part) => n + part.length, 0));
  parts.reduce((at, part) => (out.set(part, at), at + part.length), 0);
  return out;
}

/** @param {Bytes} a @param {Bytes} b */
function compare(a, b) {
  for (let i = 0; i < a.length && i < b.length; i++) if (a[i] !== b[i]) return a[i] - b[i];
  return a.length - b.length;
}

/** @param {string} text */
function fromBase64(text) {
  need(text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text), 'bad base64', 'malformed');
  return Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
}

/** Returns the bytes as text, or undefined if they are not UTF-8. @param {Bytes} bytes */
export function textOf(bytes) {
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Refuses unknown fields and wrong types, but not missing fields. @param {any} value @param {any} shape */
function checkShape(value, shape, where = 'the file') {
  if (typeof shape === 'string') {
    need(typeof value === (shape === 'base64' ? 'string' : shape), `${where} is not a ${shape}`, 'malformed');
    if (shape === 'base64') fromBase64(value);
  } else if (Array.isArray(shape)) {
    need(Array.isArray(value), `${where} is not an array`, 'malformed');
    for (const item of value) checkShape(item, shape[0], `an item of ${where}`);
  } else {
    need(value && typeof value === 'object' && !Array.isArray(value), `${where} is not an object`, 'malformed');
    for (const [name, field] of Object.entries(value)) {
      need(Object.hasOwn(shape, name), `${where} has an unknown field`, 'malformed');
      checkShape(field, shape[name], name);
    }
  }
}

/** @param {string} text @param {object} shape @returns {any} */
function parseFile(text, shape) {
  let file;
  try {
    file = JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    throw new Refusal('malformed', 'the file is not JSON');
  }
  checkShape(file, shape);
  need(file.version === 1, 'the format version is not 1', 'malformed');
  return file;
}

/** Reads a trust file, which must never come from a mirror. @param {string} text @returns {Promise<Trust>} */
export async function loadTrust(text) {
  if (!globalThis.crypto?.subtle) throw new Error('WebCrypto is unavailable: browsers offer it only over HTTPS and on localhost');
  const file = parseFile(text, {
    version: 'number', name: 'string', representatives: 'string', key_order: 'string',
    publisher_key: 'base64', modulus: 'base64', base: 'base64',
  });
  const [key, n, g] = [file.publisher_key, file.modulus, file.base].map((field) => fromBase64(field ?? ''));
  const modulus = toNumber(n), base = toNumber(g);
  need(/^[\w-]{1,32}$/.test(file.name ?? ''), 'bad name', 'malformed');
  need(['nonce', 'two-universal'].includes(file.representatives), 'unknown representatives', 'malformed');
  need(['plain', 'hashed'].includes(file.key_order), 'unknown key order', 'malformed');
  need(key.length === 32, 'bad publisher key', 'malformed');
  need([256, 384, 512].includes(n.length) && n[0] >= 128 && modulus & 1n, 'bad modulus', 'malformed');
  need(g.length === n.length && 1n < base && base < modulus - 1n, 'bad base', 'malformed');

  const fields = [file.name, file.representatives, file.key_order, key, n, g].map((field) => str(bytesOf(field)));
  const id = await sha('SHA-256', bytesOf('vouch/v1/dictionary\0'), ...fields);
  const twoUniversal = file.representatives === 'two-universal';
  const matrix = await Promise.all(
    Array.from({ length: twoUniversal ? 256 : 0 }, (_, i) => sha('SHA-512', bytesOf('vouch/v1/matrix\0'), id, [i])));
  const publisher = await crypto.subtle.importKey('raw', key, 'Ed25519', false, ['verify']).catch((cause) => {
    throw new Error('this WebCrypto cannot check Ed25519 signatures', { cause });
  });
  return { name: file.name, id, hashed: file.key_order === 'hashed', twoUniversal, publisher, size: n.length, modulus, base, matrix };
}

/** @param {Trust} trust @param {Bytes} digest @param {Bytes} nonce */
function representative(trust, digest, nonce) {
  if (!trust.twoUniversal) {
    need(nonce[1] & 1, 'a representative is even');
    return (1n << 255n) + ((toNumber(digest) >> 17n) << 16n) + toNumber(nonce);
  }
  const masked = digest.slice();
  trust.matrix.forEach((row, i) => {
    let parity = row.reduce((sum, byte, j) => sum ^ (byte & nonce[j]), 0);
    for (const shift of [4, 2, 1]) parity ^= parity >> shift;
    masked[i >> 3] ^= (parity & 1) << (7 - (i & 7));
  });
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

class Cursor {
  constructor(/** @type {Bytes} */ bytes) { this.left = bytes; }

  /** @param {number} size */
  take(size) {
    need(size <= this.left.length, 'the answer is cut short');
    const taken = this.left.subarray(0, size);
    this.left = this.left.subarray(size);
    return taken;
  }

  /** @param {string} what @param {number} size @param {number} least @param {number | bigint} most */
  number(what, size, least, most) {
    const n = toNumber(this.take(size));
    need(least <= n && n <= most, `${what} is out of range`);
    return Number(n);
  }

  flag() { return this.number('a flag', 1, 0, 1) === 1; }
  key() { return this.take(this.number('the length of a key', 2, 0, MAX_KEY)); }
  noExtension() { this.number('the length of an extension', 2, 0, 0); }
}

/** @param {Trust} trust @param {Bytes} bytes @returns {Promise<Basis>} */
async function checkBasis(trust, bytes) {
  const at = new Cursor(bytes);
  at.number('the format version', 1, 1, 1);
  need(compare(at.take(32), trust.id) === 0, 'the answer is from another dictionary');
  const [term, epoch] = ['the term', 'the epoch'].map((what) => at.number(what, 8, 0, Number.MAX_SAFE_INTEGER));
  const [issued, expires] = ['the time of issue', 'the expiry'].map((what) => at.number(what, 8, 0, MAX_TIME));
  need(expires >= issued, 'the basis is only a claim to take over, which proves nothing');
  const root = at.take(32);
  at.take(32); // the log hash, which only mirrors use
  at.noExtension();
  const message = await hash(trust, 'basis', bytes.subarray(0, SIGNED_SIZE));
  need(await crypto.subtle.verify('Ed25519', trust.publisher, at.take(64), message), 'the publisher did not sign this basis');
  return { term, epoch, issued, expires, root, bytes };
}

/** @param {Trust} trust @param {Cursor} at @returns {Promise<Entry>} */
async function parseEntry(trust, at) {
  const key = at.key();
  const value = at.flag() ? at.take(at.number('the length of a value', 3, 0, MAX_VALUE)) : undefined;
  const valueHash = value ? await hash(trust, 'value', value) : at.take(32);
  // Hashed as sent: in an entry that is not shown, the time may not fit a Number.
  const time = at.take(8);
  const updated = new Cursor(time).number('the time of an update', 8, 0, value ? MAX_TIME : 2n ** 63n - 1n);
  const next = at.key();
  at.noExtension();
  const digest = await hash(trust, 'entry', str(key), valueHash, time, str(next), [0, 0]);
  return { key, next, value, updated, digest, nonce: at.take(trust.twoUniversal ? 64 : 2) };
}

/** @param {Trust} trust @param {Bytes} bytes */
async function parseProof(trust, bytes) {
  const at = new Cursor(bytes), more = at.flag();
  const entries = [];
  for (let n = at.number('the number of entries', 2, 1, MAX_ASK + 1); n > 0; n--) entries.push(await parseEntry(trust, at));
  const depth = at.number('the depth', 1, 1, MAX_DEPTH);
  /** @type {Step[][]} */
  const levels = Array.from({ length: depth }, (_, level) =>
    Array.from({ length: at.number('the number of steps', 2, 0, entries.length) }, () => ({
      members: at.number('the size of a step', 2, 1, entries.length),
      witness: at.flag() ? toNumber(at.take(trust.size)) : undefined,
      nonce: level === depth - 1 ? EMPTY : at.take(trust.twoUniversal ? 64 : 2),
    })));
  need(at.left.length === 0, 'bytes follow the proof');
  return { more, entries, levels };
}

/** @param {Trust} trust @param {Entry[]} entries @param {Step[][]} levels @param {Bytes} root @returns {Promise<Chain>} */
async function leadToRoot(trust, entries, levels, root) {
  let items = entries.map(({ digest, nonce }) => ({ digest, nonce }));
  const passed = [];
  for (const [level, steps] of levels.entries()) {
    need(steps.reduce((n, step) => n + step.members, 0) === items.length, 'the steps do not match their members');
    const above = [];
    for (const { members, witness, nonce } of steps) {
      if (witness === undefined) need(members > 1, 'a witness is missing');
      else need(0n < witness && witness < trust.modulus && (members === 1 || witness !== trust.base), 'a witness is out of range');
      let w = witness ?? trust.base;
      for (const item of items.splice(0, members)) w = power(w, representative(trust, item.digest, item.nonce), trust.modulus);
      above.push({ members, nonce, digest: await hash(trust, 'group', [level], fromNumber(w, trust.size)) });
    }
    passed.push(above);
    items = [...above];
  }
  need(items.length === 1 && compare(items[0].digest, root) === 0, 'the proof does not lead to the signed root');
  return { entries, levels: passed };
}

/** @type {(e: Entry, k: Bytes) => boolean} */
const covers = (e, k) => compare(e.key, k) <= 0 && (e.next.length === 0 || compare(k, e.next) < 0);
/** @type {(key: Bytes, e?: Entry) => Fact} */
const factOf = (key, e) => (e?.value ? { key, present: true, value: e.value, updated: e.updated } : { key, present: false });

/** @param {Trust} trust @param {Bytes[]} keys @returns {Promise<Progress>} */
async function askKeys(trust, keys) {
  need(keys.length > 0, 'no key is named');
  need(keys.every((key) => key.length > 0 && key.length <= MAX_KEY), 'a key must have 1 to 1,024 bytes');
  const positions = trust.hashed ? await Promise.all(keys.map((key) => hash(trust, 'key', key))) : keys;
  const open = [...positions].sort(compare).filter((p, i, all) => i === 0 || compare(all[i - 1], p) !== 0);
  const shown = /** @type {Map<string, Entry>} */ (new Map());
  return {
    page(entries) {
      const ask = open.splice(0, MAX_ASK);
      for (const e of entries) {
        need(ask.length > 0 && covers(e, ask[0]), 'an entry does not answer the question');
        need(!!e.value === (compare(e.key, ask[0]) === 0), 'a value is wrongly shown or hidden');
        if (e.value) shown.set(toBase64(e.key), e);
        while (ask.length > 0 && covers(e, ask[0])) ask.shift();
      }
      open.unshift(...ask);
      return ask.length > 0;
    },
    done: () => open.length === 0,
    result() {
      need(open.length === 0, 'a key is left unproved');
      return { facts: keys.map((key, i) => factOf(key, shown.get(toBase64(positions[i])))) };
    },
  };
}

/** @param {Trust} trust @param {Range} range @returns {Progress} */
function askRange(trust, range) {
  need(!trust.hashed, 'a dictionary in hashed order has no ranges');
  need(range.from.length <= MAX_KEY && range.to.length <= MAX_KEY, 'a bound has more than 1,024 bytes');
  const facts = /** @type {Fact[]} */ ([]);
  let from = range.from, done = false;
  const inside = (/** @type {Bytes} */ k) => k.length > 0 && compare(from, k) <= 0 && (range.to.length === 0 || compare(k, range.to) < 0);
  return {
    page(entries) {
      need(covers(entries[0], from), 'the start of the range is missing');
      entries.forEach((e, i) => {
        need(i === 0 || (compare(e.key, entries[i - 1].next) === 0 && inside(e.key)), 'the entries do not form a run');
        need(!!e.value === inside(e.key), 'a value is wrongly shown or hidden');
        if (e.value) facts.push(factOf(e.key, e));
      });
      const { next } = entries[entries.length - 1];
      done = !inside(next);
      from = next;
      return !done;
    },
    done: () => done,
    result: () => ({ facts, range, next: done ? undefined : from }),
  };
}

/** @param {Exclude<Question, {keys: Key[]}>} question @returns {Range} */
function rangeOf(question) {
  if (!('prefix' in question)) return { from: bytesOf(question.from ?? ''), to: bytesOf(question.to ?? '') };
  const from = bytesOf(question.prefix);
  // Not slice: on a Node Buffer that would share the caller's bytes.
  const to = new Uint8Array(from.subarray(0, from.findLastIndex((byte) => byte !== 0xff) + 1));
  if (to.length > 0) to[to.length - 1]++;
  return { from, to };
}

/**
 * Checks the pages of an answer, without judging their age. A range may be left unfinished: its
 * facts are then complete only below the reading's `next`.
 * @param {Trust} trust @param {Question} question @param {Bytes[]} pages @returns {Promise<Reading>}
 */
export async function verifyAnswers(trust, question, pages) {
  // Copies, so that the caller's buffers cannot change between check and use.
  const answers = pages.map((page) => new Uint8Array(page)), chains = [];
  const progress = 'keys' in question ? await askKeys(trust, question.keys.map(bytesOf)) : askRange(trust, rangeOf(question));
  let first;
  for (const answer of answers) {
    need(!progress.done(), 'an answer follows the last page');
    const basis = await checkBasis(trust, answer.subarray(0, BASIS_SIZE));
    first ??= basis;
    need(compare(basis.root, first.root) === 0, 'the pages are from different states');
    const { more, entries, levels } = await parseProof(trust, answer.subarray(BASIS_SIZE));
    need(progress.page(entries) === more, 'the answer misstates whether more follows');
    chains.push(await leadToRoot(trust, entries, levels, basis.root));
  }
  need(first, 'there is no answer');
  return { basis: first, answers, chains, ...progress.result() };
}

/** @type {(name: string, bytes: Bytes) => Record<string, string>} */
const textField = (name, bytes, text = textOf(bytes)) => (text === undefined ? { [`${name}_base64`]: toBase64(bytes) } : { [name]: text });
/** @type {(object: any, name: string) => Bytes} */
const readTextField = (object, name) => (name in object ? bytesOf(object[name]) : fromBase64(object[`${name}_base64`] ?? ''));
/** @type {(...names: string[]) => object} */
const textShape = (...names) => Object.fromEntries(names.flatMap((name) => [[name, 'string'], [`${name}_base64`, 'base64']]));
/** @type {(a: any, b: any) => boolean} */
const sameJSON = (a, b) => (typeof a !== 'object' || typeof b !== 'object' ? a === b
  : Object.keys(a).length === Object.keys(b).length && Object.keys(a).every((name) => sameJSON(a[name], b[name])));

const RECEIPT_SHAPE = {
  version: 'number', dictionary: 'string', term: 'number', epoch: 'number', issued: 'string', expires: 'string',
  range: textShape('from', 'to', 'next'),
  results: [{ ...textShape('key', 'value'), present: 'boolean', updated: 'string' }],
  answers: ['base64'],
};

/** Returns the receipt for a reading, ready for JSON.stringify. @param {Trust} trust @param {Reading} reading */
export function receiptOf(trust, { basis, facts, range, next, answers }) {
  const time = (/** @type {number} */ ms) => new Date(ms).toISOString();
  return {
    version: 1, dictionary: trust.name, term: basis.term, epoch: basis.epoch, issued: time(basis.issued), expires: time(basis.expires),
    ...(range && { range: { ...textField('from', range.from), ...textField('to', range.to), ...(next && textField('next', next)) } }),
    results: facts.map((fact) => ({
      ...textField('key', fact.key), present: fact.present,
      ...(fact.present && { ...textField('value', fact.value), updated: time(fact.updated) }),
    })),
    answers: answers.map(toBase64),
  };
}

/**
 * Checks a receipt, without judging its age. With a question, the receipt must answer that one;
 * otherwise it is taken to answer the question that it states.
 * @param {Trust} trust @param {string} text @param {Question} [question] @returns {Promise<Reading>}
 */
export async function verifyReceipt(trust, text, question) {
  const given = parseFile(text, RECEIPT_SHAPE);
  question ??= given.range
    ? { from: readTextField(given.range, 'from'), to: readTextField(given.range, 'to') }
    : { keys: (given.results ?? []).map((/** @type {object} */ row) => readTextField(row, 'key')) };
  const reading = await verifyAnswers(trust, question, (given.answers ?? []).map(fromBase64));
  // Counting first keeps a file that names one large value many times from costing more than its size.
  const fits = reading.facts.reduce((size, fact) => size + (fact.present ? fact.value.length : 0), 0) <= 3 * text.length;
  need(fits && sameJSON(receiptOf(trust, reading), given), 'the receipt states something other than what it proves');
  return reading;
}

/** @type {(a: Basis, b: Basis) => number} */
const order = (a, b) => a.term - b.term || a.epoch - b.epoch;

/**
 * Refuses a verified basis that a live client must not use. `seen` is the latest basis that had been
 * accepted when the question was asked, and times are in milliseconds.
 * @param {Basis} basis @param {{now?: number, maxAge?: number, seen?: Basis}} [client]
 */
export function judge(basis, { now = Date.now(), maxAge = 0, seen } = {}) {
  if (seen && order(basis, seen) === 0 && compare(basis.bytes.subarray(0, SIGNED_SIZE), seen.bytes.subarray(0, SIGNED_SIZE)) !== 0) {
    throw new Refusal('fork', `the publisher's key signed two different states as epoch ${basis.epoch}`, [seen, basis]);
  }
  need(!seen || order(basis, seen) >= 0, `epoch ${basis.epoch} is older than one already seen`, 'rolled-back');
  need(basis.issued <= now + CLOCK_SKEW, 'the answer was issued in the future: check this clock', 'future');
  need(now < basis.expires && (maxAge <= 0 || now < basis.issued + maxAge), 'the answer has expired', 'expired');
}

/** A live client's memory: it accepts only fresh answers, and none older than it had seen when it asked. */
export class Session {
  /** @param {Trust} trust @param {{maxAge?: number, now?: () => number}} [options] */
  constructor(trust, options = {}) {
    this.trust = trust;
    this.options = options;
    /** The latest basis accepted. @type {Basis | undefined} */
    this.seen = undefined;
  }

  /**
   * Call this just before asking. The result checks the receipt that comes back, or each of a stream in turn.
   * @param {Question} question @returns {(receipt: string) => Promise<Reading>}
   */
  expect(question) {
    let seen = this.seen;
    return async (receipt) => {
      const reading = await verifyReceipt(this.trust, receipt, question), { basis } = reading;
      const lead = this.seen ? order(basis, this.seen) : 1;
      // A basis accepted since the question was asked cannot show a rollback, but it can show a fork.
      judge(basis, { now: this.options.now?.(), maxAge: this.options.maxAge, seen: lead === 0 ? this.seen : seen });
      if (lead > 0) this.seen = basis;
      seen = basis;
      return reading;
    };
  }
}
