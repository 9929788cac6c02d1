// Turns bytes and numbers into text for people.

import { visible } from '../lib/text.js';
import { textOf } from '../vouch.js';

/** @typedef {import('../vouch.js').Bytes} Bytes */

/** @param {Bytes} bytes */
export const hex = (bytes) => Array.from(bytes, (b) => b.toString(16).padStart(2, '0')).join('');

/** @param {Bytes} digest */
export const fingerprint = (digest) => hex(digest.subarray(0, 8)).replace(/(.{4})(?!$)/g, '$1 ');

/** @param {Bytes} bytes */
export const display = (bytes) => visible(textOf(bytes) ?? `0x${hex(bytes.subarray(0, 1001))}`);

/**
 * Returns the fields of a value that is a JSON object of strings, as a loaded row is. Any other value
 * is shown as it stands, since parsing would round its numbers.
 * @param {Bytes} value @returns {[string, string][] | undefined}
 */
export function fieldsOf(value) {
  try {
    const text = textOf(value) ?? '', fields = /^\s*\{/.test(text) ? Object.entries(JSON.parse(text)) : [];
    return fields.length > 0 && fields.every(([, field]) => typeof field === 'string') ? fields : undefined;
  } catch {
    return undefined;
  }
}

/** Picks what a row of the watchlist shows. @param {import('../vouch.js').Fact} fact */
export function summarize(fact) {
  if (!fact.present) return { name: '', value: 'absent', change: '' };
  const fields = fieldsOf(fact.value)?.filter(([, field]) => field !== textOf(fact.key));
  if (!fields?.length) return { name: '', value: display(fact.value) || '(empty)', change: '' };
  /** @param {RegExp} pattern */
  const take = (pattern) => {
    const at = fields.findIndex(([name]) => pattern.test(name));
    return at < 0 ? undefined : fields.splice(at, 1)[0];
  };
  const price = take(/^(price|last|last ?sale|close|value)$/i), change = take(/^(net ?)?change$/i);
  const name = take(/name$|^(security|title|description)$/i);
  const rest = fields.map(([label, field]) => `${label}: ${field}`).join(' · ');
  return { name: visible(name?.[1] ?? (price ? rest : ''), 200), value: visible(price?.[1] ?? rest, 200), change: visible(change?.[1] ?? '', 20) };
}

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(ms, 0) / 1000;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** The size of a reading's answers, less the keys and values that they return. @param {import('../vouch.js').Reading} reading */
export function proofSize({ answers, chains }) {
  const returned = chains.flatMap(({ entries }) => entries).reduce((n, e) => n + (e.value ? e.key.length + e.value.length : 0), 0);
  return byteSize(answers.reduce((n, answer) => n + answer.length, 0) - returned);
}

/** @param {number} size */
export const byteSize = (size) => (size < 1000 ? `${size} B` : `${(size / 1000).toFixed(1)} kB`);

/** @param {number} ms */
export const milliseconds = (ms) => `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;

/** @param {string} text */
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
