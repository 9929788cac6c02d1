import assert from 'node:assert/strict';
import { test } from 'node:test';
import { judge, judgeValue, loadTrust, receiptOf, Session, verifyAnswers, verifyReceipt } from '../vouch.js';
import { basisOf, cases, questionOf, read, unbase64 } from './vectors.js';

const trust = await loadTrust(read('trust-main.json'));
const answers = cases('answers.json');

/** Returns a vector as a gateway would send it. @param {string} name */
async function served(name) {
  const vector = answers.find((v) => v.name === name), question = questionOf(vector);
  const reading = await verifyAnswers(trust, question, vector.answers.map(unbase64));
  return { vector, question, reading, receipt: JSON.stringify(receiptOf(trust, reading)), now: () => vector.now };
}

test('a change to any byte of an answer is refused', async () => {
  const { question, reading: { answers: [answer] } } = await served('depth 1: absent');
  for (let i = 0; i < answer.length; i++) {
    const altered = answer.with(i, answer[i] ^ (1 << (i % 8)));
    await assert.rejects(verifyAnswers(trust, question, [altered]), { kind: 'forged' }, `byte ${i}`);
  }
});

test('a good receipt for another question is refused', async () => {
  const { receipt } = await served('absent');
  await verifyReceipt(trust, receipt);
  for (const question of [{ keys: ['AAPL'] }, { prefix: 'NO' }]) {
    await assert.rejects(verifyReceipt(trust, receipt, question), { kind: 'forged' });
  }
});

test('the head entry does not prove the empty key present', async () => {
  const { reading } = await served('dictionary of 0 keys: one key');
  await assert.rejects(verifyAnswers(trust, { keys: [''] }, reading.answers), /1 to 1,024 bytes/);
});

test('a prefix stands for its range, and is left as it was', async () => {
  const prefix = Buffer.from('BRK');
  const { facts } = await verifyReceipt(trust, (await served('range of a prefix')).receipt, { prefix });
  assert.deepEqual(facts.map(({ key }) => Buffer.from(key).toString()), ['BRK.B', 'BRK/A']);
  assert.equal(prefix.toString(), 'BRK');
  await verifyReceipt(trust, (await served('empty range above all keys')).receipt, { prefix: Uint8Array.of(255, 255) });
});

test('a value is too old from the moment that it reaches its age, and an absence never is', async () => {
  const [fact] = (await served('present')).reading.facts;
  assert.ok(fact.present);
  const now = fact.updated + 5000;
  judgeValue(fact, { now: now - 1, maxValueAge: 5000 });
  judgeValue(fact, { now, maxValueAge: 0 });
  judgeValue((await served('absent')).reading.facts[0], { now, maxValueAge: 1 });
  assert.throws(() => judgeValue(fact, { now, maxValueAge: 5000 }), { kind: 'too-old' });
  assert.throws(() => judgeValue(fact, { now, maxValueAge: /** @type {any} */ ('5000') }), TypeError);
});

test('a session judges rollback by what it had seen when it asked', async () => {
  const { vector, question, receipt, now } = await served('an earlier epoch than seen');
  const session = new Session(trust, { now }), askedEarlier = session.expect(question), later = basisOf(vector.seen);
  session.seen = later;
  await askedEarlier(receipt);
  assert.equal(session.seen, later);
  await assert.rejects(session.expect(question)(receipt), { kind: 'rolled-back' });
});

test('a stream may not go back', async () => {
  const { question, reading, receipt, now } = await served('later pages from an idle epoch');
  const first = basisOf(Buffer.from(reading.answers[0]).toString('base64'));
  // The last page's basis signs the same root in a later epoch, so it can stand for the first page's.
  const pages = reading.answers.map((page) => page.slice());
  pages[0].set(reading.answers[pages.length - 1].subarray(0, 195));
  const later = await verifyAnswers(trust, question, pages);
  assert.ok(later.basis.epoch > first.epoch);

  const session = new Session(trust, { now: () => Math.max(now(), later.basis.issued) }), check = session.expect(question);
  await check(receipt);
  await check(JSON.stringify(receiptOf(trust, later)));
  assert.equal(session.seen?.epoch, later.basis.epoch);
  await assert.rejects(check(receipt), { kind: 'rolled-back' });
});

test('a fork is reported with both bases, even between answers in flight together', async () => {
  const { vector, question, reading, receipt, now } = await served('another root for the epoch seen');
  const session = new Session(trust, { now }), check = session.expect(question);
  session.seen = basisOf(vector.seen);
  await assert.rejects(check(receipt), { kind: 'fork', evidence: [session.seen, reading.basis] });
});

test('a session does not remember a basis that it refused', async () => {
  const { question, reading, receipt } = await served('present');
  const session = new Session(trust, { maxAge: 100, now: () => reading.basis.issued + 100 });
  await assert.rejects(session.expect(question)(receipt), { kind: 'expired' });
  assert.equal(session.seen, undefined);
});

test('a damaged trust file is malformed', async () => {
  const good = JSON.parse(read('trust-main.json'));
  await loadTrust(`\uFEFF${JSON.stringify(good)}`);
  const damages = [
    { version: 2 }, { extra: 1 }, { name: 'a b' }, { representatives: 'other' }, { key_order: null },
    { publisher_key: 'AAAA' }, { modulus: good.publisher_key }, { base: good.modulus }, { base: '*' },
    ...Object.keys(good).map((field) => ({ [field]: undefined })),
  ];
  for (const damage of damages) {
    await assert.rejects(loadTrust(JSON.stringify({ ...good, ...damage })), { kind: 'malformed' }, Object.keys(damage)[0]);
  }
});

test('a time that is not a number is an error, and never turns a check off', async () => {
  const { reading: { basis } } = await served('present');
  for (const bad of /** @type {any[]} */ (['100', '', NaN, -1, [100], true])) {
    assert.throws(() => judge(basis, { now: basis.issued + 200, maxAge: bad }), TypeError);
    assert.throws(() => judge(basis, { now: bad }), TypeError);
    assert.throws(() => new Session(trust, { maxAge: bad }), TypeError);
  }
  judge(basis, { now: basis.issued + 200, maxAge: undefined });
});

test('a partial range is accepted with its next key, unless it must be whole', async () => {
  const receipts = cases('receipts.json');
  const receiptNamed = (/** @type {string} */ name) => receipts.find((v) => v.name === name).receipt;
  const partial = receiptNamed('unfinished range');
  assert.ok((await verifyReceipt(trust, partial)).next);
  await assert.rejects(verifyReceipt(trust, partial, undefined, { whole: true }), { kind: 'partial' });
  await verifyReceipt(trust, receiptNamed('range in pages'), undefined, { whole: true });
  await verifyReceipt(trust, receiptNamed('present and absent'), undefined, { whole: true });
});

/** Returns a false page of all keys, which takes 1,001 exponentiations to refute. @param {Uint8Array} basis */
function costlyForgery(basis) {
  const key = (/** @type {number} */ i) => (i === 0 || i > 1000 ? [0, 0] : [0, 2, i >> 8, i & 255]);
  const zeros = (/** @type {number} */ size) => Array(size).fill(0);
  const entries = Array.from({ length: 1001 }, (_, i) => {
    const value = i === 0 ? [0, ...zeros(32)] : [1, ...zeros(3)];
    return [...key(i), ...value, ...zeros(8), ...key(i + 1), 0, 0, 0, 1];
  });
  const count = [1001 >> 8, 1001 & 255];
  return Uint8Array.from([...basis, 0, ...count, ...entries.flat(), 1, 0, 1, ...count, 0]);
}

test('a signal stops a check in the middle of a step', async (t) => {
  const { reading } = await served('present');
  const controller = new AbortController();
  const throwIfAborted = controller.signal.throwIfAborted.bind(controller.signal);
  // A timer can fire only if the check lets other tasks run.
  const polled = t.mock.method(controller.signal, 'throwIfAborted', () => {
    if (polled.mock.callCount() === 5) setTimeout(() => controller.abort());
    throwIfAborted();
  });
  const checking = verifyAnswers(trust, {}, [costlyForgery(reading.basis.bytes)], { signal: controller.signal });
  await assert.rejects(checking, { name: 'AbortError' });
  assert.ok(polled.mock.callCount() < 500);
});

test('a receipt that misstates its answers is refused before any exponentiation', async () => {
  const { reading, receipt } = await served('range of everything');
  const answers = [Buffer.from(costlyForgery(reading.basis.bytes)).toString('base64')];
  await assert.rejects(verifyReceipt(trust, JSON.stringify({ ...JSON.parse(receipt), answers })), /states something other/);
});

test('a file may be given as bytes, which must be UTF-8', async () => {
  const { receipt } = await served('absent');
  await verifyReceipt(trust, Buffer.from(receipt));
  await assert.rejects(verifyReceipt(trust, Buffer.from(receipt.replace('NOSUCH', 'NOSUCH\xff'), 'latin1')), { kind: 'malformed' });
});
