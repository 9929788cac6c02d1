// Verifies receipts of the past, and reads history through gateways, as "The past" in docs/protocol.md specifies.

import { internals, judge, Refusal, verifyReceipt } from '../vouch.js';
import { Chain } from './chain.js';
import { verifyChanges } from './changes.js';

const {
  BASIS_SIZE, MAX_TIME, RECEIPT_SHAPE, Cursor, compareBases, equal, formatTime, fromBase64, hash, isClaim, openBasis, parseFile, rowOf, sameJSON,
} = internals;

/**
 * @typedef {import('../vouch.js').Basis} Basis
 * @typedef {import('../vouch.js').Bytes} Bytes
 * @typedef {import('../vouch.js').Trust} Trust
 * @typedef {{time: number} | {epoch: number}} Moment A time is in milliseconds.
 * @typedef {{previous: Basis, claim: Basis}} Takeover
 * @typedef {{next: Basis, bodyHash: Bytes, head: Basis, takeovers: Takeover[]}} Evidence
 * @typedef {{fact: import('../vouch.js').Fact, basis: Basis}} KeyChange
 * @typedef {{until: Moment, changes: KeyChange[], complete: Basis}} History
 *   Every change to one key after the reading's state. `complete` is the basis that reaches `until`.
 * @typedef {import('../vouch.js').Reading & {at: Moment, until: number, head: Basis, history?: History}} PastReading
 *   The state that was in force at `at`, and until the time `until`. No takeover had abandoned it as of `head`.
 * @typedef {import('../vouch.js').Options & {question?: import('../vouch.js').Question, at?: Moment}} PastOptions
 *   With a question or a moment, the receipt must be about that one.
 */

const MAX_TAKEOVERS = 1024;
const LOG_HASH_AT = 97;
const SIGNED_SIZE = 131;
const MISSTATED = 'the receipt states something other than what it proves';

const MOMENT_SHAPE = { time: 'string', epoch: 'number' };
/** The shape of a receipt of any kind. */
export const SHAPE = {
  ...RECEIPT_SHAPE,
  past: { at: MOMENT_SHAPE, until: 'string', head: { term: 'number', epoch: 'number', issued: 'string' }, evidence: 'base64' },
  history: { until: MOMENT_SHAPE, changes: [{ ...RECEIPT_SHAPE.results[0], epoch: 'number', issued: 'string' }], proofs: ['base64'] },
};

/** @param {unknown} ok @param {string} message @returns {asserts ok} */
function need(ok, message) {
  if (!ok) throw new Refusal('forged', message);
}

// Moments

/** Reports whether a moment comes before an epoch. @param {Moment} moment @param {Basis} basis */
const precedes = (moment, basis) => ('time' in moment ? moment.time < basis.issued : moment.epoch < basis.epoch);

/** Several epochs may share a millisecond, so only a later one shows that all of a time's have come. @param {Basis} basis @param {Moment} until */
const reaches = (basis, until) => precedes(until, basis) || ('epoch' in until && until.epoch === basis.epoch);

/** @param {Moment} moment */
const momentField = (moment) => ('time' in moment ? { time: formatTime(moment.time) } : { epoch: moment.epoch });

/** It is lenient, as the whole receipt is then compared with the one that its proofs give. @param {any} field @returns {Moment} */
function momentOf(field = {}) {
  if ('epoch' in field) return { epoch: field.epoch };
  const time = Date.parse(field.time);
  need(time >= 0 && time <= MAX_TIME, 'a moment has neither a time nor an epoch');
  return { time };
}

// Evidence

/** @param {Basis} a @param {Basis} b */
const sameBasis = (a, b) => equal(a.bytes.subarray(0, SIGNED_SIZE), b.bytes.subarray(0, SIGNED_SIZE));

/** Reports whether `next` comes right after `previous`. @param {Trust} trust @param {Basis} previous @param {Bytes} bodyHash @param {Basis} next */
async function links(trust, previous, bodyHash, next) {
  const logHash = next.bytes.subarray(LOG_HASH_AT, LOG_HASH_AT + 32);
  return next.epoch === previous.epoch + 1 && equal(logHash, await hash(trust, 'log', bodyHash, previous.bytes));
}

/** Checks the signatures, and each takeover by itself. @param {Trust} trust @param {Bytes} bytes @returns {Promise<Evidence>} */
async function openEvidence(trust, bytes) {
  const cursor = new Cursor(bytes);
  const basis = () => openBasis(trust, cursor.take(BASIS_SIZE));
  cursor.number('the format version', 1, 1, 1);
  const next = await basis();
  const bodyHash = cursor.take(32);
  const head = await basis();
  const takeovers = [];
  for (let count = cursor.number('the number of takeovers', 2, 0, MAX_TAKEOVERS); count > 0; count--) {
    const previous = await basis();
    const claimHash = cursor.take(32);
    const claim = await basis();
    const follows = isClaim(claim) && claim.term > previous.term && await links(trust, previous, claimHash, claim);
    need(follows, `epoch ${claim.epoch} is not a claim that follows epoch ${previous.epoch}`);
    takeovers.push({ previous, claim });
  }
  need(cursor.atEnd, 'bytes follow the evidence');
  return { next, bodyHash, head, takeovers };
}

/** Reports whether an epoch is in the head's term, or is one that the head builds on. @param {Evidence} evidence @param {Basis} basis */
function keeps({ head, takeovers }, { term, epoch }) {
  return term === head.term || takeovers.some(({ previous }) => previous.term === term && epoch <= previous.epoch);
}

/** @param {Trust} trust @param {Evidence} evidence @param {Basis} basis @param {Moment} at */
async function checkInForce(trust, evidence, basis, at) {
  const { next, bodyHash, head, takeovers } = evidence;
  need(!isClaim(next) && !isClaim(head), 'a basis is only a claim to take over, which proves nothing');
  let reached = { term: basis.term, epoch: 0 };
  for (const { previous, claim } of takeovers) {
    need(previous.term === reached.term && previous.epoch >= reached.epoch, `a takeover does not go on from term ${reached.term}`);
    reached = claim;
  }
  need(head.term === reached.term && head.epoch > reached.epoch, `nothing leads from term ${reached.term} to the head's`);

  let beforeNext = basis;
  for (const { previous, claim } of takeovers) {
    if (!sameBasis(previous, beforeNext)) break;
    beforeNext = claim;
  }
  need(await links(trust, beforeNext, bodyHash, next), `epoch ${next.epoch} is not the next after epoch ${basis.epoch}`);
  need(keeps(evidence, next), `a takeover abandoned epoch ${next.epoch}`);
  need(compareBases(next, head) <= 0, 'the head comes before the next epoch');
  need(!precedes(at, basis) && precedes(at, next), `epoch ${basis.epoch} was not the one in force at that moment`);
}

// Histories

/**
 * Returns the changes that some proofs give, and the basis up to which they are complete. Each proof must be needed.
 * @param {Trust} trust @param {import('../vouch.js').Reading} start @param {Evidence} evidence @param {Moment} until
 * @param {string[]} proofs @param {AbortSignal} [signal]
 */
async function replay(trust, start, evidence, until, proofs, signal) {
  need(!start.range && start.facts.length === 1, 'a history must start from the past state of one key');
  const chain = await Chain.from(trust, start);
  const changes = /** @type {KeyChange[]} */ ([]);
  let proven = start.basis;
  for (const text of proofs) {
    signal?.throwIfAborted();
    need(!reaches(proven, until), 'a change proof follows the end of the history');
    const proof = await verifyChanges(trust, fromBase64(text));
    const { basis } = proof;
    need(basis.term > evidence.head.term || keeps(evidence, basis), `a takeover abandoned epoch ${basis.epoch}`);
    const step = chain.add(proof);
    need(step.outcome === 'lone' || step.outcome === 'renewed', 'a change is missing, or a change proof is not needed');
    if (!precedes(until, basis)) changes.push(...step.changes.map((fact) => ({ fact, basis })));
    if (step.outcome === 'renewed' && compareBases(chain.last, basis) === 0) proven = basis;
  }
  need(reaches(proven, until), `the change proofs are complete only up to epoch ${proven.epoch}`);
  return { changes, complete: proven };
}

/**
 * Checks the receipt of a past state, or of a key's history, without judging the age of its head.
 * @param {Trust} trust @param {import('../vouch.js').File} file @param {PastOptions} [options] @returns {Promise<PastReading>}
 */
export async function verifyPast(trust, file, options = {}) {
  const { past, history, ...ordinary } = parseFile(file, SHAPE).fields;
  need(past, 'the receipt is not of the past');
  const at = options.at ?? momentOf(past.at);
  const evidence = await openEvidence(trust, fromBase64(past.evidence ?? ''));
  const reading = await verifyReceipt(trust, JSON.stringify(ordinary), options.question, options);
  await checkInForce(trust, evidence, reading.basis, at);
  const { next, head } = evidence;
  const headField = { term: head.term, epoch: head.epoch, issued: formatTime(head.issued) };
  need(sameJSON({ at: momentField(at), until: formatTime(next.issued), head: headField, evidence: past.evidence }, past), MISSTATED);
  const state = { ...reading, at, until: next.issued, head };
  if (!history) return state;

  const until = momentOf(history.until);
  const proofs = history.proofs ?? [];
  const { changes, complete } = await replay(trust, reading, evidence, until, proofs, options.signal);
  const rows = changes.map(({ fact, basis }) => ({ ...rowOf(fact), epoch: basis.epoch, issued: formatTime(basis.issued) }));
  need(sameJSON({ until: momentField(until), changes: rows, proofs }, history), MISSTATED);
  return { ...state, history: { until, changes, complete } };
}

// Live reading

/**
 * Checks a receipt that a gateway has just sent. Only a fresh head shows that no takeover has abandoned its
 * epochs. What the session has seen does not change.
 * @param {import('../vouch.js').Session} session @param {() => Promise<string>} ask @param {PastOptions} options
 */
async function accept(session, ask, options) {
  const { seen } = session;
  const receipt = await ask();
  const reading = await verifyPast(session.trust, receipt, options);
  const { head } = reading;
  // Any fresh epoch of the latest term will do, though it can still show a fork.
  const isEarlierInTerm = seen?.term === head.term && head.epoch < seen.epoch;
  judge(head, { now: session.options.now?.(), maxAge: session.options.maxAge, seen: isEarlierInTerm ? undefined : seen });
  return { ...reading, receipt };
}

/**
 * Returns the verified state at a past moment, with the text of its receipt.
 * @param {import('../vouch.js').Session} session @param {import('./gateway.js').Gateway} gateway
 * @param {import('./gateway.js').Question} question @param {Moment} at @param {import('../vouch.js').Options} [options]
 */
export function readPast(session, gateway, question, at, options = {}) {
  const signal = options.signal ?? new AbortController().signal;
  return accept(session, () => gateway.past(question, at, signal), { ...options, question, at });
}

/**
 * Yields a key's verified history, a page at a time. Each page starts from the state at which the one before ended.
 * Without `after`, the mirror chooses the start. Without `until`, the history ends at a fresh epoch.
 * @param {import('../vouch.js').Session} session @param {import('./gateway.js').Gateway} gateway @param {import('../vouch.js').Key} key
 * @param {{after?: Moment, until?: Moment, signal?: AbortSignal}} [options]
 * @returns {AsyncGenerator<PastReading & {history: History, receipt: string}>}
 */
export async function* readHistory(session, gateway, key, { after, until, signal = new AbortController().signal } = {}) {
  for (;;) {
    const page = await accept(session, () => gateway.history(key, after, until, signal), { question: { keys: [key] }, at: after, signal });
    const { history } = page;
    need(history, 'the receipt holds no history');
    until ??= { epoch: page.head.epoch };
    const end = history.until;
    const isLast = sameJSON(end, until);
    const isShorter = 'epoch' in end && end.epoch > page.basis.epoch && !('epoch' in until && until.epoch < end.epoch);
    need(isLast || isShorter, 'the history does not end where it was asked to');
    const last = until;
    need(!history.changes.some(({ basis }) => precedes(last, basis)), 'the history goes beyond its end');
    yield { ...page, history };
    if (isLast) return;
    after = end;
  }
}
