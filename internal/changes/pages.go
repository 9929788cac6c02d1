package changes

import (
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

// A Place is a position within one statement's proof.
type Place struct {
	From, To events.Stamp
	Position string
}

// A collection gathers, from one or more pages, what a statement says about a question.
//
// Every leaf is verified before it gets here, so pages may come from several mirrors,
// and may repeat or overlap: a leaf that is not the next one needed is passed over.
type collection struct {
	// needed is the first position asked about that no leaf has covered yet.
	needed  Place
	changed []leaf
	whole   bool
}

func newCollection(q *proof.Question, s *Statement) *collection {
	position, more := firstAsked(q, "")
	return &collection{needed: Place{From: s.From, To: s.Basis.Stamp, Position: position}, whole: !more}
}

func (c *collection) isFor(s *Statement) bool {
	return c.needed.From == s.From && c.needed.To == s.Basis.Stamp
}

// add takes the leaves that go on from those that it has, and reports whether there were any.
func (c *collection) add(q *proof.Question, leaves []leaf) (added bool) {
	for _, l := range leaves {
		if c.whole || !l.covers(c.needed.Position) {
			continue
		}
		if l.Position == c.needed.Position {
			if !l.open {
				break
			}
			c.changed = append(c.changed, l)
		}
		position, more := askedAfter(q, l.next)
		c.needed.Position = position
		c.whole = !more
		added = true
	}
	return added
}
