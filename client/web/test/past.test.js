import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readHistory, readPast, verifyPast } from '../lib/past.js';
import { Session, textOf, verifyReceipt } from '../vouch.js';
import { cases, trustOf } from './vectors.js';

const vectors = cases('history/receipts.json');

/** @param {string} name @returns {string} */
const receiptNamed = (name) => vectors.find((vector) => vector.name === name).receipt;

for (const vector of vectors) {
  test(`receipt of the past: ${vector.name}`, async () => {
    const checked = verifyPast(await trustOf(vector), vector.receipt);
    if (vector.expect !== 'valid') return assert.rejects(checked, { name: 'Refusal', kind: vector.expect });
    const { basis, until, history } = await checked;
    const stated = JSON.parse(vector.receipt);
    assert.deepEqual([basis.epoch, until], [stated.epoch, Date.parse(stated.past.until)]);
    assert.deepEqual(
      history?.changes.map(({ fact, basis: { epoch } }) => [epoch, fact.present ? textOf(fact.value) : undefined]),
      stated.history?.changes.map((/** @type {any} */ { epoch, value }) => [epoch, value]),
    );
  });
}

const trust = await trustOf(vectors[0]);
const receipt = receiptNamed('a value by epoch');
const { head } = await verifyPast(trust, receipt);

/** A gateway that sends the given receipts in turn. @param {string[]} receipts @returns {any} */
function gatewayOf(...receipts) {
  const next = async () => receipts.shift();
  return { past: next, history: next };
}

test('a receipt of the past is no receipt of the present', async () => {
  await assert.rejects(verifyReceipt(trust, receipt), { kind: 'malformed' });
});

test('a live reader takes only the moment and the keys that it asked about', async () => {
  const session = new Session(trust, { now: () => head.issued });
  const read = (/** @type {string} */ key, /** @type {number} */ epoch) => readPast(session, gatewayOf(receipt), { keys: [key] }, { epoch });
  assert.equal((await read('A', 10)).basis.epoch, 10);
  assert.equal(session.seen, undefined);
  await assert.rejects(read('A', 9), { kind: 'forged' });
  await assert.rejects(read('B', 10), { kind: 'forged' });
});

test('a live reader needs a fresh head of the latest term', async () => {
  /** @param {number} now @param {object} [seen] */
  const read = (now, seen) => {
    const session = new Session(trust, { now: () => now });
    session.seen = seen && { ...head, ...seen };
    return readPast(session, gatewayOf(receipt), { keys: ['A'] }, { epoch: 10 });
  };
  await read(head.issued, { epoch: head.epoch + 5 });
  await assert.rejects(read(head.expires), { kind: 'expired' });
  await assert.rejects(read(head.issued, { term: head.term + 1, epoch: 1 }), { kind: 'rolled-back' });
});

test('a history goes on from page to page, and ends only where it was asked to', async () => {
  const session = new Session(trust, { now: () => head.issued });
  /** @param {number} after @param {number} until @param {string[]} names */
  const read = async (after, until, ...names) => {
    const epochs = [];
    const pages = readHistory(session, gatewayOf(...names.map(receiptNamed)), 'A', { after: { epoch: after }, until: { epoch: until } });
    for await (const { history } of pages) epochs.push(...history.changes.map(({ basis }) => basis.epoch));
    return epochs;
  };
  const first = 'a history of single epochs';
  assert.deepEqual(await read(1, 5, first, 'the last epoch of a span'), [3]);
  await assert.rejects(read(1, 5, first, 'a history that starts within a span'), { kind: 'forged' });
  await assert.rejects(read(1, 3, first), { kind: 'forged' });
  await assert.rejects(read(3, 5, 'a history of no epoch'), { kind: 'forged' });
  await assert.rejects(read(10, 11, 'a value by epoch'), { kind: 'forged' });
});
