package changes

import (
	"encoding/binary"
	"sort"

	"github.com/vouch/vouch/accumulator/proof"
)

// A Tree is the Merkle tree over the changes of one statement. Its first leaf is the
// head, which has the empty position and stands for no change. It is immutable.
type Tree struct {
	params *proof.Params
	leaves []Change
	// levels[0] holds the leaves' hashes, and each later level the hashes of pairs
	// from the one before. A last hash that has no partner moves up unchanged.
	levels    [][][32]byte
	hasValues bool
	bytes     int
}

// NewEpochTree returns the tree of one epoch's changes, which must be in order.
func NewEpochTree(params *proof.Params, epoch uint64, changes []Change) *Tree {
	leaves := append(make([]Change, 1, 1+len(changes)), changes...)
	epochs := []uint64{epoch}
	for i := 1; i < len(leaves); i++ {
		leaves[i].Epochs = epochs
	}
	return newTree(params, leaves, true)
}

// NewSpanTree returns the tree of all the changes in the trees of consecutive epochs.
func NewSpanTree(params *proof.Params, epochs []*Tree) *Tree {
	lists := make([][]Change, len(epochs))
	for i, t := range epochs {
		lists[i] = t.Changes()
	}
	return newTree(params, spanLeaves(lists), false)
}

func spanLeaves(epochs [][]Change) []Change { return append([]Change{{}}, merge(epochs)...) }

func newTree(params *proof.Params, leaves []Change, hasValues bool) *Tree {
	const leafOverhead = 224 // a Change, and its two hashes in levels
	t := &Tree{params: params, leaves: leaves, hasValues: hasValues}
	level := make([][32]byte, len(leaves))
	for i := range leaves {
		leaf := &leaves[i]
		level[i] = t.leafHash(i)
		t.bytes += leafOverhead + len(leaf.Position) + len(leaf.Value) + 8*len(leaf.Epochs)
	}
	t.levels = append(t.levels, level)
	t.addUpperLevels()
	return t
}

func (t *Tree) leafHash(i int) [32]byte {
	leaf := &t.leaves[i]
	return leafHash(t.params, leaf.Position, t.next(i), detailHash(t.params, leaf))
}

func (t *Tree) addUpperLevels() {
	level := t.levels[len(t.levels)-1]
	for len(level) > 1 {
		level = levelAbove(t.params, level)
		t.levels = append(t.levels, level)
	}
}

func levelAbove(params *proof.Params, level [][32]byte) [][32]byte {
	above := make([][32]byte, (len(level)+1)/2)
	for i := range above {
		above[i] = level[2*i]
		if 2*i+1 < len(level) {
			above[i] = branchHash(params, level[2*i], level[2*i+1])
		}
	}
	return above
}

// appendDetail encodes what a leaf says about its own key.
func appendDetail(b []byte, c *Change) []byte {
	b = appendState(b, c.Before)
	b = appendState(b, c.After)
	b = binary.BigEndian.AppendUint16(b, uint16(len(c.Epochs)))
	for _, epoch := range c.Epochs {
		b = binary.BigEndian.AppendUint64(b, epoch)
	}
	return b
}

func detailHash(params *proof.Params, c *Change) [32]byte {
	return params.Hash("change", appendDetail(make([]byte, 0, 128), c))
}

func leafHash(params *proof.Params, position, next string, detail [32]byte) [32]byte {
	b := appendString(make([]byte, 0, 128), position)
	b = appendString(b, next)
	return params.Hash("change-leaf", append(b, detail[:]...))
}

func branchHash(params *proof.Params, left, right [32]byte) [32]byte {
	return params.Hash("change-branch", left[:], right[:])
}

// Root returns the hash that a statement signs.
func (t *Tree) Root() [32]byte { return t.levels[len(t.levels)-1][0] }

// Changes returns the changes in order of position. The caller must not alter them.
func (t *Tree) Changes() []Change { return t.leaves[1:] }

// Bytes returns roughly how much memory the tree holds on to.
func (t *Tree) Bytes() int { return t.bytes }

// next returns the position of the leaf after leaf i, or "" after the last.
func (t *Tree) next(i int) string {
	if i+1 == len(t.leaves) {
		return ""
	}
	return t.leaves[i+1].Position
}

// covering returns the index of the last leaf whose position is at most the given one.
func (t *Tree) covering(position string) int {
	return sort.Search(len(t.leaves), func(i int) bool { return t.leaves[i].Position > position }) - 1
}

// Touches reports whether any key that q asks about has changed.
func (t *Tree) Touches(q *proof.Question) bool {
	position, more := firstAsked(q, "")
	for more {
		i := t.covering(position)
		if t.leaves[i].Position == position {
			return true
		}
		position, more = askedAfter(q, t.next(i))
	}
	return false
}
