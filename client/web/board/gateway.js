// Fetches receipts from mirrors, which may stall, flood or lie. Nothing here is verified.

import { visible } from './format.js';

/** @typedef {import('../vouch.js').Bytes} Bytes */
/** @typedef {{keys: Bytes[]} | {prefix: Bytes, limit: number}} Question */

// Above any honest receipt: 4 MiB of answers, and as much of values with every byte escaped.
const MAX_RECEIPT = 32 << 20;
// A gateway writes at least every 10 s.
const SILENCE = 25_000;

/** Escapes bytes for a URL, whether or not they are UTF-8. @param {Bytes} bytes */
export const escapeBytes = (bytes) => Array.from(bytes, (b) => `%${b.toString(16).padStart(2, '0')}`).join('');

/** A mirror's words are not proof, so they are kept short and marked as its own. @param {string} body */
function complaint(body) {
  try {
    return new Error(`the mirror says “${visible(JSON.parse(body).error.replace(/[“”]/g, '"'), 160)}”`);
  } catch {
    return new Error('the mirror gave no answer');
  }
}

export class Gateway {
  /** @param {URL[]} mirrors Each ends in a slash. */
  constructor(mirrors) {
    this.mirrors = mirrors;
    this.current = mirrors[0];
  }

  /** Turns to the mirror after one that has failed. @param {URL} mirror */
  leave(mirror) {
    this.current = this.mirrors[(this.mirrors.indexOf(mirror) + 1) % this.mirrors.length];
  }

  /**
   * Yields a response's text as it comes.
   * @param {string} route @param {Question} question @param {import('../vouch.js').Basis | undefined} seen @param {AbortSignal} signal
   */
  async *#read(route, question, seen, signal) {
    const query = 'keys' in question
      ? question.keys.map((key) => `key=${escapeBytes(key)}`)
      : [`prefix=${escapeBytes(question.prefix)}`, `limit=${question.limit}`];
    if (seen) query.push(`seen=${seen.term}.${seen.epoch}`);
    const request = new AbortController(), abort = () => request.abort();
    signal.throwIfAborted();
    signal.addEventListener('abort', abort);
    let watchdog = setTimeout(abort, SILENCE), failure = '';
    try {
      const url = new URL(`v1/${route}?${query.join('&')}`, this.current);
      const response = await fetch(url, { signal: request.signal, cache: 'no-store', credentials: 'omit', redirect: 'error' });
      const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
      for (let chunk; failure.length < 4096 && (chunk = await reader?.read()) && !chunk.done;) {
        clearTimeout(watchdog);
        watchdog = setTimeout(abort, SILENCE);
        if (response.ok) yield chunk.value;
        else failure += chunk.value;
      }
      if (response.ok) return;
    } catch (cause) {
      throw new Error('the mirror cannot be reached', { cause });
    } finally {
      clearTimeout(watchdog);
      signal.removeEventListener('abort', abort);
      abort();
    }
    throw complaint(failure);
  }

  /** Returns one receipt. @param {Question} question @param {import('../vouch.js').Basis | undefined} seen @param {AbortSignal} signal */
  async get(question, seen, signal) {
    let text = '';
    for await (const chunk of this.#read('keys' in question ? 'get' : 'scan', question, seen, signal)) {
      if ((text += chunk).length > MAX_RECEIPT) throw new Error('the mirror sent too much');
    }
    return text;
  }

  /**
   * Reports receipts until the stream fails. EventSource would neither bound an event nor show an error's body.
   * @param {Question} question @param {import('../vouch.js').Basis | undefined} seen @param {AbortSignal} signal
   * @param {(receipt: string) => void} received
   */
  async watch(question, seen, signal, received) {
    let pending = '';
    for await (const chunk of this.#read('watch', question, seen, signal)) {
      if ((pending += chunk).length > MAX_RECEIPT) throw new Error('the mirror sent too much');
      if (!chunk.includes('\n')) continue;
      const events = pending.split('\n\n');
      pending = events.pop() ?? '';
      for (const event of events) {
        const data = /^data: ([^\n]*)/m.exec(event)?.[1];
        if (data && event.startsWith('event: refused')) throw complaint(data);
        if (data) received(data);
      }
    }
    throw new Error('the mirror closed the stream');
  }
}
