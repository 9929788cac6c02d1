package accumulator

import (
	"bytes"
	"errors"
	"slices"
)

var errTrivial = errors.New("accumulator: an element must have the modulus's length, and lie strictly between 1 and N-1")

// CheckElement reports why b can be neither an accumulation nor a witness.
//
// Every odd power of 1 is 1, and every odd power of N-1 is N-1. If either were an
// accumulation, it would also be a witness for any member at all.
func (g *Group) CheckElement(b []byte) error {
	if len(b) != g.Size() {
		return errTrivial
	}
	last := len(b) - 1
	minusOne := g.Modulus()
	minusOne[last]-- // N is odd, so nothing is borrowed
	atMostOne := len(bytes.TrimLeft(b[:last], "\x00")) == 0 && b[last] <= 1
	if atMostOne || bytes.Compare(b, minusOne) >= 0 {
		return errTrivial
	}
	return nil
}

// allElements reports whether each list is a run of elements that pass CheckElement.
func (g *Group) allElements(lists ...[]byte) bool {
	for _, list := range lists {
		for element := range slices.Chunk(list, g.Size()) {
			if g.CheckElement(element) != nil {
				return false
			}
		}
	}
	return true
}
