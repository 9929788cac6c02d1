// Reads the cases of differential_test.go from standard input, and prints the verdict on each.

import { text } from 'node:stream/consumers';
import { verifyPast } from '../lib/past.js';
import { loadRoot, verifyUnderRoot } from '../lib/root.js';
import { loadTrust, Refusal, verifyAnswers, verifyReceipt } from '../vouch.js';
import { questionOf, unbase64 } from './vectors.js';

/** @param {Uint8Array | undefined} bytes */
const hex = (bytes) => Buffer.from(bytes ?? []).toString('hex');

/** @param {import('../vouch.js').Fact} fact */
const describeFact = (fact) => (fact.present ? ` ${hex(fact.key)}=${hex(fact.value)}@${fact.updated}` : ` ${hex(fact.key)}`);

/** @param {import('../vouch.js').Reading & Partial<import('../lib/past.js').PastReading>} reading */
function describe({ basis, facts, next, until, head, history }) {
  let state = `epoch ${basis.epoch}, next ${hex(next)}:${facts.map(describeFact).join('')}`;
  if (head) state += `; until ${until}, head ${head.epoch}`;
  if (!history) return `valid: ${state}`;
  const changes = history.changes.map((change) => `; in ${change.basis.epoch}${describeFact(change.fact)}`);
  return `valid history: ${state}; complete to ${history.complete.epoch}${changes.join('')}`;
}

/** @param {any} input */
async function verdictUnderRoot(input) {
  try {
    const root = await loadRoot(unbase64(input.trust ?? ''));
    return describe(await verifyUnderRoot(root, unbase64(input.receipt ?? '')));
  } catch (error) {
    if (!(error instanceof Refusal)) return `crashed: ${error}`;
    return ['expired', 'compromised'].includes(error.kind) ? error.kind : 'refused';
  }
}

/** @param {any} input */
async function verdict(input) {
  if (input.kind === 'root') return verdictUnderRoot(input);
  try {
    const trust = await loadTrust(unbase64(input.trust ?? ''));
    if (input.kind === 'trust') return `valid: ${hex(trust.id)}`;
    if (input.kind === 'receipt') return describe(await verifyReceipt(trust, unbase64(input.receipt ?? '')));
    if (input.kind === 'past') return describe(await verifyPast(trust, unbase64(input.receipt ?? '')));
    return describe(await verifyAnswers(trust, questionOf(input), input.answers.map(unbase64)));
  } catch (error) {
    return error instanceof Refusal ? error.kind : `crashed: ${error}`;
  }
}

const verdicts = [];
for (const input of JSON.parse(await text(process.stdin))) verdicts.push(await verdict(input));
console.log(JSON.stringify(verdicts));
