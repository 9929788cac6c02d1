package changes

import (
	"errors"
	"slices"
	"sort"

	"github.com/vouch/vouch/accumulator/proof"
)

// An Outline is the upper part of a span's [Tree]. It divides the leaves into parts, and lets
// whoever has stored it prove a few keys from only the changes in their parts.
type Outline struct {
	Leaves int
	Starts []string   // the first position of each part
	Hashes [][32]byte // of each part
}

const (
	partHeight = 6
	// PartLeaves is the number of leaves in each part of an outline but the last.
	PartLeaves = 1 << partHeight
)

// NewOutline returns the outline of a span, given each epoch's changes with their Epochs
// filled in. A span that is too small to divide gets the zero Outline.
func NewOutline(params *proof.Params, epochs [][]Change) Outline {
	leaves := spanLeaves(epochs)
	if len(leaves) <= PartLeaves {
		return Outline{}
	}
	o := Outline{Leaves: len(leaves), Hashes: newTree(params, leaves, false).levels[partHeight]}
	for part := range slices.Chunk(leaves, PartLeaves) {
		o.Starts = append(o.Starts, part[0].Position)
	}
	return o
}

// Needs returns a test of whether the changes to a position are needed to answer q.
func (o *Outline) Needs(q *proof.Question) func(position string) bool {
	if o.Leaves == 0 {
		return func(string) bool { return true }
	}
	needed := o.neededParts(q)
	return func(position string) bool { return needed[o.partOf(position)] }
}

func (o *Outline) partOf(position string) int {
	return max(sort.Search(len(o.Starts), func(i int) bool { return o.Starts[i] > position })-1, 0)
}

func (o *Outline) neededParts(q *proof.Question) []bool {
	needed := make([]bool, len(o.Starts))
	position, more := firstAsked(q, "")
	for more {
		part := o.partOf(position)
		needed[part] = true
		if part+1 == len(o.Starts) {
			break
		}
		position, more = firstAsked(q, o.Starts[part+1])
	}
	return needed
}

var errOutline = errors.New("the changes do not fit the span's outline")

// Tree returns a tree that has the span's root and can prove q, but no other question. It is
// given those of each epoch's changes that [Outline.Needs], with their Epochs filled in.
func (o *Outline) Tree(params *proof.Params, q *proof.Question, epochs [][]Change) (*Tree, error) {
	known := spanLeaves(epochs)
	if o.Leaves == 0 {
		return newTree(params, known, false), nil
	}
	if len(o.Starts) != (o.Leaves+PartLeaves-1)/PartLeaves || len(o.Hashes) != len(o.Starts) {
		return nil, errOutline
	}
	needed := o.neededParts(q)
	if !needed[0] {
		known = known[1:] // without the head
	}
	t := &Tree{params: params, leaves: make([]Change, o.Leaves)}
	for part := range o.Starts {
		leaves := t.leaves[part*PartLeaves : min((part+1)*PartLeaves, o.Leaves)]
		if !needed[part] {
			// These only keep the positions in order, and give the part before its last next.
			for i := range leaves {
				leaves[i].Position = o.Starts[part]
			}
			continue
		}
		if len(known) < len(leaves) {
			return nil, errOutline
		}
		known = known[copy(leaves, known):]
	}
	t.hashParts(needed, o.Hashes)
	return t, nil
}

// hashParts fills in the levels. Below the parts that are not needed, it leaves zeros.
func (t *Tree) hashParts(needed []bool, hashes [][32]byte) {
	for size := len(t.leaves); len(t.levels) < partHeight; size = (size + 1) / 2 {
		t.levels = append(t.levels, make([][32]byte, size))
	}
	t.levels = append(t.levels, slices.Clone(hashes))
	for part, isNeeded := range needed {
		if !isNeeded {
			continue
		}
		first := part * PartLeaves
		level := make([][32]byte, min(PartLeaves, len(t.leaves)-first))
		for i := range level {
			level[i] = t.leafHash(first + i)
		}
		for height := range partHeight + 1 {
			copy(t.levels[height][first>>height:], level)
			level = levelAbove(t.params, level)
		}
	}
	t.addUpperLevels()
}
