import assert from 'node:assert/strict';
import { test } from 'node:test';
import { verifyChanges } from '../lib/changes.js';
import { hex, play, stampText } from './chains.js';
import { cases, trustOf, unbase64 } from './vectors.js';

const proofs = cases('changes/proofs.json');

for (const vector of proofs) {
  test(`change proof: ${vector.name} in ${vector.trust}`, async () => {
    const checked = verifyChanges(await trustOf(vector), unbase64(vector.proof));
    if (vector.expect !== 'valid') return assert.rejects(checked, { name: 'Refusal', kind: vector.expect });
    const { from, basis, root } = await checked;
    assert.deepEqual([stampText(from), stampText(basis), hex(root)], [vector.from, vector.to, vector.root]);
  });
}

for (const vector of cases('changes/chains.json')) {
  test(`chain: ${vector.name}`, async () => {
    const outcomes = await play(await trustOf(vector), vector);
    assert.deepEqual(outcomes.map((outcome, i) => ({ ...outcome, proof: vector.steps[i].proof })), vector.steps);
  });
}

test('a change to any byte of a change proof is refused', async () => {
  const vector = proofs.find(({ name }) => name === 'a changed value');
  const trust = await trustOf(vector);
  const proof = unbase64(vector.proof);
  for (let i = 0; i < proof.length; i++) {
    await assert.rejects(verifyChanges(trust, proof.with(i, proof[i] ^ (1 << (i % 8)))), { kind: 'forged' }, `byte ${i}`);
  }
});
