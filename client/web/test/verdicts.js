// Reads the cases of differential_test.go from standard input, and prints the verdict on each.

import { text } from 'node:stream/consumers';
import { loadTrust, Refusal, verifyAnswers, verifyReceipt } from '../vouch.js';
import { questionOf, unbase64 } from './vectors.js';

/** @param {Uint8Array | undefined} bytes */
const hex = (bytes) => Buffer.from(bytes ?? []).toString('hex');

/** @param {import('../vouch.js').Reading} reading */
function describe({ basis, facts, next }) {
  const rows = facts.map((fact) => (fact.present ? ` ${hex(fact.key)}=${hex(fact.value)}@${fact.updated}` : ` ${hex(fact.key)}`));
  return `valid: epoch ${basis.epoch}, next ${hex(next)}:${rows.join('')}`;
}

/** @param {any} input */
async function verdict(input) {
  try {
    const trust = await loadTrust(unbase64(input.trust ?? ''));
    if (input.kind === 'trust') return `valid: ${hex(trust.id)}`;
    if (input.kind === 'receipt') return describe(await verifyReceipt(trust, unbase64(input.receipt ?? '')));
    return describe(await verifyAnswers(trust, questionOf(input), input.answers.map(unbase64)));
  } catch (error) {
    return error instanceof Refusal ? error.kind : `crashed: ${error}`;
  }
}

const verdicts = [];
for (const input of JSON.parse(await text(process.stdin))) verdicts.push(await verdict(input));
console.log(JSON.stringify(verdicts));
