package changes

import (
	"errors"
	"sort"

	"github.com/vouch/vouch/accumulator/proof"
)

// The kinds of node in a proof, which is the tree with all but some leaves cut away.
const (
	kindPruned     = 0 // only the hash of a part that was cut away
	kindBranch     = 1 // followed by its two children
	kindClosedLeaf = 2 // a leaf that only bounds a gap, with the hash of its detail
	kindOpenLeaf   = 3 // a leaf with its detail, and perhaps its value
)

// ErrTooLarge reports a change that does not fit in a proof of the size allowed.
var ErrTooLarge = errors.New("one change is larger than a message may be")

// A pick is a leaf that a proof shows.
type pick struct {
	index int
	open  bool
}

// Prove appends to b the nodes that prove what became of the keys that q asks about,
// from the position start on. It adds at most limit bytes. If those do not cover all
// the keys, rest is the position at which the next page must start; otherwise it is "".
func (t *Tree) Prove(b []byte, q *proof.Question, start string, limit int) (_ []byte, rest string, err error) {
	var picks []pick
	position, more := firstAsked(q, start)
	for more {
		i := t.covering(position)
		leaf := pick{index: i, open: t.leaves[i].Position == position}
		limit -= t.sizeOf(leaf, picks)
		if limit < 0 {
			rest = position
			break
		}
		picks = append(picks, leaf)
		position, more = askedAfter(q, t.next(i))
	}
	if more && len(picks) == 0 {
		return nil, "", ErrTooLarge
	}
	return t.appendNode(b, len(t.levels)-1, 0, picks), rest, nil
}

// sizeOf returns an upper bound on the bytes that a leaf adds to a proof.
func (t *Tree) sizeOf(p pick, earlier []pick) int {
	const (
		leafFields   = 96     // lengths, flags, and two states or a hash
		prunedBranch = 2 + 32 // a branch, and its child that is cut away
	)
	leaf := &t.leaves[p.index]
	size := leafFields + len(leaf.Position) + len(t.next(p.index))
	if p.open {
		size += len(leaf.Value) + 8*len(leaf.Epochs)
	}
	// The path to this leaf is new only below the node that it shares with the one before.
	for level := range len(t.levels) - 1 {
		if len(earlier) > 0 && earlier[len(earlier)-1].index>>(level+1) == p.index>>(level+1) {
			break
		}
		size += prunedBranch
	}
	return size
}

// appendNode encodes the node at an index of a level, given the picks below it.
func (t *Tree) appendNode(b []byte, level, index int, picks []pick) []byte {
	if len(picks) == 0 {
		b = append(b, kindPruned)
		return append(b, t.levels[level][index][:]...)
	}
	if level == 0 {
		return t.appendLeaf(b, picks[0])
	}
	left := 2 * index
	right := left + 1
	if right == len(t.levels[level-1]) {
		return t.appendNode(b, level-1, left, picks)
	}
	firstOnRight := sort.Search(len(picks), func(i int) bool { return picks[i].index>>(level-1) >= right })
	b = append(b, kindBranch)
	b = t.appendNode(b, level-1, left, picks[:firstOnRight])
	return t.appendNode(b, level-1, right, picks[firstOnRight:])
}

func (t *Tree) appendLeaf(b []byte, p pick) []byte {
	leaf := &t.leaves[p.index]
	kind := byte(kindClosedLeaf)
	if p.open {
		kind = kindOpenLeaf
	}
	b = append(b, kind)
	b = appendString(b, leaf.Position)
	b = appendString(b, t.next(p.index))
	if !p.open {
		detail := detailHash(t.params, leaf)
		return append(b, detail[:]...)
	}
	b = appendDetail(b, leaf)
	shown := t.hasValues && leaf.After.Present
	b = appendFlag(b, shown)
	if shown {
		b = appendValue(b, leaf.Value)
	}
	return b
}
