// Keeps one question answered through mirrors' gateways: it decides what to ask for next, and of which mirror.
// What the caller may be told is for view.js to decide.

import { internals, Refusal } from '../vouch.js';
import { Complaint } from './gateway.js';
import { limitOf, ROTATED, View } from './view.js';

export { Gateway } from './gateway.js';

const { MAX_KEY, bytesOf, rangeOf } = internals;

/**
 * @typedef {import('./gateway.js').Question} Question
 * @typedef {{kind: 'trouble', error: Error} | {kind: 'connected'}} LinkEvent It proves nothing.
 * @typedef {import('./view.js').VerifiedEvent | LinkEvent} WatchEvent
 * @typedef {AsyncGenerator<LinkEvent | undefined, void>} Steps It yields whenever the view may have an event.
 */

const MAX_KEYS = 1000;

// These are in milliseconds.
const FIRST_PAUSE = 50; // before another try. It doubles with each failure
const LONGEST_PAUSE = 1000;
const FIRST_PATIENCE = 2000; // with a mirror that lets the watch stay lapsed. It doubles too, as catching up takes time
const LONGEST_PATIENCE = 32_000;
const RECEIPT_TIME = 12_000; // what a gateway may take to make a receipt
const STRICT_FOR = 60_000; // after a mirror has left a change out
const FALL_BACK_FOR = 30_000; // before change proofs are tried again
const CLOCK_CHECK = 250;

/** Why a chain cannot go on, by the outcome that showed it. @type {Partial<Record<import('./chain.js').Outcome, string>>} */
const BREAKS = {
  withheld: 'a mirror withheld a change',
  abandoned: 'a takeover abandoned epochs that the watch had followed',
};

/** @param {import('../vouch.js').Trust} trust @param {Question} question */
function checkQuestion(trust, question) {
  const isBetween = (/** @type {number} */ n, /** @type {number} */ most) => Number.isInteger(n) && n >= 1 && n <= most;
  if ('keys' in question) {
    if (!isBetween(question.keys.length, MAX_KEYS)) throw new RangeError('a watch names 1 to 1,000 keys');
    if (!question.keys.every((key) => isBetween(bytesOf(key).length, MAX_KEY))) throw new RangeError('a key must have 1 to 1,024 bytes');
    return;
  }
  const { from, to } = rangeOf(question);
  if (trust.hashed) throw new RangeError('a dictionary in hashed order has no ranges');
  if (from.length > MAX_KEY || to.length > MAX_KEY) throw new RangeError('a bound has more than 1,024 bytes');
  if (!isBetween(question.limit ?? 1, MAX_KEYS)) throw new RangeError('limit must be 1 to 1,000');
}

/** Returns what a promise gives, or undefined if it takes too long. @template T @param {Promise<T>} pending @param {number} milliseconds */
async function within(pending, milliseconds) {
  let timer;
  /** @type {Promise<undefined>} */
  const late = new Promise((resolve) => { timer = setTimeout(resolve, milliseconds); });
  try {
    return await Promise.race([pending, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Returns a controller that also aborts when a signal does. Abort it when done with it. @param {AbortSignal} [signal] */
function childOf(signal) {
  const child = new AbortController();
  if (signal?.aborted) child.abort();
  else signal?.addEventListener('abort', () => child.abort(), { signal: child.signal });
  return child;
}

/** Reports whether an error says that a mirror has no change proofs for the watch. @param {unknown} error */
function isUnable(error) {
  return error instanceof Complaint && !error.busy && (error.status === undefined || error.status === 404);
}

/** An async iterable of events, which can be iterated once. It works only while its caller waits for an event. */
export class Watch {
  #session;
  #gateway;
  #question;
  #options;
  #view;
  #begun = false;

  /** What to ask for next: a whole state, change proofs, or a receipt for each epoch. @type {'state' | 'changes' | 'receipts'} */
  #next = 'state';
  /** Why the chain was given up. */
  #reason = '';
  // These count from the last time that a mirror brought the watch up to date.
  #failures = 0;
  #patience = FIRST_PATIENCE;
  /** How many times in a row a mirror has been unable to send change proofs. */
  #refusals = 0;
  #strictUntil = 0;
  /** The state from which the chain started. @type {{size: number, next?: import('../vouch.js').Bytes}} */
  #first = { size: 0 };

  /**
   * @param {import('../vouch.js').Session} session @param {import('./gateway.js').Gateway} gateway @param {Question} question
   * @param {{signal?: AbortSignal, strict?: boolean}} [options] `strict` takes every epoch's proof, and so no lone change.
   */
  constructor(session, gateway, question, options = {}) {
    checkQuestion(session.trust, question);
    this.#session = session;
    this.#gateway = gateway;
    this.#question = question;
    this.#options = options;
    this.#view = new View(session, question);
  }

  /** The latest verified state of the watched keys. Rely on it only while the watch is fresh. */
  get facts() {
    return this.#view.chain?.facts ?? [];
  }

  /** The basis up to which nothing has been left out, and from which freshness counts. */
  get basis() {
    return this.#view.basis;
  }

  /** It follows the clock, so a mirror cannot keep a watch fresh by falling silent. */
  get fresh() {
    return this.#view.mayReport;
  }

  /** Yields events until the signal aborts. It throws only for a fork. @returns {AsyncGenerator<WatchEvent, void>} */
  async *[Symbol.asyncIterator]() {
    if (this.#begun) throw new TypeError('a watch can be iterated only once');
    this.#begun = true;
    const running = childOf(this.#options.signal);
    const steps = this.#run(running.signal);
    let pending;
    try {
      while (!running.signal.aborted) {
        const due = this.#view.nextEvent();
        if (due) {
          yield due;
          continue;
        }
        pending ??= steps.next();
        const step = await within(pending, Math.min(this.#view.freshFor || CLOCK_CHECK, CLOCK_CHECK));
        if (!step) continue;
        pending = undefined;
        if (step.value) yield step.value;
      }
    } finally {
      running.abort();
      steps.return().catch(() => {}); // nobody is left to tell
    }
  }

  /** @param {AbortSignal} signal @returns {Steps} */
  async *#run(signal) {
    while (!signal.aborted) {
      const mirror = this.#gateway.current;
      try {
        yield* this.#attempt(signal);
      } catch (error) {
        if (signal.aborted) return;
        if (error instanceof Refusal && error.kind === 'fork') throw error;
        this.#gateway.leave(mirror);
        const { trust } = this.#session;
        await this.#session.update({ troubled: true });
        if (this.#session.trust !== trust) continue; // The rotation explains the failure.
        if (this.#next === 'changes' && isUnable(error)) this.#noteRefusal(/** @type {Complaint} */ (error));
        else yield { kind: 'trouble', error: error instanceof Error ? error : new Error(String(error)) };
        const pause = Math.min(FIRST_PAUSE * 2 ** this.#failures, LONGEST_PAUSE);
        this.#failures++;
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
  }

  /** Makes one request, and ends it if the mirror lets the watch stay lapsed. @param {AbortSignal} signal @returns {Steps} */
  async *#attempt(signal) {
    if (this.#view.isReplaced) {
      this.#next = 'state';
      this.#reason = ROTATED;
    }
    void this.#session.update();
    const request = childOf(signal);
    const patience = this.#patience + (this.#next === 'changes' ? 0 : RECEIPT_TIME);
    let lastFresh = performance.now();
    const watchdog = setInterval(() => {
      void this.#session.update();
      if (this.fresh) lastFresh = performance.now();
      if (performance.now() - lastFresh > patience) request.abort();
    }, CLOCK_CHECK);
    try {
      if (this.#next === 'state') yield* this.#readState(request.signal, signal);
      else if (this.#next === 'changes') yield* this.#followChanges(request.signal);
      else yield* this.#followReceipts(request.signal, signal);
    } catch (error) {
      if (error instanceof Refusal || !request.signal.aborted) throw error;
      this.#patience = Math.min(2 * this.#patience, LONGEST_PATIENCE);
      throw new Error('the mirror sent no fresh proof', { cause: error });
    } finally {
      clearInterval(watchdog);
      request.abort();
    }
  }

  /** When all mirrors are unable, a new first state may help. If that has been tried, the watch falls back. @param {Complaint} complaint */
  #noteRefusal(complaint) {
    const mirrors = this.#gateway.mirrors.length;
    const predatesChanges = complaint.status === 404;
    this.#refusals++;
    if (this.#refusals < mirrors) return;
    this.#reason = predatesChanges ? 'the mirror does not send change proofs' : complaint.message;
    if (predatesChanges || this.#refusals >= 2 * mirrors) this.#next = 'receipts';
    else if (this.#refusals === mirrors) this.#next = 'state';
  }

  /** @param {string} receipt @param {import('../vouch.js').Basis | undefined} seen @param {AbortSignal} signal */
  async #start(receipt, seen, signal) {
    const { next } = await this.#view.start(receipt, { seen, reason: this.#reason, signal });
    this.#first = { size: this.#view.chain?.size ?? 0, next };
    this.#noteProgress();
  }

  #noteProgress() {
    if (!this.fresh) return;
    this.#failures = 0;
    this.#patience = FIRST_PATIENCE;
  }

  /** @param {AbortSignal} request @param {AbortSignal} running Only this stops a check, whose length is not the mirror's doing. @returns {Steps} */
  async *#readState(request, running) {
    const { seen } = this.#session;
    await this.#start(await this.#gateway.get(this.#question, seen, request), seen, running);
    this.#next = 'changes';
    yield;
  }

  /** @param {AbortSignal} request @param {AbortSignal} running @returns {Steps} */
  async *#followReceipts(request, running) {
    const { seen } = this.#session;
    const until = performance.now() + FALL_BACK_FOR;
    this.#next = 'state'; // if this fails
    for await (const receipt of this.#gateway.receipts(this.#question, seen, request)) {
      await this.#start(receipt, seen, running);
      yield;
      if (performance.now() > until) break;
    }
    this.#next = 'changes';
  }

  /** Returns when the watch must start again from a whole state. @param {AbortSignal} request @returns {Steps} */
  async *#followChanges(request) {
    const chain = /** @type {import('./chain.js').Chain} */ (this.#view.chain);
    const strict = this.#options.strict || performance.now() < this.#strictUntil;
    const start = { proven: chain.proven, last: chain.last, everyEpoch: strict || this.#view.needsEveryEpoch };
    let connected = false;
    for await (const proof of this.#gateway.changes(this.#coveredQuestion(), start, request)) {
      if (!connected) yield { kind: 'connected' };
      connected = true;
      if (!proof) continue;
      const outcome = await this.#view.add(proof, { strict });
      if (outcome === 'missing' || outcome === 'withheld') this.#strictUntil = performance.now() + STRICT_FOR;
      if (outcome === 'missing') throw new Error('the mirror left out a change');
      if (outcome === 'renewed') {
        this.#refusals = 0;
        this.#noteProgress();
      }
      const reason = BREAKS[outcome] ?? this.#reasonToStartAgain(chain.size, outcome);
      if (reason) {
        this.#reason = reason;
        this.#next = 'state';
        if (outcome === 'withheld') throw new Error(reason); // which turns to another mirror
        return;
      }
      yield;
    }
  }

  /** Returns the question that the chain follows. With a limit, that is the range which the first state covered. @returns {Question} */
  #coveredQuestion() {
    if ('keys' in this.#question) return this.#question;
    const { from, to } = rangeOf(this.#question);
    return { from, to: this.#first.next ?? to };
  }

  /** @param {number} size How many keys are present now. @param {import('./chain.js').Outcome} outcome */
  #reasonToStartAgain(size, outcome) {
    if (this.#view.isOverfull) return 'more changes were missed than the watch can hold';
    const limit = limitOf(this.#question);
    if (limit === undefined) return undefined;
    const leavesRoom = this.#first.next !== undefined && size < this.#first.size;
    // A proof of several pages may hold far more keys than the limit, and is not worth waiting for.
    return size > limit || leavesRoom || outcome === 'partial' ? 'the first keys of the range have changed' : undefined;
  }
}
