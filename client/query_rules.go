package client

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// This file holds the decisions of a query. They do no I/O, and read no clock.

// The pauses between repeats of a query or a write double from firstPause to lastPause.
const (
	firstPause = 250 * time.Millisecond
	lastPause  = time.Second
)

// A sendSchedule decides when a query is sent. The first send goes to one mirror,
// and the later ones to all.
type sendSchedule struct {
	broadcastAfter time.Duration // from the first send to the second
	longestPause   time.Duration // between later sends

	sends    int
	lastSend time.Time
	refused  bool // some reply has been refused
}

func (s *sendSchedule) sent(now time.Time) {
	s.sends++
	s.lastSend = now
}

// next returns when to send again. checking says that a reply which may end the query
// is being checked. Asking again would then mostly waste the mirrors' work, or bring
// more forgeries, so it is put off.
func (s *sendSchedule) next(checking bool) time.Time {
	var pause time.Duration
	switch {
	case s.sends == 0:
		return time.Time{}
	case s.sends == 1 && s.refused:
		return s.lastSend
	case s.sends == 1:
		pause = s.broadcastAfter
	default:
		pause = min(firstPause<<min(s.sends-2, 2), lastPause, s.longestPause)
	}
	if checking {
		pause = max(pause, s.longestPause)
	}
	return s.lastSend.Add(pause)
}

// statusError returns the error for a reply in which a mirror declines to answer.
func statusError(r *events.Reply, isFirstPage bool) error {
	switch {
	case r.Status == events.Answered:
		return nil
	case r.Status == events.Gone && !isFirstPage:
		return fmt.Errorf("%w: mirror %s no longer holds the first page's; try again, or ask for less", ErrMoved, r.Mirror)
	}
	return fmt.Errorf("%w: mirror %s says %q", ErrUnreachable, r.Mirror, cmp.Or(r.Reason, r.Status.String()))
}

func forgedBy(mirror string, err error) error {
	return fmt.Errorf("%w from mirror %s: %w", ErrForged, mirror, err)
}

// basisRules are what the basis of a reading's first page must satisfy.
type basisRules struct {
	seen   *events.Basis // the latest basis accepted when the question was asked
	least  events.Stamp
	now    time.Time
	maxAge time.Duration
}

// check reports the first rule that a basis breaks, in the order of docs/protocol.md.
func (r basisRules) check(basis *events.Basis, mirror string) error {
	if err := fork(r.seen, basis); err != nil {
		return err
	}
	if basis.Before(r.seen.Stamp) {
		return fmt.Errorf("%w from mirror %s: it is of epoch %d, and epoch %d has been seen; %s",
			ErrRolledBack, mirror, basis.Epoch, r.seen.Epoch, rollbackCause(r.seen, basis))
	}
	if err := basis.CheckFresh(r.now, r.maxAge); err != nil {
		return fmt.Errorf("%w from mirror %s: %w", ErrExpired, mirror, err)
	}
	if basis.Before(r.least) {
		return fmt.Errorf("%w: mirror %s has nothing after epoch %d", ErrUnreachable, mirror, basis.Epoch)
	}
	return nil
}

// rollbackCause explains a basis that is before the one seen. Along one history the
// time of issue never goes back, so if it was issued later, no mirror is to blame.
func rollbackCause(seen, basis *events.Basis) string {
	switch {
	case !basis.Issued.After(seen.Issued):
		return "after a large write an honest mirror takes time to catch up, and a longer client.Config.Timeout waits for it"
	case basis.Term == seen.Term:
		return "yet it was signed later, so the publisher has been restored from an old copy; its operator must restart it with publisher.Config.Recover"
	}
	return "yet it was signed later, in an earlier term, so its publisher has been deposed or restored from an old copy; " +
		"its operator must stop it or, if there is no other, restart it with publisher.Config.Recover"
}

// replyErrors holds the latest error of each kind that a query's replies have had.
type replyErrors struct {
	answers  [len(badAnswerKinds)]error
	declined error // matches ErrUnreachable
	// noHistory is not the latest of its kind, but the one with the best offer.
	noHistory *NoHistoryError
}

var badAnswerKinds = [...]error{ErrExpired, ErrRolledBack, ErrForged, ErrMoved}

func (e *replyErrors) add(err error) {
	for i, kind := range badAnswerKinds {
		if errors.Is(err, kind) {
			e.answers[i] = err
		}
	}
	if errors.Is(err, ErrUnreachable) {
		e.declined = err
	}
	if refusal, ok := errors.AsType[*NoHistoryError](err); ok {
		e.noHistory = betterOffer(e.noHistory, refusal)
	}
}

// err mentions a mirror that declined only if no bad answer came, and one that lacks
// history only if no other might have it.
func (e *replyErrors) err() error {
	err := cmp.Or(errors.Join(e.answers[:]...), e.declined)
	if err == nil && e.noHistory != nil {
		return e.noHistory
	}
	return err
}
