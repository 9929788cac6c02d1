// Verifies one change proof, as "Checking a change proof" in docs/protocol.md specifies. It does no I/O.

import { internals, Refusal } from '../vouch.js';

const { BASIS_SIZE, MAX_TIME, MAX_VALUE, Cursor, checkBasis, equal, hash } = internals;

/**
 * @typedef {import('../vouch.js').Bytes} Bytes
 * @typedef {import('../vouch.js').Trust} Trust
 * @typedef {{term: number, epoch: number}} Stamp
 * @typedef {{valueHash: Bytes, updated: number} | undefined} State It is undefined for an absent key.
 * @typedef {{before: State, after: State, epochs: number[], value?: Bytes}} Change
 * @typedef {{position: Bytes, next: Bytes, change?: Change}} Leaf A closed leaf has no change.
 * @typedef {{from: Stamp, basis: import('../vouch.js').Basis, root: Bytes, leaves: Leaf[]}} ChangeProof
 * @typedef {() => Promise<Bytes>} Node A node that has been read. Calling it computes its hash.
 */

export const MAX_PROOF_SIZE = 1 << 20;
const MAX_BRANCHES = 32;
const MAX_EPOCHS = 1024;
const PRUNED = 0;
const BRANCH = 1;
const OPEN_LEAF = 3;

/** @param {unknown} ok @param {string} message @returns {asserts ok} */
function need(ok, message) {
  if (!ok) throw new Refusal('forged', message);
}

/** Reads a change proof's fields, and collects its leaves. It hashes nothing until a node is called. */
class ProofReader extends Cursor {
  /** @type {Leaf[]} */
  leaves = [];

  /** @param {Trust} trust @param {Bytes} bytes */
  constructor(trust, bytes) {
    super(bytes);
    this.trust = trust;
  }

  /** @param {string} what */
  counter(what) {
    return this.number(what, 8, 0, Number.MAX_SAFE_INTEGER);
  }

  /** Returns what has been read since an offset. @param {number} offset */
  since(offset) {
    return this.bytes.subarray(offset, this.offset);
  }

  /** @param {number} branchesAbove @returns {Node} */
  node(branchesAbove) {
    need(branchesAbove <= MAX_BRANCHES, 'the tree of changes is too deep');
    const kind = this.number('the kind of a node', 1, PRUNED, OPEN_LEAF);
    if (kind === PRUNED) return this.givenHash();
    if (kind === BRANCH) return this.branch(branchesAbove);
    return this.leaf(kind === OPEN_LEAF);
  }

  /** @returns {Node} */
  givenHash() {
    const given = this.take(32);
    return async () => given;
  }

  /** @param {number} branchesAbove @returns {Node} */
  branch(branchesAbove) {
    const leavesBefore = this.leaves.length;
    const left = this.node(branchesAbove + 1);
    const right = this.node(branchesAbove + 1);
    need(this.leaves.length > leavesBefore, 'a branch has no leaf below it');
    return async () => hash(this.trust, 'change-branch', ...await Promise.all([left(), right()]));
  }

  /** @param {boolean} isOpen @returns {Node} */
  leaf(isOpen) {
    const start = this.offset;
    /** @type {Leaf} */
    const leaf = { position: this.key(), next: this.key() };
    const bounds = this.since(start);
    const detailHash = isOpen ? this.detail(leaf) : this.givenHash();
    this.leaves.push(leaf);
    return async () => hash(this.trust, 'change-leaf', bounds, await detailHash());
  }

  /** Reads an open leaf's change. @param {Leaf} leaf @returns {Node} */
  detail(leaf) {
    const start = this.offset;
    const before = this.state();
    const after = this.state();
    const count = this.number('the number of epochs', 2, 0, MAX_EPOCHS);
    const epochs = Array.from({ length: count }, () => this.counter('an epoch'));
    const detail = this.since(start);
    const value = this.flag() ? this.take(this.number('the length of a value', 3, 0, MAX_VALUE)) : undefined;
    leaf.change = { before, after, epochs, value };
    return async () => {
      if (value) need(after && equal(after.valueHash, await hash(this.trust, 'value', value)), 'a value is not the one that was signed');
      return hash(this.trust, 'change', detail);
    };
  }

  /** @returns {State} */
  state() {
    if (!this.flag()) return undefined;
    return { valueHash: this.take(32), updated: this.number('the time of an update', 8, 0, MAX_TIME) };
  }
}

/**
 * Checks a change proof, without judging its age. What its leaves say about a question is for a Chain to find.
 * @param {Trust} trust @param {Bytes} proof @returns {Promise<ChangeProof>}
 */
export async function verifyChanges(trust, proof) {
  need(proof.length <= MAX_PROOF_SIZE, 'the change proof is too large');
  // The proof is copied, so that the caller's buffer cannot change between check and use.
  const reader = new ProofReader(trust, new Uint8Array(proof));
  reader.number('the format version', 1, 1, 1);
  const from = { term: reader.counter('the term'), epoch: reader.counter('the epoch') };
  const root = reader.take(32);
  const basisBytes = reader.take(BASIS_SIZE).slice(); // a basis outlives its proof
  const signed = reader.since(0);
  const signature = reader.take(64);
  const topHash = reader.node(0);
  need(reader.atEnd, 'bytes follow the change proof');

  const message = await hash(trust, 'changes', signed);
  need(await crypto.subtle.verify('Ed25519', trust.publisher, signature, message), 'the publisher did not sign this change statement');
  const basis = await checkBasis(trust, basisBytes);
  need(from.term <= basis.term && from.epoch < basis.epoch, 'the change statement does not end after it begins');
  need(equal(await topHash(), root), 'the changes do not lead to the signed root');
  return { from, basis, root, leaves: reader.leaves };
}
