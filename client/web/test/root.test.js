import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Gateway } from '../lib/gateway.js';
import { loadRoot, RootSession, verifyUnderRoot } from '../lib/root.js';
import { judge, Refusal } from '../vouch.js';
import { cases, unbase64, unhex } from './vectors.js';

/** Returns 'valid', or the kind of a refusal. @param {Promise<unknown>} pending */
const verdictOf = (pending) => pending.then(() => 'valid', (error) => (error instanceof Refusal ? error.kind : Promise.reject(error)));

// It asks no mirror, as these tests make their own offers.
class SilentSession extends RootSession {
  /** @override */
  async update() {}
}
const unused = new Gateway(['http://mirror.invalid']);

for (const vector of cases('delegations/roots.json')) {
  test(`root file: ${vector.name}`, async () => {
    assert.equal(await verdictOf(loadRoot(vector.root)) === 'valid' ? 'valid' : 'refused', vector.expect);
  });
}

for (const vector of cases('delegations/offers.json')) {
  test(`offer: ${vector.name}`, async () => {
    const session = new SilentSession(await loadRoot(vector.root), unused);
    const isTaken = await verdictOf(session.offer(vector.offered.map(unbase64))) === 'valid';
    const isFresh = vector.now < (session.trust.delegation?.expires ?? 0);
    assert.equal(isTaken ? ['expired', 'valid'][Number(isFresh)] : 'refused', vector.expect);
    assert.equal(session.root.newest.number, vector.number);
    assert.deepEqual(session.trust.id, unhex(vector.id));
  });
}

const receipts = cases('delegations/receipts.json');
for (const vector of [...receipts, ...cases('history/delegated.json')]) {
  test(`receipt under a root: ${vector.name}`, async () => {
    const root = await loadRoot(vector.root);
    assert.equal(await verdictOf(verifyUnderRoot(root, vector.receipt)), vector.expect);
    if (vector.expect === 'compromised') assert.ok((await verifyUnderRoot(root, vector.receipt, { allowCompromised: true })).compromised);
  });
}

/** @param {string} name */
const receiptNamed = (name) => receipts.find((vector) => vector.name === name);

test('an accepted answer expires with its delegation, is renewed with it, and ends at a rotation', async () => {
  const { root, receipt } = receiptNamed('just before the expiry');
  const later = JSON.parse(receiptNamed('of an earlier generation').root).delegations.map(unbase64);
  let now = Date.parse(JSON.parse(receipt).issued);
  const kept = /** @type {string[]} */ ([]);
  const session = new SilentSession(await loadRoot(root), unused, { now: () => now, onChange: (next) => kept.push(JSON.stringify(next)) });
  const ask = () => session.expect({ keys: ['AAPL'] })(receipt);
  const { basis } = await ask();

  now++;
  assert.equal(await verdictOf(ask()), 'expired');
  await session.offer(later.slice(0, 2));
  await ask();

  await session.offer(later);
  assert.throws(() => judge(basis, { now }), { kind: 'expired' });
  assert.equal(await verdictOf(ask()), 'forged');
  session.remember(basis);
  assert.equal(session.seen, undefined);
  assert.equal((await loadRoot(root, kept.at(-1))).newest.number, later.length);
});
