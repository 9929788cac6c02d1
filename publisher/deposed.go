package publisher

import (
	"context"
	"errors"
	"fmt"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// A new leader builds on the last epoch that the broker shows it. If the broker hid
// later ones, they are only in other publishers' journals, and a journal is replaced
// as soon as it follows the new term. This file saves their changes before that.

// A fork is what is known of where a later term left this journal's history.
type fork struct {
	// term is the first later term that the stream shows, or 0.
	term uint64
	// base is the last state that the two histories share. It is nil if the stream no
	// longer holds the term's claim, or the journal the epoch that the claim follows.
	base *eventlog.State
}

// findFork looks in the stream for the takeover that ended head's term. Whatever keeps
// it from finding one, such as a broker that is down, only leaves the fork less known.
func (p *generation) findFork(ctx context.Context, head *eventlog.State) fork {
	first, err := p.stream.FirstAfterTerm(ctx, head.Basis.Term)
	if err != nil || first == nil {
		return fork{}
	}
	f := fork{term: first.Term}
	if !first.IsClaim() {
		return f
	}
	base := head
	if first.Epoch != head.Basis.Epoch+1 {
		if base, err = p.journal.LoadAt(first.Epoch - 1); err != nil || base == nil {
			return f
		}
	}
	// A claim changes nothing, so it has the root of the state that it builds on.
	if base.Basis.Root == first.Root {
		f.base = base
	}
	return f
}

// standDown keeps what the takeover left out of this leader's acknowledged epochs, and
// returns the cause with what it found. If it cannot tell yet, the journal still holds
// everything, and [standby.keepLeftOut] looks again before the journal is replaced.
func (l *leader) standDown(ctx context.Context, cause error) error {
	path := leftOutPath(l.config.Dir, l.journalEnd)
	if !wasExamined(path) {
		// An epoch that is journaled but later than the head was never acknowledged.
		// Even if nothing else is left out, a file records that, as a restart forgets it.
		if f := l.findFork(ctx, l.head); f.base != nil && f.base.Basis.Epoch < l.journalEnd.Epoch {
			if err := l.saveLeftOut(path, changesSince(l.signer.Dictionary, f.base, l.head)); err != nil {
				cause = errors.Join(cause, err)
			}
		}
	}
	if l.countLeftOut() > 0 {
		return fmt.Errorf("%w; a takeover has left out acknowledged writes, which publisher.ReadLeftOut shows", cause)
	}
	return cause
}

// keepLeftOut keeps the changes of the journal's epochs that are not in the history of
// next, the state of a snapshot that is about to replace the journal.
func (s *standby) keepLeftOut(ctx context.Context, next *eventlog.State) error {
	ours := s.journalState
	path := leftOutPath(s.config.Dir, ours.Basis.Stamp)
	if wasExamined(path) {
		return nil
	}
	f := s.findFork(ctx, ours)
	if err := ctx.Err(); err != nil {
		return err
	}
	var found *LeftOut
	switch {
	case f.base != nil:
		found = changesSince(s.signer.Dictionary, f.base, ours)
	case s.wasLeader && !continuesTerm(next.Basis.Stamp, ours.Basis.Stamp):
		// Inference can raise a false alert, so only the publisher that acknowledged
		// the writes makes it, and not every standby that has been away.
		found = changesMissingFrom(s.signer.Dictionary, next, ours, takeoverTime(f.term, &next.Basis, &ours.Basis))
	}
	if found == nil || found.isEmpty() {
		return nil
	}
	return s.saveLeftOut(path, found)
}

// continuesTerm reports whether next is in the same term as last, and not before it.
func continuesTerm(next, last events.Stamp) bool {
	return next.Term == last.Term && next.Epoch >= last.Epoch
}

func (p *generation) saveLeftOut(path string, l *LeftOut) error {
	if err := l.save(path); err != nil {
		return fmt.Errorf("keeping the writes that a takeover left out: %w", err)
	}
	if !l.isEmpty() {
		p.config.Logger.Error("a takeover has left out acknowledged writes", "keys", len(l.Changes), "writers", len(l.Writers),
			"kept_in", path, "see", "publisher.ReadLeftOut")
	}
	return nil
}

// countLeftOut returns how many files of left-out changes await the operator.
func (p *generation) countLeftOut() int {
	paths, _ := unclearedLeftOut(p.config.Dir) // a folder that cannot be listed stops the journal too
	return len(paths)
}
