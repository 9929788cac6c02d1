package publisher

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// A standby follows the stream into its own journal until it is time to lead. It
// makes observations and carries out actions; [decide] chooses between them.
type standby struct {
	*generation
	follower *eventlog.Follower
	// journalState is the journal's newest state, or nil. The follower has the same,
	// unless it is reading the stream afresh.
	journalState *eventlog.State

	// These two are explained in [observation].
	wasLeader bool
	restored  bool

	claimedTerm  uint64    // the latest term that it has tried to claim, or 0
	partialBytes int       // how much of the next epoch has arrived
	silentSince  time.Time // when the log last grew, or was last faulty
	faultySince  time.Time // when the log was last sound, or the broker last out of reach
}

// newStandby goes on from the journal's state, which is nil if the journal is empty.
func (p *generation) newStandby(state *eventlog.State) (*standby, error) {
	wasLeader, err := p.wasLeaderOf(state)
	if err != nil {
		return nil, err
	}
	return &standby{
		generation:   p,
		follower:     p.stream.Follow(state),
		journalState: state,
		wasLeader:    wasLeader,
		silentSince:  time.Now(),
		faultySince:  time.Now(),
	}, nil
}

// followUntilTakeover returns the state at this publisher's own claim, once the stream
// and the journal both hold that.
func (p *generation) followUntilTakeover(ctx context.Context, state *eventlog.State) (*eventlog.State, error) {
	s, err := p.newStandby(state)
	if err != nil {
		return nil, err
	}
	for {
		next, err := s.follow(ctx)
		if err != nil {
			return nil, err
		}
		if next == restoreStream {
			err = s.restore(ctx)
		} else {
			var claim *events.Record
			if claim, state, err = s.appendClaim(ctx); err == nil {
				s.config.Logger.Info("taking over", "term", claim.Basis.Term, "epoch", claim.Basis.Epoch)
				return state, s.retryWrite(ctx, func() error { return s.becomeLeader(claim) })
			}
		}
		if err == nil || ctx.Err() != nil {
			continue
		}
		if !s.noteFailure(err, time.Now()) {
			return nil, err
		}
		bus.Sleep(ctx, 100*time.Millisecond)
	}
}

// follow reads the stream until the standby must write to it. It then returns
// restoreStream or takeOver.
func (s *standby) follow(ctx context.Context) (action, error) {
	var next action
	stopFollowing := errors.New("the standby must write to the stream")
	err := s.follower.Run(ctx, eventlog.Handler{
		Advanced: func(state *eventlog.State, r *events.Record) error {
			return s.retryWrite(ctx, func() error { return s.addToJournal(ctx, state, r) })
		},
		Waiting: func(fault error) error {
			next, fault = decide(s.observe(ctx, fault))
			switch next {
			case restoreStream, takeOver:
				return stopFollowing
			case giveUp:
				s.readiness.Set(fault)
				return fmt.Errorf("cannot recover: %w; restore the stream or the journal from a backup", fault)
			}
			s.restartTimers(next, time.Now())
			s.readiness.Set(fault)
			return nil
		},
	})
	if !errors.Is(err, stopFollowing) {
		return next, err
	}
	s.restartTimers(next, time.Now())
	return next, nil
}

// observe gathers what [decide] needs, given the follower's fault.
func (s *standby) observe(ctx context.Context, fault error) observation {
	s.notePartial(s.follower.Partial(), time.Now())
	o := observation{
		fault:        fault,
		faultyFor:    time.Since(s.faultySince),
		streamBehind: s.follower.RolledBack(),
		restored:     s.restored,
		wasLeader:    s.wasLeader,
		recovering:   !s.config.Standby,
		silentFor:    time.Since(s.silentSince),
	}
	if state := s.follower.State(); state != nil {
		o.hasState = true
		o.ownClaimStored = state.Basis.Term == s.claimedTerm
		o.takeoverAfter = takeoverDelay(&state.Basis, s.config.ValidFor)
		if fault == nil {
			_, o.clockErr = s.checkedTime(ctx, state)
		}
	}
	return o
}

// notePartial records how many bytes of the next epoch have arrived. A leader that
// is in the middle of appending a large epoch is not silent.
func (s *standby) notePartial(bytes int, now time.Time) {
	if bytes > s.partialBytes {
		s.partialBytes = bytes
		s.silentSince = now
	}
}

// restartTimers restarts the timers for which the time up to an action does not count.
// Silence counts only while the log is sound, and a fault only while the broker is
// within reach.
func (s *standby) restartTimers(a action, now time.Time) {
	switch a {
	case keepFollowing, awaitClock, takeOver:
		s.faultySince = now
	case awaitRepair:
		s.silentSince = now
	case awaitBroker:
		s.silentSince = now
		s.faultySince = now
		s.restored = false // the broker may come back with less than it had
	}
}

// retryWrite repeats a write to the standby's folder until it succeeds or never can, as
// a leader does. The usual cause of a failure is a full disk.
func (s *standby) retryWrite(ctx context.Context, write func() error) error {
	for {
		err := write()
		if err == nil || errors.Is(err, eventlog.ErrDamaged) || ctx.Err() != nil {
			return err
		}
		s.readiness.Set(err)
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return ctx.Err()
		}
	}
}

// addToJournal stores the epoch or snapshot by which the follower reached state.
func (s *standby) addToJournal(ctx context.Context, state *eventlog.State, r *events.Record) error {
	// An epoch extends the journal, but a snapshot replaces it.
	if r.Snapshot && s.journalState != nil {
		if err := s.keepLeftOut(ctx, state); err != nil {
			return err
		}
	}
	if s.wasLeader {
		// Another publisher has signed something later: either a new leader, or the
		// one of whose journal this is a copy. So this journal may not resume its term.
		if err := s.journal.SetTerm(0); err != nil {
			return err
		}
		s.wasLeader = false
	}
	s.state.Store(state)
	s.journalState = state
	s.timer.advanceTo(state.Basis.Issued)
	err := s.journal.Track(state, r, s.signer, s.config.Retention.Keep())
	s.partialBytes = 0
	s.silentSince = time.Now()
	s.faultySince = time.Now()
	return err
}

// restore appends the journal's epochs that the stream lacks. If the stream holds
// others in their place, the standby follows those instead.
//
// This must come before a claim. A claim that built on an epoch which only this
// journal has could be replayed once a rival has taken that epoch's number, and
// would then lead this publisher away from writes that the rival acknowledged.
func (s *standby) restore(ctx context.Context) error {
	err := s.appender.Repair(ctx, s.follower.State().Basis)
	s.restored = err == nil
	if !errors.Is(err, eventlog.ErrDeposed) {
		return err
	}
	s.config.Logger.Info("the log has gone on without this journal; following it afresh", "cause", err)
	s.follower = s.stream.Follow(nil)
	s.faultySince = time.Now()
	return nil
}

// appendClaim tries to begin a new term. It fails if the stream has gained an epoch
// that the follower has not read. Each attempt takes a new term, because an earlier
// claim may yet turn up in the stream, and two epochs must never share a stamp.
func (s *standby) appendClaim(ctx context.Context) (*events.Record, *eventlog.State, error) {
	state := s.follower.State()
	now, err := s.checkedTime(ctx, state)
	if err != nil {
		return nil, nil, err
	}
	s.claimedTerm = newTerm(max(state.Basis.Term, s.claimedTerm), now)
	claim, next := s.signClaim(state, s.claimedTerm, now)
	err = s.appender.Claim(ctx, s.follower, claim)
	if err != nil {
		return nil, nil, fmt.Errorf("taking over: %w", err)
	}
	return claim, next, nil
}

// noteFailure takes in why a restoration or a claim failed. It reports whether the standby
// can go on: most failures, such as losing to a rival's claim, only call for a fresh look.
func (s *standby) noteFailure(err error, now time.Time) bool {
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, jetstream.ErrNoStreamResponse) {
		s.silentSince = now // the leader may be silent only because the stream is down
	}
	s.readiness.Set(err)
	return !errors.Is(err, eventlog.ErrDamaged)
}

// becomeLeader journals a claim that the stream holds. Unlike any other epoch, a
// claim is journaled after it is appended, since until then it may lose to a rival.
// The term is recorded last: it is what lets this journal lead after a restart.
func (s *standby) becomeLeader(claim *events.Record) error {
	if err := s.journal.Add(claim); err != nil {
		return err
	}
	return s.journal.SetTerm(claim.Basis.Term)
}
