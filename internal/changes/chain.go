package changes

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

// A Chain follows the keys of one question from a first state, which the accumulators
// proved, through change proofs.
//
// A statement connects if it begins where the chain is proven, or before that in the
// same term. Only one that connects extends what is proven, and so renews a watch's
// freshness. An epoch's statement that does not connect is lone: its changes are true,
// and are applied at once, but a mirror may have withheld others before them. The next
// statement that connects lists every epoch that changed each key, and so exposes that.
type Chain struct {
	question proof.Question
	proven   *events.Basis
	lone     []uint64         // the lone epochs applied after proven, in order
	states   map[string]State // after the last epoch applied; absent keys are left out
	partial  []*collection    // statements of which only some pages have come
}

// maxPartial bounds the statements that a chain collects pages of at one time.
const maxPartial = 4

// NewChain starts a chain from the states of the present keys at basis, by position.
// It keeps and updates the map.
func NewChain(q proof.Question, basis *events.Basis, states map[string]State) *Chain {
	return &Chain{question: q, proven: basis, states: states}
}

// Proven returns the basis up to which every change is known.
func (c *Chain) Proven() *events.Basis { return c.proven }

// Last returns the latest epoch that is proven or was applied.
func (c *Chain) Last() events.Stamp {
	if len(c.lone) == 0 {
		return c.proven.Stamp
	}
	return events.Stamp{Term: c.proven.Term, Epoch: c.lone[len(c.lone)-1]}
}

// Resume returns where the proof that the chain has most recently had a part of
// should go on, or the zero Place.
func (c *Chain) Resume() Place {
	if len(c.partial) == 0 {
		return Place{}
	}
	return c.partial[len(c.partial)-1].needed
}

// Connects reports whether a statement leaves no epoch out after those that are proven.
func (c *Chain) Connects(s *Statement) bool {
	sameTerm := s.From.Term == c.proven.Term && s.Basis.Term == c.proven.Term
	return s.From == c.proven.Stamp || sameTerm && s.From.Epoch < c.proven.Epoch
}

// The ways in which a true proof may fail to fit a chain. The chain is left as it was.
var (
	// ErrMissing says that an earlier change has not arrived. It can still be applied in order.
	ErrMissing = errors.New("an earlier change is missing")
	// ErrWithheld says that a change was left out before one that has been applied.
	// The watch must start again.
	ErrWithheld = errors.New("a mirror withheld a change")
	// ErrAbandoned says that a takeover left out epochs that the chain has followed.
	// The watch must start again.
	ErrAbandoned = errors.New("a takeover abandoned epochs that the watch had followed")
)

// A Step is what one proof did to a chain. The zero Step means that it told nothing new.
type Step struct {
	// Changes are those of one epoch, in order of position and with their values.
	Changes []Change
	// Renewed says that the chain is proven up to the proof's basis.
	Renewed bool
	// Partial says that the proof was a useful page, and more must follow.
	Partial bool
}

// Add applies a proof, wholly or not at all.
func (c *Chain) Add(p *Proof) (Step, error) {
	if !c.proven.Before(p.Basis.Stamp) {
		return Step{}, nil
	}
	if err := c.checkTerm(&p.Statement); err != nil {
		return Step{}, err
	}
	if c.lacksValue(p) {
		return Step{}, fmt.Errorf("%w: that of epoch %d", ErrMissing, p.Basis.Epoch)
	}
	collected := c.takeCollection(&p.Statement)
	useful := collected.add(&c.question, p.leaves)
	if !collected.whole {
		c.keepCollection(collected)
		return Step{Partial: useful}, nil
	}
	changes, err := c.newChanges(p.Basis.Epoch, collected.changed)
	if err != nil {
		return Step{}, err
	}
	step := Step{Changes: changes, Renewed: c.Connects(&p.Statement)}
	c.apply(p.Basis, step)
	return step, nil
}

// checkTerm lets the chain into a later term only from the very epoch on which the new
// leader built. Epoch numbers alone do not tell the old term's epochs from the new one's.
func (c *Chain) checkTerm(s *Statement) error {
	last := c.Last()
	switch {
	case s.From.Term == last.Term && s.Basis.Term == last.Term:
		return nil
	case s.Basis.Term > last.Term && s.From.Before(last):
		return fmt.Errorf("%w: the new term builds on epoch %d, not on epoch %d", ErrAbandoned, s.From.Epoch, last.Epoch)
	case s.From == c.proven.Stamp:
		return nil
	}
	return fmt.Errorf("%w: nothing leads from term %d to term %d", ErrMissing, last.Term, s.Basis.Term)
}

// lacksValue reports whether a page has a change that the chain would apply, but not its value.
// Such a page must stay out of the collection, or it would spoil an honest mirror's pages.
func (c *Chain) lacksValue(p *Proof) bool {
	epoch := p.Basis.Epoch
	return epoch > c.Last().Epoch && slices.ContainsFunc(p.leaves, func(l leaf) bool {
		asked, found := firstAsked(&c.question, l.Position)
		isAsked := found && asked == l.Position
		return isAsked && l.open && l.After.Present && !l.hasValue && slices.Equal(l.Epochs, []uint64{epoch})
	})
}

// takeCollection removes and returns the pages that the chain has of a statement, if any.
func (c *Chain) takeCollection(s *Statement) *collection {
	i := slices.IndexFunc(c.partial, func(held *collection) bool { return held.isFor(s) })
	if i < 0 {
		return newCollection(&c.question, s)
	}
	held := c.partial[i]
	c.partial = slices.Delete(c.partial, i, i+1)
	return held
}

func (c *Chain) keepCollection(held *collection) {
	if len(c.partial) == maxPartial {
		c.partial = slices.Delete(c.partial, 0, 1)
	}
	c.partial = append(c.partial, held)
}

// newChanges returns the changes that the chain has yet to apply, among the leaves of a
// statement that ends with the given epoch. They must all be of that epoch, and each
// must start from the state that the chain holds. So half of a write never shows.
func (c *Chain) newChanges(epoch uint64, leaves []leaf) ([]Change, error) {
	var changes []Change
	var missing error
	for _, l := range leaves {
		unseen, found := c.firstUnseen(l.Epochs)
		switch {
		case !found:
		case unseen <= c.Last().Epoch:
			return nil, fmt.Errorf("%w of epoch %d", ErrWithheld, unseen)
		case unseen != epoch || len(l.Epochs) > 1:
			missing = fmt.Errorf("%w: that of epoch %d", ErrMissing, unseen)
		case l.Before != c.states[l.Position]:
			missing = fmt.Errorf("%w: one before epoch %d", ErrMissing, epoch)
		default:
			changes = append(changes, l.Change)
		}
	}
	if missing != nil {
		return nil, missing
	}
	return changes, nil
}

// firstUnseen returns the first of the epochs that is neither proven nor applied.
func (c *Chain) firstUnseen(epochs []uint64) (epoch uint64, found bool) {
	for _, epoch := range epochs {
		_, applied := slices.BinarySearch(c.lone, epoch)
		if epoch > c.proven.Epoch && !applied {
			return epoch, true
		}
	}
	return 0, false
}

func (c *Chain) apply(basis *events.Basis, step Step) {
	for _, change := range step.Changes {
		if change.After.Present {
			c.states[change.Position] = change.After
		} else {
			delete(c.states, change.Position)
		}
	}
	switch {
	case step.Renewed:
		c.proven = basis
		c.lone = slices.DeleteFunc(c.lone, func(epoch uint64) bool { return epoch <= basis.Epoch })
		c.partial = slices.DeleteFunc(c.partial, func(held *collection) bool { return !basis.Before(held.needed.To) })
	case len(step.Changes) > 0:
		c.lone = append(c.lone, basis.Epoch)
	}
}
