package changes

import (
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
)

// leastPosition is the first position that a key can have. The empty one, which
// comes before it, is that of a tree's head leaf.
const leastPosition = "\x00"

// firstAsked returns the first position from a given one on that q asks about. It
// reports false if there is none.
func firstAsked(q *proof.Question, from string) (string, bool) {
	if len(q.Keys) > 0 {
		i, _ := slices.BinarySearch(q.Keys, from)
		if i == len(q.Keys) {
			return "", false
		}
		return q.Keys[i], true
	}
	first := max(from, q.From, leastPosition)
	return first, q.InRange(first)
}

// askedAfter returns the first position that q asks about beyond a leaf whose next
// position is next. It reports false if there is none.
func askedAfter(q *proof.Question, next string) (string, bool) {
	if next == "" {
		return "", false
	}
	return firstAsked(q, next)
}
