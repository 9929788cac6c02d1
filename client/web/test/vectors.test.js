import assert from 'node:assert/strict';
import { test } from 'node:test';
import { judge, receiptOf, verifyAnswers, verifyReceipt } from '../vouch.js';
import { basisOf, cases, questionOf, read, trustOf, unbase64, unhex } from './vectors.js';

for (const vector of cases('answers.json')) {
  test(`answer: ${vector.name}`, async () => {
    const trust = await trustOf(vector);
    const check = async () => {
      const reading = await verifyAnswers(trust, questionOf(vector), (vector.answers ?? []).map(unbase64));
      // The vectors call an unfinished range forged; the module leaves that choice to its caller.
      if (reading.next) throw Object.assign(new Error('unfinished range'), { kind: 'forged' });
      judge(reading.basis, { now: vector.now, maxAge: vector.max_age, seen: vector.seen && basisOf(vector.seen) });
      return receiptOf(trust, reading).results;
    };
    if (vector.expect === 'valid') assert.deepEqual(await check(), vector.facts ?? []);
    else await assert.rejects(check, { kind: vector.expect });
  });
}

for (const vector of cases('receipts.json')) {
  test(`receipt: ${vector.name}`, async () => {
    const trust = await trustOf(vector), checked = verifyReceipt(trust, vector.receipt ?? '');
    if (vector.expect === 'valid') assert.deepEqual(receiptOf(trust, await checked), JSON.parse(vector.receipt.trim()));
    else await assert.rejects(checked, { name: 'Refusal', kind: vector.expect });
  });
}

// Intermediate values come from functions that are no part of the API, so a copy of the module exports them.
const inner = await import(`data:text/javascript,${encodeURIComponent(`${read('../../client/web/vouch.js')}
  export { hash, representative, power, entryDigest, toNumber, fromNumber };`)}`);

/** @type {Record<string, (trust: import('../vouch.js').Trust, input: any) => any>} */
const values = {
  id: (trust) => trust.id,
  hash: (trust, { purpose, data }) => inner.hash(trust, purpose, unhex(data)),
  position: (trust, { key }) => (trust.hashed ? inner.hash(trust, 'key', unhex(key)) : unhex(key)),
  entry: (trust, { key, value, updated, next }) =>
    inner.entryDigest(trust, { key: unhex(key), value: unhex(value), time: unhex(updated), next: unhex(next) }),
  representative(trust, { digest, nonce }) {
    try {
      return inner.fromNumber(inner.representative(trust, unhex(digest), unhex(nonce)), trust.twoUniversal ? 96 : 32);
    } catch (error) {
      assert.ok(error instanceof inner.Refusal);
      return [];
    }
  },
  step(trust, { level, witness, representative }) {
    const raised = inner.power(inner.toNumber(unhex(witness)), inner.toNumber(unhex(representative)), trust.modulus);
    return inner.hash(trust, 'group', unhex(level), inner.fromNumber(raised, trust.size));
  },
};

for (const vector of cases('values.json')) {
  test(`value: ${vector.name} in ${vector.trust}`, async () => {
    const output = await values[vector.name](await trustOf(vector), vector.input);
    assert.equal(Buffer.from(output).toString('hex'), vector.output);
  });
}
