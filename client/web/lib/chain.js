// Follows the keys of one question through change proofs, as "Chains" in docs/protocol.md specifies. It does no I/O.

import { internals } from '../vouch.js';

const { compareBases, equal, hash } = internals;

/**
 * @typedef {import('../vouch.js').Basis} Basis
 * @typedef {import('../vouch.js').Bytes} Bytes
 * @typedef {import('../vouch.js').Fact} Fact
 * @typedef {import('./changes.js').Change} Change
 * @typedef {import('./changes.js').ChangeProof} ChangeProof
 * @typedef {import('./changes.js').State} State
 * @typedef {string} Position One character for each byte, so that positions compare as strings and can key a Map.
 * @typedef {{keys: Map<Position, Bytes>} | {from: Position, to: Position}} Asked The keys by position, or a range.
 * @typedef {{position: Position, change: Change}} Changed
 * @typedef {{needed: Position | undefined, changed: Changed[], to: Basis}} Collection It is whole once nothing is needed.
 * @typedef {'nothing' | 'partial' | 'lone' | 'renewed' | 'missing' | 'withheld' | 'abandoned'} Outcome
 */

const MAX_COLLECTIONS = 4;
const LEAST_POSITION = '\0';

/** @param {Bytes} bytes @returns {Position} */
const positionOf = (bytes) => String.fromCharCode(...bytes);

/** @param {State} a @param {State} b */
function sameState(a, b) {
  if (!a || !b) return a === b;
  return a.updated === b.updated && equal(a.valueHash, b.valueHash);
}

/** Returns the first of some sorted positions that is not below `from`. @param {Position[]} sorted @param {Position} from */
function firstFrom(sorted, from) {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < from) low = middle + 1;
    else high = middle;
  }
  return sorted.at(low);
}

export class Chain {
  /** The basis up to which every change is known. @type {Basis} */
  proven;
  /** The epochs after `proven` whose changes have been applied, in order. @type {Set<number>} */
  #lone = new Set();
  #lastEpoch;
  /** The present keys, after the last epoch applied. @type {Map<Position, {fact: Fact, state: State}>} */
  #present = new Map();
  /** The statements of which only some pages have come, the most recent last. @type {Map<string, Collection>} */
  #collections = new Map();
  #asked;
  #sortedKeys;

  /**
   * Starts a chain from a verified reading. Of an unfinished range, it follows only the part that the reading covers.
   * @param {import('../vouch.js').Trust} trust
   * @param {{basis: Basis, facts: Fact[], range?: import('../vouch.js').Range, next?: Bytes}} reading
   */
  static async from(trust, { basis, facts, range, next }) {
    const keys = /** @type {Map<Position, Bytes>} */ (new Map());
    const present = new Map();
    for (const fact of facts) {
      const position = positionOf(await internals.positionOf(trust, fact.key));
      keys.set(position, fact.key);
      if (fact.present) present.set(position, { fact, state: { valueHash: await hash(trust, 'value', fact.value), updated: fact.updated } });
    }
    const chain = new Chain(basis, range ? { from: positionOf(range.from), to: positionOf(next ?? range.to) } : { keys });
    chain.#present = present;
    return chain;
  }

  /** @private @param {Basis} basis @param {Asked} asked */
  constructor(basis, asked) {
    this.proven = basis;
    this.#lastEpoch = basis.epoch;
    this.#asked = asked;
    this.#sortedKeys = 'keys' in asked ? [...asked.keys.keys()].sort() : [];
  }

  /** The latest epoch that is proven or was applied. */
  get last() {
    return { term: this.proven.term, epoch: this.#lastEpoch };
  }

  /** How many of the keys are present. */
  get size() {
    return this.#present.size;
  }

  /** The state of each distinct key in the order asked, or of a range's present keys in order. @returns {Fact[]} */
  get facts() {
    const positions = 'keys' in this.#asked ? [...this.#asked.keys.keys()] : [...this.#present.keys()].sort();
    return positions.map((position) => this.#present.get(position)?.fact ?? { key: this.#keyAt(position), present: false });
  }

  /**
   * Applies a verified proof, wholly or not at all. With `strict`, one that does not connect counts as missing.
   * @param {ChangeProof} proof @returns {{outcome: Outcome, changes: Fact[]}}
   */
  add(proof, { strict = false } = {}) {
    const outcome = this.#misfit(proof, strict);
    if (outcome) return { outcome, changes: [] };

    if (this.#lacksValue(proof)) return { outcome: 'missing', changes: [] };
    const { collection, moved } = this.#collect(proof);
    if (collection.needed !== undefined) return { outcome: moved ? 'partial' : 'nothing', changes: [] };

    const unseen = collection.changed.filter(({ change }) => change.epochs.some((epoch) => this.#isUnseen(epoch)));
    const wasSkipped = (/** @type {number} */ epoch) => this.#isUnseen(epoch) && epoch <= this.#lastEpoch;
    if (unseen.some(({ change }) => change.epochs.some(wasSkipped))) return { outcome: 'withheld', changes: [] };
    if (!unseen.every((changed) => this.#comesNext(changed, proof.basis.epoch))) return { outcome: 'missing', changes: [] };

    const changes = unseen.map((changed) => this.#apply(changed));
    return { outcome: this.#advance(proof, changes.length > 0), changes };
  }

  /** Reports whether a statement leaves no epoch out after those that are proven. @param {ChangeProof} proof */
  #connects({ from, basis }) {
    const { term, epoch } = this.proven;
    return from.term === term && (from.epoch === epoch || (basis.term === term && from.epoch < epoch));
  }

  /** Returns the outcome if the statement's stamps alone decide it. @param {ChangeProof} proof @param {boolean} strict @returns {Outcome | undefined} */
  #misfit(proof, strict) {
    const { from, basis } = proof;
    const { term } = this.proven;
    if (compareBases(basis, this.proven) <= 0) return 'nothing';
    // Epoch numbers do not tell an old term's epochs from a new one's, so a term is entered only from the epoch that it builds on.
    const changesTerm = from.term !== term || basis.term !== term;
    if (basis.term > term && (from.term < term || (from.term === term && from.epoch < this.#lastEpoch))) return 'abandoned';
    if ((changesTerm || strict) && !this.#connects(proof)) return 'missing';
    return undefined;
  }

  /** Returns the first position, from a given one on, that the question asks about. @param {Position} from */
  #firstAsked(from) {
    const asked = this.#asked;
    if ('keys' in asked) return firstFrom(this.#sortedKeys, from);
    const first = [from, asked.from, LEAST_POSITION].sort()[2];
    return asked.to === '' || first < asked.to ? first : undefined;
  }

  /**
   * Reports whether a page has a change that the chain would apply, but not its value. Such a page must stay out of the
   * collection, or it would spoil an honest mirror's pages. @param {ChangeProof} proof
   */
  #lacksValue({ basis: { epoch }, leaves }) {
    return epoch > this.#lastEpoch && leaves.some(({ position, change }) => {
      const isBare = change?.after && change.value === undefined && change.epochs.length === 1 && change.epochs[0] === epoch;
      return isBare && this.#firstAsked(positionOf(position)) === positionOf(position);
    });
  }

  /** Adds a page to its statement's collection, which is kept only while it is not whole. @param {ChangeProof} proof */
  #collect({ from, basis, leaves }) {
    const name = `${from.term}.${from.epoch} ${basis.term}.${basis.epoch}`;
    const collection = this.#collections.get(name) ?? { needed: this.#firstAsked(''), changed: [], to: basis };
    const neededBefore = collection.needed;
    for (const leaf of leaves) {
      const { needed } = collection;
      const position = positionOf(leaf.position);
      const next = positionOf(leaf.next);
      const covers = needed !== undefined && position <= needed && (next === '' || needed < next);
      if (!covers) continue;
      if (position === needed) {
        if (!leaf.change) break;
        collection.changed.push({ position, change: detached(leaf.change) });
      }
      collection.needed = next === '' ? undefined : this.#firstAsked(next);
    }
    this.#collections.delete(name);
    if (collection.needed !== undefined) this.#collections.set(name, collection);
    const [oldest] = this.#collections.keys();
    if (this.#collections.size > MAX_COLLECTIONS) this.#collections.delete(oldest);
    return { collection, moved: collection.needed !== neededBefore };
  }

  /** @param {number} epoch */
  #isUnseen(epoch) {
    return epoch > this.proven.epoch && !this.#lone.has(epoch);
  }

  /** Reports whether a change is of one epoch alone, and starts from the state that the chain holds. @param {Changed} changed @param {number} epoch */
  #comesNext({ position, change: { before, epochs } }, epoch) {
    return epochs.length === 1 && epochs[0] === epoch && sameState(before, this.#present.get(position)?.state);
  }

  /** @param {Changed} changed @returns {Fact} */
  #apply({ position, change: { after, value } }) {
    const key = this.#keyAt(position);
    if (!after || !value) {
      this.#present.delete(position);
      return { key, present: false };
    }
    /** @type {Fact} */
    const fact = { key, present: true, value, updated: after.updated };
    this.#present.set(position, { fact, state: after });
    return fact;
  }

  /** @param {ChangeProof} proof @param {boolean} hasChanges @returns {Outcome} */
  #advance(proof, hasChanges) {
    const { basis } = proof;
    const connects = this.#connects(proof);
    if (!connects && !hasChanges) return 'nothing';
    this.#lastEpoch = Math.max(this.#lastEpoch, basis.epoch);
    if (!connects) {
      this.#lone.add(basis.epoch);
      return 'lone';
    }
    this.proven = basis;
    for (const epoch of this.#lone) {
      if (epoch > basis.epoch) break;
      this.#lone.delete(epoch);
    }
    for (const [name, { to }] of this.#collections) {
      if (compareBases(to, basis) <= 0) this.#collections.delete(name);
    }
    return 'renewed';
  }

  /** @param {Position} position */
  #keyAt(position) {
    const named = 'keys' in this.#asked ? this.#asked.keys.get(position) : undefined;
    return named ?? Uint8Array.from(position, (character) => character.charCodeAt(0));
  }
}

/** Copies a change out of its proof, so that keeping it does not keep the whole proof in memory. @param {Change} change @returns {Change} */
function detached({ before, after, epochs, value }) {
  const copy = (/** @type {State} */ state) => state && { valueHash: state.valueHash.slice(), updated: state.updated };
  return { before: copy(before), after: copy(after), epochs, value: value?.slice() };
}
