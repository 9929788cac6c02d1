// Keeps one question answered. This is the only way from a mirror to the screen, and only what has
// been verified comes out of it.

import { Refusal } from '../vouch.js';
import { alter } from './alter.js';

/**
 * @typedef {import('./gateway.js').Question} Question
 * @typedef {'waiting' | 'verified' | 'expired' | 'rejected'} State
 * @typedef {{gateway: import('./gateway.js').Gateway, session: import('../vouch.js').Session,
 *   altering: boolean, fork?: Refusal, changed(): void}} Source What the page's feeds share.
 */

const RETRY = 1000, FIRST_ANSWER = 10_000;

/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Feed {
  /** The latest reading that was accepted. @type {import('../vouch.js').Reading | undefined} */
  reading;
  /** How long its check took, in milliseconds. */
  checkTime = 0;
  /** Why the latest answer was refused, if it was. @type {Refusal | undefined} */
  refusal;
  /** Why no answer is coming, if that is known. */
  trouble = '';
  #running = new AbortController();

  /** @param {Source} source @param {Question} question */
  constructor(source, question) {
    this.source = source;
    this.question = question;
  }

  /** It follows the clock, so a mirror cannot keep a reading verified by falling silent. @returns {State} */
  get state() {
    if (this.source.fork || (this.refusal && this.refusal.kind !== 'expired')) return 'rejected';
    if (this.reading) return Date.now() < this.reading.basis.expires ? 'verified' : 'expired';
    return this.refusal ? 'expired' : 'waiting';
  }

  stop() {
    this.#running.abort();
  }

  /** Follows the question's stream until stopped. */
  watch() {
    return this.#repeat((signal, check) => this.#stream(signal, check), () => sleep(RETRY));
  }

  /**
   * Asks again each time that `due` settles. A browser allows few connections to one host, so the
   * page keeps to one stream. @param {() => Promise<unknown>} due
   */
  poll(due) {
    const { gateway, session } = this.source;
    return this.#repeat(async (signal, check) => check(await gateway.get(this.question, session.seen, signal)), due);
  }

  /**
   * @param {(signal: AbortSignal, check: (receipt: string) => Promise<void>) => Promise<void>} ask
   * @param {() => Promise<unknown>} pause
   */
  async #repeat(ask, pause) {
    this.stop();
    const { signal } = (this.#running = new AbortController()), { gateway, session } = this.source;
    while (!signal.aborted) {
      const mirror = gateway.current, verify = session.expect(this.question, { signal });
      try {
        await ask(signal, (receipt) => this.#check(verify, receipt, signal));
      } catch (error) {
        if (signal.aborted) return;
        this.trouble = error instanceof Error ? error.message : String(error);
        this.source.changed();
      }
      if (this.trouble || this.state !== 'verified') gateway.leave(mirror);
      await pause();
    }
  }

  /** @param {AbortSignal} stopped @param {(receipt: string) => Promise<void>} check */
  async #stream(stopped, check) {
    const { gateway, session } = this.source, stream = new AbortController(), end = () => stream.abort();
    let newest = '', checking = Promise.resolve(), dueBy = performance.now() + FIRST_ANSWER;
    // With a choice of mirrors, one that lies, stalls or lets the proof expire is left for the next.
    const patience = setInterval(() => {
      if (gateway.mirrors.length > 1 && this.state !== 'verified' && performance.now() > dueBy) end();
    }, RETRY / 4);
    stopped.addEventListener('abort', end);
    try {
      await gateway.watch(this.question, session.seen, stream.signal, (receipt) => {
        // A device that checks more slowly than epochs come skips to the newest.
        if (!newest) {
          checking = checking.then(async () => {
            const taken = newest;
            newest = '';
            await check(taken);
            dueBy = 0;
          });
        }
        newest = receipt;
      });
    } catch (error) {
      if (!stream.signal.aborted) throw error;
    } finally {
      clearInterval(patience);
      stopped.removeEventListener('abort', end);
      await checking;
    }
  }

  /** @param {(receipt: string) => Promise<import('../vouch.js').Reading>} verify @param {string} receipt @param {AbortSignal} signal */
  async #check(verify, receipt, signal) {
    if (this.source.altering) receipt = alter(receipt);
    const began = performance.now();
    const outcome = await verify(receipt).catch((error) => (error instanceof Refusal ? error : new Refusal('malformed', String(error))));
    if (outcome instanceof Refusal && outcome.kind === 'fork') this.source.fork ??= outcome;
    if (signal.aborted) return;
    this.trouble = '';
    if (outcome instanceof Refusal) {
      this.refusal = outcome;
    } else {
      this.refusal = undefined;
      this.reading = outcome;
      this.checkTime = performance.now() - began;
    }
    this.source.changed();
  }
}
