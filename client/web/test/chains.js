// Plays a case of docs/vectors/changes/chains.json.

import { Chain } from '../lib/chain.js';
import { verifyChanges } from '../lib/changes.js';
import { Refusal } from '../vouch.js';
import { basisOf, unbase64, unhex } from './vectors.js';

/** @param {Uint8Array} bytes */
export const hex = (bytes) => Buffer.from(bytes).toString('hex');

/** @param {import('../lib/changes.js').Stamp} stamp */
export const stampText = ({ term, epoch }) => `${term}.${epoch}`;

/** @param {import('../vouch.js').Fact} fact */
function rowOf(fact) {
  const row = { key: hex(fact.key), present: fact.present };
  return fact.present ? { ...row, value: hex(fact.value), updated: fact.updated } : row;
}

/** Returns the reading that a vector starts from. @param {any} vector */
function firstState({ basis, state, keys, range }) {
  /** @type {import('../vouch.js').Fact[]} */
  const facts = state.map((/** @type {any} */ row) => ({ ...row, key: unhex(row.key), value: unhex(row.value) }));
  if (range) return { basis: basisOf(basis), facts, range: { from: unhex(range.from), to: unhex(range.to) } };
  const factOf = (/** @type {string} */ key) => facts.find((fact) => hex(fact.key) === key) ?? { key: unhex(key), present: false };
  return { basis: basisOf(basis), facts: keys.map(factOf) };
}

/** Returns what each of the vector's proofs does to its chain. @param {import('../vouch.js').Trust} trust @param {any} vector */
export async function play(trust, vector) {
  const chain = await Chain.from(trust, firstState(vector));
  const outcomes = [];
  for (const step of vector.steps) {
    const { outcome, changes } = await verifyChanges(trust, unbase64(step.proof)).then((proof) => chain.add(proof), (error) => {
      if (!(error instanceof Refusal)) throw error;
      return { outcome: error.kind, changes: [] };
    });
    const reported = changes.length > 0 && { changes: changes.map(rowOf) };
    outcomes.push({ expect: outcome, ...reported, proven: stampText(chain.proven), last: stampText(chain.last) });
  }
  return outcomes;
}
