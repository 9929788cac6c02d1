// Plays a dishonest mirror, so that the reader can watch the verifier catch one.

import { Gateway } from '../lib/gateway.js';

/** While `altering` is set, it alters each receipt. A watch that begins then never gets as far as change proofs. */
export class AlteringGateway extends Gateway {
  altering = false;

  /** @type {Gateway['get']} */
  async get(question, seen, signal) {
    const receipt = await super.get(question, seen, signal);
    return this.altering ? alter(receipt) : receipt;
  }

  /** @type {Gateway['past']} */
  async past(question, at, signal) {
    const receipt = await super.past(question, at, signal);
    return this.altering ? alter(receipt) : receipt;
  }

  /** @type {Gateway['history']} */
  async history(key, after, until, signal) {
    const receipt = await super.history(key, after, until, signal);
    return this.altering ? alter(receipt) : receipt;
  }
}

/** Returns text as a string of its UTF-8 bytes, the form that atob gives. @param {string} text */
const binary = (text) => Array.from(new TextEncoder().encode(text), (b) => String.fromCharCode(b)).join('');

/**
 * Changes one digit of a value, in the readable results and in the proof alike, so that only the
 * cryptography can tell. Where there is no digit to change, it flips one bit of the proof.
 * @param {string} text A receipt.
 */
function alter(text) {
  try {
    const receipt = JSON.parse(text), answer = atob(receipt.answers[0]);
    for (const row of receipt.results) {
      const match = /"price":\s*"?\d/.exec(row.value ?? '') ?? /\d/.exec(row.value ?? '');
      const start = match ? answer.indexOf(binary(row.value), answer.indexOf(binary(row.key ?? ''), 195)) : -1;
      if (!match || start < 0) continue;
      const at = match.index + match[0].length - 1;
      row.value = row.value.slice(0, at) + (row.value[at] === '9' ? '1' : '9') + row.value.slice(at + 1);
      const forged = binary(row.value);
      receipt.answers[0] = btoa(answer.slice(0, start) + forged + answer.slice(start + forged.length));
      return JSON.stringify(receipt);
    }
    receipt.answers[0] = btoa(answer.slice(0, -1) + String.fromCharCode(answer.charCodeAt(answer.length - 1) ^ 1));
    return JSON.stringify(receipt);
  } catch {
    return text; // it is no receipt, and fails without help
  }
}
