// Follows a root's delegations, as "Roots and delegations" in docs/protocol.md specifies.

import { internals, loadTrust, Refusal, Session, textOf, verifyReceipt } from '../vouch.js';
import { Gateway } from './gateway.js';
import { SHAPE, verifyPast } from './past.js';

const { MAX_TIME, Cursor, equal, formatTime, fromBase64, hash, parseFile, toBase64 } = internals;
/** @type {(ok: unknown, message: string, kind?: import('../vouch.js').Failure) => asserts ok} */
const need = internals.need;

/**
 * @typedef {import('../vouch.js').Bytes} Bytes
 * @typedef {import('../vouch.js').File} File
 * @typedef {import('../vouch.js').Trust} Trust
 * @typedef {{number: number, trust: Trust, publisherKey: Bytes}} Generation
 * @typedef {{number: number, rootKey: Bytes, begins: number, expires: number, generation: Generation,
 *   earlierCompromised: boolean, bytes: Bytes, hash: Bytes}} Delegation
 */

const MAX_DELEGATIONS = 10_000;
const ROOT_SHAPE = { version: 'number', name: 'string', root_key: 'base64', delegations: ['base64'] };

/** @param {Bytes} bytes */
function numberOf(bytes) {
  const cursor = new Cursor(bytes);
  cursor.number('the format version', 1, 1, 1);
  return cursor.number('the number of a delegation', 8, 1, MAX_DELEGATIONS);
}

/** @param {InstanceType<typeof Cursor>} cursor */
function takeField(cursor) {
  return cursor.take(cursor.number('the length of a field', 2, 0, 65535));
}

/** @param {Bytes} fields The trust fields of a delegation. @param {number} number @returns {Promise<Generation>} */
async function openGeneration(fields, number) {
  const cursor = new Cursor(fields);
  const [name, representatives, order] = [0, 1, 2].map(() => textOf(takeField(cursor)));
  const [publisherKey, modulus, base] = [0, 1, 2].map(() => takeField(cursor));
  const salt = cursor.atEnd ? undefined : toBase64(takeField(cursor));
  need(cursor.atEnd, 'a delegation has bytes left over');
  const file = {
    version: 1, name, representatives, key_order: order,
    publisher_key: toBase64(publisherKey), modulus: toBase64(modulus), base: toBase64(base), position_salt: salt,
  };
  const trust = await loadTrust(JSON.stringify(file)).catch((error) => {
    throw error instanceof Refusal ? new Refusal('forged', `a delegation names a generation with a ${error.message}`) : error;
  });
  return { number, trust, publisherKey };
}

/** @param {Generation} next @param {Delegation[]} earlier */
function checkRotation({ trust, publisherKey }, earlier) {
  const previous = earlier[earlier.length - 1].generation.trust;
  const keepsPositions = trust.hashed === previous.hashed && (!trust.hashed || (trust.salt && equal(trust.salt, previous.salt ?? previous.id)));
  need(trust.name === previous.name && keepsPositions, "a delegation changes the dictionary's name, or the order of its keys");
  need(!earlier.some(({ generation }) => equal(generation.publisherKey, publisherKey)), 'a delegation goes back to an earlier key');
}

/** @param {Bytes} key @param {Bytes} signature @param {Bytes} message */
async function isSigned(key, signature, message) {
  const imported = await crypto.subtle.importKey('raw', key, 'Ed25519', false, ['verify']).catch(() => undefined);
  return imported !== undefined && crypto.subtle.verify('Ed25519', imported, signature, message);
}

/** Checks the delegation that is to follow some others. @param {Bytes} bytes @param {Delegation[]} earlier @returns {Promise<Delegation>} */
async function openDelegation(bytes, earlier) {
  const previous = earlier.at(-1);
  const number = numberOf(bytes);
  need(number === earlier.length + 1, `delegation ${number} came where delegation ${earlier.length + 1} must`);
  const cursor = new Cursor(bytes);
  cursor.take(1 + 8);
  need(equal(cursor.take(32), previous?.hash ?? new Uint8Array(32)), `delegation ${number} belongs to another root, or follows another delegation`);
  const rootKey = cursor.take(32);
  const begins = cursor.number('the beginning of a delegation', 8, 0, MAX_TIME);
  const expires = cursor.number('the expiry of a delegation', 8, begins + 1, MAX_TIME);
  const earlierCompromised = cursor.flag();
  const trustFields = takeField(cursor);
  const signed = bytes.subarray(0, cursor.offset);
  const byOldKey = cursor.take(64);
  const byNewKey = cursor.take(64);
  need(cursor.atEnd, 'a delegation has bytes left over');

  const isNew = trustFields.length > 0;
  const generation = isNew ? await openGeneration(trustFields, (previous?.generation.number ?? 0) + 1) : previous?.generation;
  need(generation, 'the first delegation names no generation');
  need(!earlierCompromised || (isNew && previous), 'only a rotation can declare a compromise');
  if (isNew && previous) checkRotation(generation, earlier);
  const digest = await hash(generation.trust, 'delegation', signed);
  need(await isSigned(previous?.rootKey ?? rootKey, byOldKey, digest), `delegation ${number} is not signed by the root key`);
  need(await isSigned(rootKey, byNewKey, digest), `delegation ${number} is not signed by the root key that it names`);
  return { number, rootKey, begins, expires, generation, earlierCompromised, bytes, hash: digest };
}

/** A checked list of delegations, from the first on. It never changes. */
class Root {
  /** @param {Delegation[]} delegations */
  constructor(delegations) {
    this.delegations = delegations;
  }

  /** The only delegation that a live reader goes by. */
  get newest() {
    return this.delegations[this.delegations.length - 1];
  }

  /** Identifies the root, whatever delegations it gains. */
  get id() {
    return this.delegations[0].hash;
  }

  /**
   * Returns the root with a run of delegations from anyone, or itself if none is new. It throws a Refusal unless all are good.
   * @param {Bytes[]} offered @returns {Promise<Root>}
   */
  async extend(offered) {
    const delegations = [...this.delegations];
    let last = 0;
    for (const given of offered) {
      const bytes = new Uint8Array(given); // so that the caller's buffer cannot change between check and use
      const number = numberOf(bytes);
      need(last === 0 || number === last + 1, `delegation ${number} is out of order`);
      if (number > this.delegations.length) delegations.push(await openDelegation(bytes, delegations));
      else need(equal(bytes, delegations[number - 1].bytes), `delegation ${number} is not the one that the root file holds`);
      last = number;
    }
    return delegations.length > this.delegations.length ? new Root(delegations) : this;
  }

  /** Returns the field to add to a receipt, so that any of this root's files can check it. */
  forReceipt() {
    const delegations = this.toJSON().delegations.slice(1);
    return delegations.length > 0 ? { delegations } : {};
  }

  /** Returns the root file. */
  toJSON() {
    const { generation, rootKey } = this.newest;
    return { version: 1, name: generation.trust.name, root_key: toBase64(rootKey), delegations: this.delegations.map(({ bytes }) => toBase64(bytes)) };
  }
}

/**
 * Reads a root file, which must never come from a mirror. `kept` is the file of what a session had reached before, if any.
 * Its later delegations count unless they part ways with the file.
 * @param {File} file @param {File} [kept] @returns {Promise<Root>}
 */
export async function loadRoot(file, kept) {
  const { fields } = parseFile(file, ROOT_SHAPE);
  need(fields.delegations?.length > 0, 'the root file has no delegation', 'malformed');
  const root = await new Root([]).extend(fields.delegations.map(fromBase64));
  const proven = root.toJSON();
  need(fields.name === proven.name && fields.root_key === proven.root_key, "the root file's name or key is not that of its last delegation");
  try {
    return kept ? await root.extend(parseFile(kept, ROOT_SHAPE).fields.delegations?.map(fromBase64) ?? []) : root;
  } catch (error) {
    if (error instanceof Refusal) return root;
    throw error;
  }
}

/**
 * Checks a receipt of any kind and age, from any of a root's generations.
 * @param {Root} root @param {File} file
 * @param {import('../vouch.js').Options & {question?: import('../vouch.js').Question, allowCompromised?: boolean}} [options]
 */
export async function verifyUnderRoot(root, file, options = {}) {
  const { fields } = parseFile(file, SHAPE);
  const { delegations } = await root.extend((fields.delegations ?? []).map(fromBase64));
  const id = fromBase64(fields.answers?.[0] ?? '').subarray(1, 33);
  const own = delegations.filter(({ generation }) => equal(generation.trust.id, id));
  need(own.length > 0, 'the receipt is of no generation that the root has a delegation for');
  const { generation } = own[0];
  /** @type {import('../vouch.js').Reading & Partial<import('./past.js').PastReading>} */
  const reading = fields.past ? await verifyPast(generation.trust, file, options) : await verifyReceipt(generation.trust, file, options.question, options);

  const begins = generation.number > 1 ? own[0].begins : 0;
  const { expires } = own[own.length - 1];
  const { basis, until, history } = reading;
  const ofHistory = history ? [...history.changes.map((change) => change.basis), history.complete] : [];
  for (const issued of [basis.issued, until ?? basis.issued, ...ofHistory.map((epoch) => epoch.issued)]) {
    need(begins <= issued && issued < expires, `no delegation covers generation ${generation.number} at ${formatTime(issued)}`, 'expired');
  }
  const compromised = delegations.some((later) => later.earlierCompromised && later.generation.number > generation.number);
  need(!compromised || options.allowCompromised === true, `the key of generation ${generation.number} has been declared stolen`, 'compromised');
  return { ...reading, generation: generation.number, compromised };
}

// These are in milliseconds.
const ASK_EVERY = 45_000;
const ASK_AFTER_TROUBLE = 250;
const ASK_TIME = 2000;

/** A Session that goes by a root's newest delegation, and asks mirrors for later ones. */
export class RootSession extends Session {
  #gateways;
  #onChange;
  #askedAt = -Infinity;
  #asking = Promise.resolve();

  /**
   * @param {Root} root @param {Gateway} gateway All its mirrors are asked for delegations.
   * @param {{maxAge?: number, now?: () => number, onChange?: (root: Root) => void}} [options] `onChange` gets each later root, to keep.
   */
  constructor(root, gateway, options = {}) {
    // Each basis refers to its trust's `delegation`, so a change to that takes effect wherever the basis is judged.
    super({ ...root.newest.generation.trust, delegation: { expires: root.newest.expires } }, options);
    this.root = root;
    this.#gateways = gateway.mirrors.map((mirror) => new Gateway([mirror]));
    this.#onChange = options.onChange;
  }

  /** Takes in delegations from anyone, or throws a Refusal. @param {Bytes[]} offered */
  async offer(offered) {
    const before = this.root;
    const root = await before.extend(offered);
    if (this.root !== before) {
      await this.offer(offered); // another offer has overtaken this one
      return;
    }
    if (root === before) return;
    const { generation, expires } = root.newest;
    const delegation = /** @type {{expires: number}} */ (this.trust.delegation);
    this.root = root;
    if (generation === before.newest.generation) {
      delegation.expires = expires;
    } else {
      delegation.expires = 0;
      this.trust = { ...generation.trust, delegation: { expires } };
      this.seen = undefined;
    }
    this.#onChange?.(root);
  }

  /** Asks every mirror for later delegations, unless it has lately. It never throws. @override @param {{troubled?: boolean}} [options] */
  update({ troubled = false } = {}) {
    if (performance.now() - this.#askedAt >= (troubled ? ASK_AFTER_TROUBLE : ASK_EVERY)) {
      this.#askedAt = performance.now();
      this.#asking = Promise.allSettled(this.#gateways.map((gateway) => this.#ask(gateway))).then(() => {});
    }
    return this.#asking;
  }

  /** @param {Gateway} gateway */
  async #ask(gateway) {
    const signal = AbortSignal.timeout(ASK_TIME);
    for (let after = 0; after < this.root.newest.number;) {
      after = this.root.newest.number;
      const body = await gateway.delegations(after, signal);
      await this.offer(parseFile(body, { version: 'number', delegations: ['base64'] }).fields.delegations.map(fromBase64));
    }
  }

  /** @override @type {Session['expect']} */
  expect(question, options) {
    const check = super.expect(question, options);
    return async (receipt) => {
      void this.update();
      const { root } = this;
      try {
        return await check(receipt);
      } catch (error) {
        await this.update({ troubled: true });
        if (this.root === root) throw error;
        return check(receipt);
      }
    };
  }
}
