package changes_test

import (
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

// This file encodes proofs from docs/protocol.md, with none of the package's own code. It signs
// whatever it is given, so each false proof breaks one rule and no other.

type proofVector struct {
	Name   string `json:"name"`
	Trust  string `json:"trust"`
	Expect string `json:"expect"`
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
	Root   string `json:"root,omitempty"`
	Proof  []byte `json:"proof"`
}

func flipped(data []byte, at int) []byte {
	data = slices.Clone(data)
	data[at] ^= 1
	return data
}

func bigEndian(size int, n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n)[8-size:] }

func withLength(size int, s string) []byte { return append(bigEndian(size, uint64(len(s))), s...) }

// A wireNode is a part of a proof, with the hash that it stands for.
type wireNode struct {
	bytes []byte
	hash  [32]byte
}

// A wire encodes the proofs of one dictionary.
type wire struct{ *events.Signer }

var absentState = []byte{0}

func (w wire) present(value string, updated uint64) []byte {
	hash := w.Params.Hash("value", []byte(value))
	return slices.Concat([]byte{1}, hash[:], bigEndian(8, updated))
}

func wireDetail(before, after []byte, epochs ...uint64) []byte {
	detail := slices.Concat(before, after, bigEndian(2, uint64(len(epochs))))
	for _, epoch := range epochs {
		detail = append(detail, bigEndian(8, epoch)...)
	}
	return detail
}

var noValue = []byte{0}

func shownValue(value string) []byte { return append([]byte{1}, withLength(3, value)...) }

// leaf returns an open leaf, or a closed one if shown is nil.
func (w wire) leaf(position, next string, detail, shown []byte) wireNode {
	bounds := slices.Concat(withLength(2, position), withLength(2, next))
	detailHash := w.Params.Hash("change", detail)
	hash := w.Params.Hash("change-leaf", bounds, detailHash[:])
	if shown == nil {
		return wireNode{slices.Concat([]byte{2}, bounds, detailHash[:]), hash}
	}
	return wireNode{slices.Concat([]byte{3}, bounds, detail, shown), hash}
}

func (w wire) branch(left, right wireNode) wireNode {
	return wireNode{slices.Concat([]byte{1}, left.bytes, right.bytes), w.Params.Hash("change-branch", left.hash[:], right.hash[:])}
}

func pruned(n wireNode) wireNode { return wireNode{append([]byte{0}, n.hash[:]...), n.hash} }

// below returns a tree in which n has the given number of branches above it.
func (w wire) below(branches int, n wireNode) wireNode {
	for range branches {
		n = w.branch(pruned(n), n)
	}
	return n
}

func (w wire) proof(version byte, from events.Stamp, basis []byte, top wireNode) []byte {
	statement := slices.Concat([]byte{version}, bigEndian(8, from.Term), bigEndian(8, from.Epoch), top.hash[:], basis)
	return slices.Concat(statement, w.SignChanges(statement), top.bytes)
}

func proofVectors() []proofVector {
	return slices.Concat(wire{signer}.vectors(), wire{changestest.Signer("hashed", "hashed")}.vectors()[:4])
}

func (w wire) vectors() (vectors []proofVector) {
	const updated, lastTime = 1797863400200, 253402300799999
	from := events.Stamp{Term: 2, Epoch: 411}
	signBasis := func(validFor time.Duration) []byte {
		issued := time.UnixMilli(updated)
		basis := w.SignBasis(events.Basis{Stamp: events.Stamp{Term: 2, Epoch: 412}, Issued: issued, Expires: issued.Add(validFor)})
		return basis.Bytes()
	}
	basis := signBasis(10 * time.Second)
	prove := func(top wireNode) []byte { return w.proof(1, from, basis, top) }
	valid := func(name string, top wireNode) {
		vectors = append(vectors, proofVector{name, trustFile(w.Signer), "valid", "2.411", "2.412", hex.EncodeToString(top.hash[:]), prove(top)})
	}
	forged := func(name string, data []byte) {
		vectors = append(vectors, proofVector{Name: name, Trust: trustFile(w.Signer), Expect: "forged", Proof: data})
	}

	key := w.Params.Position("AAPL")
	before, after := w.present("190.00", updated-1000), w.present("191.24", updated)
	change := wireDetail(before, after, 412)
	nothing := wireDetail(absentState, absentState)
	head := w.leaf("", key, nothing, nil)
	withLeaf := func(detail, shown []byte) wireNode { return w.branch(pruned(head), w.leaf(key, "", detail, shown)) }
	tree := withLeaf(change, shownValue("191.24"))
	good := prove(tree)
	manyEpochs := func(count int) wireNode {
		return withLeaf(wireDetail(before, after, make([]uint64, count)...), noValue)
	}
	longKey := func(size int) wireNode { return w.leaf("", strings.Repeat("k", size), nothing, nil) }

	valid("a changed value", tree)
	valid("a gap before the first change", w.branch(head, pruned(w.leaf(key, "", change, nil))))
	forged("another value", flipped(good, len(good)-1))
	forged("another dictionary's proof", wire{changestest.Signer("other", "plain")}.proof(1, from, basis, tree))
	valid("a change without its value", withLeaf(change, noValue))
	valid("a closed leaf", withLeaf(change, nil))
	valid("a new key with an empty value", withLeaf(wireDetail(absentState, w.present("", updated), 412), shownValue("")))
	valid("a deletion", withLeaf(wireDetail(before, absentState, 412), noValue))
	valid("no change at all", w.leaf("", "", nothing, nil))
	valid("an open head leaf", w.leaf("", "", nothing, noValue))
	valid("no leaf", pruned(tree))
	valid("32 branches above a leaf", w.below(32, head))
	valid("1,024 epochs in a leaf", manyEpochs(1024))
	valid("a position of 1,024 bytes", longKey(1024))
	valid("the last time", withLeaf(wireDetail(before, w.present("", lastTime), 412), noValue))

	forged("no bytes", []byte{})
	forged("a statement alone", good[:changes.StatementSize])
	forged("cut short", good[:len(good)-1])
	forged("a byte left over", append(slices.Clone(good), 0))
	forged("version 2", w.proof(2, from, basis, tree))
	forged("another start than was signed", flipped(good, 16))
	forged("a bad signature on the statement", flipped(good, changes.StatementSize-1))
	forged("a bad signature on the basis", w.proof(1, from, flipped(basis, len(basis)-1), tree))
	forged("a claim as its basis", w.proof(1, from, signBasis(-2*time.Second), tree))
	forged("it starts where it ends", w.proof(1, events.Stamp{Term: 2, Epoch: 412}, basis, tree))
	forged("it starts in a later term", w.proof(1, events.Stamp{Term: 3, Epoch: 411}, basis, tree))
	forged("the nodes of another tree", prove(wireNode{head.bytes, tree.hash}))
	forged("children swapped", prove(wireNode{w.branch(w.leaf(key, "", change, nil), head).bytes, tree.hash}))
	forged("a node of kind 4", prove(wireNode{append([]byte{4}, head.bytes[1:]...), head.hash}))
	forged("a branch with no leaf below it", prove(w.branch(pruned(head), pruned(w.leaf(key, "", change, nil)))))
	forged("33 branches above a leaf", prove(w.below(33, head)))
	forged("1,025 epochs in a leaf", prove(manyEpochs(1025)))
	forged("an epoch of 2^53", prove(withLeaf(wireDetail(before, after, 1<<53), noValue)))
	forged("a position of 1,025 bytes", prove(longKey(1025)))
	forged("a time after the year 9999", prove(withLeaf(wireDetail(before, w.present("", lastTime+1), 412), noValue)))
	forged("a value for a deleted key", prove(withLeaf(wireDetail(before, absentState, 412), shownValue(""))))
	forged("the value from before the change", prove(withLeaf(change, shownValue("190.00"))))
	forged("a flag of 2", prove(withLeaf(change, []byte{2})))
	return vectors
}
