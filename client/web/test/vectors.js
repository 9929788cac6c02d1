import { readFileSync } from 'node:fs';
import { loadTrust } from '../vouch.js';

/** @param {string} name */
export const read = (name) => readFileSync(new URL(`../../../docs/vectors/${name}`, import.meta.url), 'utf8');
/** @param {string} name @returns {any[]} */
export const cases = (name) => JSON.parse(read(name));
/** @param {{trust: string}} vector */
export const trustOf = (vector) => loadTrust(read(vector.trust));
/** @param {string} text */
export const unhex = (text) => new Uint8Array(Buffer.from(text, 'hex'));
/** @param {string} text */
export const unbase64 = (text) => new Uint8Array(Buffer.from(text, 'base64'));

/** @param {any} vector @returns {import('../vouch.js').Question} */
export const questionOf = (vector) =>
  (vector.keys ? { keys: vector.keys.map(unhex) } : { from: unhex(vector.range.from), to: unhex(vector.range.to) });

/** A basis that the vector's client accepted earlier. @param {string} text @returns {import('../vouch.js').Basis} */
export function basisOf(text) {
  const bytes = unbase64(text), view = new DataView(bytes.buffer);
  const [term, epoch, issued, expires] = [33, 41, 49, 57].map((at) => Number(view.getBigUint64(at)));
  return { term, epoch, issued, expires, root: bytes.subarray(65, 97), bytes };
}
