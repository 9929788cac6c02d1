// Keeps one question answered. This is the only way from a mirror to the screen, and only what has
// been verified comes out of it.

import { Watch } from '../lib/watch.js';
import { freshUntil, Refusal } from '../vouch.js';

/**
 * @typedef {'waiting' | 'verified' | 'expired' | 'rejected'} State
 * @typedef {{gateway: import('./alter.js').AlteringGateway, session: import('../vouch.js').Session | import('../lib/root.js').RootSession,
 *   archive: import('./alter.js').AlteringGateway, fork?: Refusal, changed(): void}} Source What the page's feeds share.
 *   `archive` asks about the past, which may take another mirror.
 */

/** How long the board tells of a gap, in milliseconds. */
const GAP_SHOWN = 10_000;

/** How a question stands, however it is being answered. */
export class Feed {
  /** The basis that freshness counts from. @type {import('../vouch.js').Basis | undefined} */
  basis;
  /** Why the latest answer was refused, if it was. @type {Refusal | undefined} */
  refusal;
  /** Why no answer is coming, if that is known. */
  trouble = '';
  #running = new AbortController();

  /** @param {Source} source @param {import('../lib/gateway.js').Question} question */
  constructor(source, question) {
    this.source = source;
    this.question = question;
  }

  /** It follows the clock, so a mirror cannot keep a reading verified by falling silent. @returns {State} */
  get state() {
    if (this.source.fork || (this.refusal && this.refusal.kind !== 'expired')) return 'rejected';
    if (this.basis) return Date.now() < freshUntil(this.basis) ? 'verified' : 'expired';
    return this.refusal ? 'expired' : 'waiting';
  }

  stop() {
    this.#running.abort();
  }

  /** Stops what was running, and returns the signal for what runs next. @protected */
  restart() {
    this.stop();
    this.#running = new AbortController();
    return this.#running.signal;
  }

  /** @protected @param {import('../vouch.js').Basis | undefined} basis */
  noteSuccess(basis) {
    this.basis = basis;
    this.refusal = undefined;
    this.trouble = '';
  }

  /** @protected @param {unknown} error */
  noteFailure(error) {
    if (!(error instanceof Refusal)) {
      this.trouble = error instanceof Error ? error.message : String(error);
      return;
    }
    if (error.kind === 'fork') this.source.fork ??= error;
    this.refusal = error;
    this.trouble = '';
  }
}

/** Follows every change to a question's keys. */
export class LiveFeed extends Feed {
  /** @type {import('../vouch.js').Fact[]} */
  facts = [];
  /** Whether the range goes on beyond those keys. */
  isPartial = false;
  /** How many changes have been verified. */
  changes = 0;
  /** That of the latest proof. @type {import('../lib/view.js').Cost | undefined} */
  cost;
  #gapUntil = 0;

  /** What to say if the watch has lately had to start again. */
  get gap() {
    return performance.now() < this.#gapUntil ? 'The list was proven afresh, so some changes before that were not shown one by one.' : '';
  }

  /** Runs until stopped. */
  async watch() {
    const { session, gateway } = this.source;
    const watch = new Watch(session, gateway, this.question, { signal: this.restart() });
    try {
      for await (const event of watch) this.#take(event, watch);
    } catch (error) {
      this.noteFailure(error);
      this.source.changed();
    }
  }

  /** @param {import('../lib/watch.js').WatchEvent} event @param {Watch} watch */
  #take(event, watch) {
    if (event.kind === 'trouble') this.noteFailure(event.error);
    if (event.kind === 'connected') this.trouble = '';
    if (event.kind === 'state') this.isPartial = event.next !== undefined;
    if (event.kind === 'state' && event.gap) this.#gapUntil = performance.now() + GAP_SHOWN;
    if (event.kind === 'changes') this.changes += event.facts.length;
    if ('cost' in event) this.cost = event.cost;
    if ('facts' in event || event.kind === 'synced') {
      // One write may bring more keys than the limit, just before the watch starts again.
      const limit = 'keys' in this.question ? Infinity : this.question.limit ?? Infinity;
      const { facts } = watch;
      this.facts = facts.slice(0, limit);
      this.isPartial ||= facts.length > limit;
      this.noteSuccess(watch.basis);
    }
    this.source.changed();
  }
}

/** Asks for a whole receipt now and then. A browser allows few connections to one host, so the page keeps to one stream. */
export class PolledFeed extends Feed {
  /** The latest reading that was accepted. @type {import('../vouch.js').Reading | undefined} */
  reading;
  /** How long its check took, in milliseconds. */
  checkTime = 0;

  /** Asks again each time that `due` settles, until stopped. @param {() => Promise<unknown>} due */
  async poll(due) {
    const { gateway } = this.source;
    const signal = this.restart();
    while (!signal.aborted) {
      const mirror = gateway.current;
      try {
        await this.#ask(signal);
      } catch (error) {
        if (signal.aborted) return;
        this.noteFailure(error);
        gateway.leave(mirror);
      }
      this.source.changed();
      await due();
    }
  }

  /** @param {AbortSignal} signal */
  async #ask(signal) {
    const { gateway, session } = this.source;
    const check = session.expect(this.question, { signal });
    const receipt = await gateway.get(this.question, session.seen, signal);
    const began = performance.now();
    const reading = await check(receipt);
    signal.throwIfAborted();
    this.reading = reading;
    this.checkTime = performance.now() - began;
    this.noteSuccess(reading.basis);
  }
}
