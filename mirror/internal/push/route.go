package push

import (
	"errors"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// A route decides which proofs one watcher is due, and in what order. It keeps its
// request's Proven, Last and Resume as they will be once the watcher has every push so far.
type route struct {
	*changes.Request
	examined events.Stamp // the latest epoch whose statements are due, sent or passed over
	due      []*statement
}

func newRoute(request *changes.Request) route {
	return route{Request: request, examined: request.Proven}
}

var errNotHeld = errors.New("the mirror does not hold the change statements after that epoch")

// stepsPerTurn bounds how many epochs a route examines before other watchers get their turn.
const stepsPerTurn = 512

// isCaughtUp reports whether the watcher is due nothing until the next epoch.
func (r *route) isCaughtUp(h history) bool { return len(r.due) == 0 && !r.examined.Before(h.head()) }

// plan examines epochs until a statement is due, or its turn is over.
func (r *route) plan(h history) error {
	if len(r.due) > 0 || r.isCaughtUp(h) {
		return nil
	}
	steps, held := h.after(r.examined)
	if !held {
		return errNotHeld
	}
	for _, s := range steps[:min(len(steps), stepsPerTurn)] {
		due, err := r.dueAt(h, s)
		if err != nil {
			return err
		}
		r.examined = s.epoch.to
		if len(due) > 0 {
			r.due = due
			break
		}
	}
	return nil
}

// dueAt returns the statements that the watcher needs on account of one epoch.
func (r *route) dueAt(h history, s *step) ([]*statement, error) {
	// A watcher enters a new term only from the very epoch on which that term builds.
	beginsTerm := s.epoch.from.Term != s.epoch.to.Term
	// A watcher that has had every epoch so far does not need the span, which is larger.
	unbroken := s.epoch.from == r.Proven
	if r.EveryEpoch || beginsTerm || s.endsSpan && (s.span == nil || unbroken) {
		return r.everyEpochUpTo(h, s.epoch.to)
	}
	var due []*statement
	if s.endsSpan {
		// Spans follow on from each other, except after a restart of the publisher.
		between, err := r.everyEpochUpTo(h, s.span.from)
		if err != nil {
			return nil, err
		}
		due = between
	}
	if r.Last.Before(s.epoch.to) && s.epoch.tree.Touches(&r.Question) {
		due = append(due, s.epoch)
	}
	if s.endsSpan {
		due = append(due, s.span)
	}
	return due, nil
}

// everyEpochUpTo returns the statement of each epoch after the proven one, up to end.
func (r *route) everyEpochUpTo(h history, end events.Stamp) ([]*statement, error) {
	steps, held := h.after(r.Proven)
	if !held {
		return nil, errNotHeld
	}
	var due []*statement
	for _, s := range steps {
		if end.Before(s.epoch.to) {
			break
		}
		due = append(due, s.epoch)
	}
	return due, nil
}

// usualPage keeps one watcher's turn short. A larger page is made only for a change that needs it.
const usualPage = 64 << 10

// nextPage returns the next page, of at most limit bytes, of the first statement that is due.
func (r *route) nextPage(limit int) ([]byte, error) {
	s := r.due[0]
	start := ""
	if r.Resume.From == s.from && r.Resume.To == s.to {
		start = r.Resume.Position
	}
	limit = min(limit, changes.MaxProofSize) - len(s.signed)
	signed := append(make([]byte, 0, 1024), s.signed...)
	page, rest, err := s.tree.Prove(signed, &r.Question, start, min(limit, usualPage))
	if errors.Is(err, changes.ErrTooLarge) {
		page, rest, err = s.tree.Prove(signed, &r.Question, start, limit)
	}
	switch {
	case err != nil:
		return nil, err
	case rest != "":
		r.Resume = changes.Place{From: s.from, To: s.to, Position: rest}
	default:
		r.sent(s)
	}
	return page, nil
}

// sent does to the request what the whole proof of s does to the watcher's chain.
func (r *route) sent(s *statement) {
	r.due = r.due[1:]
	if r.Resume.To == s.to && r.Resume.From == s.from {
		r.Resume = changes.Place{}
	}
	if !r.Proven.Before(s.from) {
		r.Proven = s.to
	}
	if r.Last.Before(s.to) {
		r.Last = s.to
	}
}
