// Fetches receipts and change proofs from mirrors, which may stall, flood or lie. Nothing here is verified.

import { internals, Refusal } from '../vouch.js';
import { MAX_PROOF_SIZE } from './changes.js';
import { visible } from './text.js';

const { bytesOf, fromBase64, isBase64, rangeOf } = internals;

/**
 * @typedef {import('../vouch.js').Key} Key
 * @typedef {import('./changes.js').Stamp} Stamp
 * @typedef {{keys: Key[]} | {prefix: Key, limit?: number} | {from?: Key, to?: Key, limit?: number}} Question
 *   `limit` asks for only the first keys of a range.
 */

// Above any honest receipt: 4 MiB of answers, and as much of values with every byte escaped.
const MAX_RECEIPT = 32 << 20;
const MAX_PROOF_EVENT = 2 * MAX_PROOF_SIZE;
const MAX_COMPLAINT = 4096;
// A gateway writes at least every 10 s.
const SILENCE = 25_000;

/** What a mirror says when it does not answer. Its words are not proof, so they are kept short and marked as its own. */
export class Complaint extends Error {
  /** @param {string} body @param {number} [status] It is missing if the complaint ended a stream. */
  constructor(body, status) {
    super('the mirror gave no answer');
    this.name = 'Complaint';
    this.status = status;
    this.busy = status === 503;
    /** From when the mirror does hold history, if it lacks what was asked for. @type {{time: number} | undefined} */
    this.oldest = undefined;
    try {
      const { error, busy, oldest } = JSON.parse(body);
      this.message = `the mirror says “${visible(error.replace(/[“”]/g, '"'), 160)}”`;
      this.busy ||= busy === true;
      if (Date.parse(oldest) >= 0) this.oldest = { time: Date.parse(oldest) };
    } catch {
      // The body is not a gateway's.
    }
  }
}

/** Escapes a key for a URL, whether or not it is UTF-8. @param {Key} key */
function escapeKey(key) {
  return Array.from(bytesOf(key), (byte) => `%${byte.toString(16).padStart(2, '0')}`).join('');
}

/** @param {Question} question */
function questionParameters(question) {
  if ('keys' in question) return question.keys.map((key) => `key=${escapeKey(key)}`);
  const { from, to } = rangeOf(question);
  const limit = question.limit === undefined ? [] : [`limit=${question.limit}`];
  return [`from=${escapeKey(from)}`, `to=${escapeKey(to)}`, ...limit];
}

/** @param {string} name @param {Stamp | undefined} stamp */
function stampParameter(name, stamp) {
  return stamp ? [`${name}=${stamp.term}.${stamp.epoch}`] : [];
}

/** @param {string} name @param {import('./past.js').Moment | undefined} moment */
function momentParameter(name, moment) {
  if (!moment) return [];
  return 'time' in moment ? [`${name}=${new Date(moment.time).toISOString()}`] : [`${name}_epoch=${moment.epoch}`];
}

export class Gateway {
  /** @param {(string | URL)[]} mirrors The folder that holds `v1/` on each. */
  constructor(mirrors) {
    if (mirrors.length === 0) throw new TypeError('name at least one mirror');
    this.mirrors = mirrors.map((url) => new URL(String(url).replace(/\/?$/, '/')));
    this.current = this.mirrors[0];
  }

  /** Turns to the mirror after one that has failed. @param {URL} mirror */
  leave(mirror) {
    this.current = this.mirrors[(this.mirrors.indexOf(mirror) + 1) % this.mirrors.length];
  }

  /** Yields a response's text as it comes. @param {string} route @param {string[]} parameters @param {AbortSignal} signal */
  async *#read(route, parameters, signal) {
    signal.throwIfAborted();
    const request = new AbortController();
    const abort = () => request.abort();
    /** Only the mirror's silence counts, and not the time that the caller takes. @template T @param {Promise<T>} pending */
    const unlessSilent = (pending) => {
      const watchdog = setTimeout(abort, SILENCE);
      return pending.finally(() => clearTimeout(watchdog));
    };
    signal.addEventListener('abort', abort);
    let response;
    let complaint = '';
    try {
      const url = new URL(`v1/${route}?${parameters.join('&')}`, this.current);
      response = await unlessSilent(fetch(url, { signal: request.signal, cache: 'no-store', credentials: 'omit', redirect: 'error' }));
      const reader = response.body?.getReader();
      const decoder = new TextDecoder();
      while (reader && complaint.length < MAX_COMPLAINT) {
        const { done, value } = await unlessSilent(reader.read());
        if (done) break;
        const text = decoder.decode(value, { stream: true });
        if (response.ok) yield text;
        else complaint += text;
      }
    } catch (cause) {
      throw new Error('the mirror cannot be reached', { cause });
    } finally {
      signal.removeEventListener('abort', abort);
      abort();
    }
    if (!response.ok) throw new Complaint(complaint, response.status);
  }

  /** @param {string} route @param {string[]} parameters @param {AbortSignal} signal */
  async #readWhole(route, parameters, signal) {
    let text = '';
    for await (const chunk of this.#read(route, parameters, signal)) {
      text += chunk;
      if (text.length > MAX_RECEIPT) throw new Error('the mirror sent too much');
    }
    return text;
  }

  /**
   * Yields the data of each server-sent event, or '' for a comment, until the stream fails. EventSource would neither
   * bound an event nor show an error's body.
   * @param {string} route @param {string[]} parameters @param {number} maxEvent @param {AbortSignal} signal
   */
  async *#events(route, parameters, maxEvent, signal) {
    let pending = '';
    for await (const chunk of this.#read(route, parameters, signal)) {
      pending += chunk;
      const events = chunk.includes('\n') ? pending.split('\n\n') : [pending];
      pending = events.pop() ?? '';
      for (const event of events) {
        signal.throwIfAborted();
        const data = /(?:^|\n)data: ([^\n]*)/.exec(event)?.[1] ?? '';
        if (event.startsWith('event: refused')) throw new Complaint(data);
        yield data;
      }
      if (pending.length > maxEvent) throw new Error('the mirror sent too much');
    }
    throw new Error('the mirror closed the stream');
  }

  /** Returns one receipt. @param {Question} question @param {Stamp | undefined} seen @param {AbortSignal} signal */
  async get(question, seen, signal) {
    const parameters = [...questionParameters(question), ...stampParameter('seen', seen)];
    if ('keys' in question) return this.#readWhole('get', parameters, signal);
    if (question.limit === undefined) {
      try {
        return await this.#readWhole('scan', [...parameters, 'whole=1'], signal);
      } catch (error) {
        // A gateway that predates the parameter can still answer with one page.
        if (!(error instanceof Complaint && error.status === 400)) throw error;
      }
    }
    return this.#readWhole('scan', parameters, signal);
  }

  /** Returns the body with the delegations after a number. @param {number} after @param {AbortSignal} signal */
  delegations(after, signal) {
    return this.#readWhole('delegations', [`after=${after}`], signal);
  }

  /** Returns the receipt of a past state. @param {Question} question @param {import('./past.js').Moment} at @param {AbortSignal} signal */
  past(question, at, signal) {
    const parameters = [...questionParameters(question), ...momentParameter('at', at)];
    if ('keys' in question) return this.#readWhole('get', parameters, signal);
    return this.#readWhole('scan', question.limit === undefined ? [...parameters, 'whole=1'] : parameters, signal);
  }

  /**
   * Returns the receipt of a key's history, or of its first part.
   * @param {Key} key @param {import('./past.js').Moment | undefined} after @param {import('./past.js').Moment | undefined} until
   * @param {AbortSignal} signal
   */
  history(key, after, until, signal) {
    return this.#readWhole('history', [`key=${escapeKey(key)}`, ...momentParameter('after', after), ...momentParameter('until', until)], signal);
  }

  /**
   * Yields a receipt for one epoch after another. A caller that checks more slowly than they come gets only the newest.
   * The stream stays open until the signal aborts.
   * @param {Question} question @param {Stamp | undefined} seen @param {AbortSignal} signal @returns {AsyncGenerator<string>}
   */
  async *receipts(question, seen, signal) {
    const events = this.#events('watch', [...questionParameters(question), ...stampParameter('seen', seen)], MAX_RECEIPT, signal);
    let newest = '';
    let failure;
    let wake = () => {};
    const readAhead = async () => {
      for await (const receipt of events) {
        newest = receipt || newest;
        wake();
      }
    };
    readAhead().catch((error) => {
      failure = error;
      wake();
    });
    while (newest || !failure) {
      const receipt = newest;
      newest = '';
      if (receipt) yield receipt;
      else await new Promise((resolve) => { wake = () => resolve(undefined); });
    }
    throw failure;
  }

  /**
   * Yields change proofs until the stream fails, and undefined whenever the mirror only says that it is there.
   * @param {Question} question @param {{proven: Stamp, last: Stamp, everyEpoch: boolean}} start @param {AbortSignal} signal
   */
  async *changes(question, { proven, last, everyEpoch }, signal) {
    const parameters = [...questionParameters(question), ...stampParameter('proven', proven), ...stampParameter('last', last)];
    if (everyEpoch) parameters.push('every_epoch=1');
    for await (const data of this.#events('changes', parameters, MAX_PROOF_EVENT, signal)) {
      if (!isBase64(data)) throw new Refusal('malformed', 'a change proof is not base64');
      yield data ? fromBase64(data) : undefined;
    }
  }
}
