// Decides what a watch may tell its caller, and when, as "The freshness of a watch" in docs/protocol.md specifies.
// It does no I/O. Everything that a mirror sends passes through here, and only what has been verified comes out.

import { freshUntil, internals, judge, Refusal, verifyReceipt } from '../vouch.js';
import { Chain } from './chain.js';
import { verifyChanges } from './changes.js';

const { compareBases } = internals;

/**
 * @typedef {import('../vouch.js').Basis} Basis
 * @typedef {import('../vouch.js').Fact} Fact
 * @typedef {{bytes: number, milliseconds: number}} Cost The size of a proof, and the time that its check took.
 * @typedef {{kind: 'state', facts: Fact[], basis: Basis, cost: Cost, next?: import('../vouch.js').Bytes,
 *   gap?: {after: number, reason: string}}} StateEvent
 * @typedef {{kind: 'changes', facts: Fact[], basis: Basis, cost: Cost}} ChangesEvent
 * @typedef {StateEvent | ChangesEvent | {kind: 'synced' | 'lapse', basis: Basis}} VerifiedEvent
 */

export const ROTATED = "the publisher's key has been replaced";

/** Bounds the changes that are held back while there is no fresh proof. */
const MAX_HELD_BYTES = 64 << 20;
const FACT_OVERHEAD = 256;

/** @param {Fact[]} facts */
const sizeOf = (facts) => facts.reduce((sum, fact) => sum + FACT_OVERHEAD + fact.key.length + (fact.present ? fact.value.length : 0), 0);

export class View {
  /** It is undefined before the first state. @type {Chain | undefined} */
  chain;
  /** The basis that freshness counts from: that of the latest renewal in a current term. @type {Basis | undefined} */
  basis;
  /** The events that the caller has yet to get. @type {(StateEvent | ChangesEvent)[]} */
  #held = [];
  #heldBytes = 0;
  /** The basis of the last 'synced' event. @type {Basis | undefined} */
  #synced;
  /** Whether the caller has had an event since the last lapse. */
  #saidFresh = false;
  #session;
  #question;

  /** @param {import('../vouch.js').Session} session @param {import('./gateway.js').Question} question */
  constructor(session, question) {
    this.#session = session;
    this.#question = question;
  }

  #now() {
    return this.#session.options.now?.() ?? Date.now();
  }

  /** For how many more milliseconds the watch is fresh, if nothing renews it. */
  get freshFor() {
    if (!this.basis) return 0;
    return Math.max(freshUntil(this.basis, this.#session.options.maxAge) - this.#now(), 0);
  }

  /** Whether spans come too seldom for the session's maximum age. */
  get needsEveryEpoch() {
    const maxAge = this.#session.options.maxAge || Infinity;
    return this.basis !== undefined && maxAge < (this.basis.expires - this.basis.issued) / 2;
  }

  /** Whether the chain is of a generation that the session has left. */
  get isReplaced() {
    return this.basis !== undefined && this.basis.delegation !== this.#session.trust.delegation;
  }

  get isOverfull() {
    return this.#heldBytes > MAX_HELD_BYTES && !this.mayReport;
  }

  /** A deposed leader may still be signing, so its term proves nothing recent once a later one has been seen. */
  get #isSuperseded() {
    return (this.chain?.proven.term ?? 0) < (this.#session.seen?.term ?? 0);
  }

  /** Whether the chain's state may be shown as that of the present. */
  get mayReport() {
    return this.freshFor > 0 && !this.#isSuperseded;
  }

  /** Refuses a basis that shows a fork or is from the future, and otherwise lets the session remember it. @param {Basis} basis */
  #observe(basis) {
    const { seen } = this.#session;
    const order = seen ? compareBases(basis, seen) : 1;
    try {
      judge(basis, { now: this.#now(), seen: order === 0 ? seen : undefined });
    } catch (error) {
      // A watch that has fallen behind needs expired proofs to catch up.
      if (!(error instanceof Refusal && error.kind === 'expired')) throw error;
    }
    this.#session.remember(basis);
  }

  /**
   * Starts again from a receipt of the whole state, or throws a Refusal.
   * @param {string} receipt
   * @param {{seen?: Basis, reason: string, signal?: AbortSignal}} asked `seen` is the session's when the receipt was asked for.
   */
  async start(receipt, { seen, reason, signal }) {
    const { trust, options } = this.#session;
    const began = performance.now();
    // A large state may expire while it is checked. It is then held back until the chain has caught up.
    const arrived = this.#now();
    const reading = await verifyReceipt(trust, receipt, this.#question, { signal, whole: limitOf(this.#question) === undefined });
    const { basis, next, answers } = reading;
    const chain = await Chain.from(trust, reading);
    this.#observe(basis);
    judge(basis, { now: arrived, maxAge: options.maxAge, seen });
    if (this.basis) judge(basis, { now: arrived, seen: this.basis });

    const cost = { bytes: answers.reduce((sum, answer) => sum + answer.length, 0), milliseconds: performance.now() - began };
    const synced = this.#synced;
    const skipsEpochs = synced && (basis.delegation !== synced.delegation || basis.term !== synced.term || basis.epoch > synced.epoch + 1);
    const gap = skipsEpochs ? { after: synced.epoch, reason } : undefined;
    this.chain = chain;
    this.basis = basis;
    this.#held = [];
    this.#heldBytes = 0;
    this.#hold({ kind: 'state', facts: chain.facts, basis, cost, next, gap });
    return reading;
  }

  /**
   * Adds a change proof to the chain, or throws a Refusal.
   * @param {import('../vouch.js').Bytes} bytes @param {{strict: boolean}} options @returns {Promise<import('./chain.js').Outcome>}
   */
  async add(bytes, options) {
    const chain = /** @type {Chain} */ (this.chain);
    const began = performance.now();
    if (this.isReplaced) throw new Error(ROTATED);
    const proof = await verifyChanges(this.#session.trust, bytes);
    const { basis } = proof;
    this.#observe(basis);
    const { outcome, changes } = chain.add(proof, options);
    if (outcome === 'renewed' && !this.#isSuperseded) this.basis = basis;
    const cost = { bytes: bytes.length, milliseconds: performance.now() - began };
    if (changes.length > 0) this.#hold({ kind: 'changes', facts: changes, basis, cost });
    return outcome;
  }

  /** @param {StateEvent | ChangesEvent} event */
  #hold(event) {
    this.#held.push(event);
    this.#heldBytes += sizeOf(event.facts);
  }

  /** Returns the next event that the caller is due at this moment, if any. @returns {VerifiedEvent | undefined} */
  nextEvent() {
    const { basis } = this;
    if (!basis) return undefined;
    if (this.#saidFresh && this.freshFor === 0) {
      this.#saidFresh = false;
      return { kind: 'lapse', basis };
    }
    if (!this.mayReport) return undefined;
    const held = this.#held.shift();
    if (held) {
      this.#saidFresh = true;
      this.#heldBytes -= sizeOf(held.facts);
      return held;
    }
    if (basis === this.#synced && this.#saidFresh) return undefined;
    this.#saidFresh = true;
    this.#synced = basis;
    return { kind: 'synced', basis };
  }
}

/** Returns how many of a range's first keys a question asks for, unless it asks for all. @param {import('./gateway.js').Question} question */
export function limitOf(question) {
  return 'keys' in question ? undefined : question.limit;
}
