package archive

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/past"
)

// This file gets what the mirror did not hand over: epochs from the log, and takeovers from
// other mirrors.

const (
	// fillAttempts is how often the log is tried while the mirror is getting epochs. While it
	// gets none, as when the broker is down, waiting costs nothing.
	fillAttempts = 3
	// faultPatience is how long a replay waits for a fault in the log to pass.
	faultPatience = 3 * time.Second
)

// fillGap records what the log still holds of the epochs before a step. It has a follower of
// its own, so that the mirror serves the present meanwhile.
func (a *Archive) fillGap(ctx context.Context, next *step) {
	for failures := 0; failures < fillAttempts && ctx.Err() == nil; {
		follower, err := a.config.Stream.FollowFrom(ctx, a.recorder.stored)
		if err == nil {
			a.replay(ctx, follower, next)
			return
		}
		if !a.steps.isEmpty() {
			failures++
		}
		bus.Sleep(ctx, flushInterval)
	}
}

var errReplayed = errors.New("the log has no more to give")

// replay records until it has caught up with the log. By then the queue has the latest steps,
// however many it has dropped meanwhile.
func (a *Archive) replay(ctx context.Context, follower *eventlog.Follower, next *step) {
	r := &a.recorder
	before := follower.State()
	// The replay may start before the last step, and after a takeover it must.
	r.closeSegment()
	r.reached = events.Basis{}
	a.takeReplayed(&step{after: before})
	advanced := time.Now()
	_ = follower.Run(ctx, eventlog.Handler{ // any end will do
		Advanced: func(after *eventlog.State, record *events.Record) error {
			a.takeReplayed(newStep(a.config.Dictionary, before, after, record))
			before = after
			advanced = time.Now()
			return nil
		},
		Waiting: func(fault error) error {
			if r.isPast(next) || time.Since(advanced) > faultPatience && (fault == nil || !a.steps.isEmpty()) {
				return errReplayed
			}
			return nil
		},
	})
}

func (a *Archive) takeReplayed(s *step) {
	if a.recorder.leavesGap(s) {
		a.noteGap(&s.after.Basis)
	}
	a.recorder.take(s)
}

// askInterval is the pause between attempts to get a takeover from other mirrors.
const askInterval = 10 * time.Second

// findTakeovers asks other mirrors for a takeover that this one has missed. Without it, no
// earlier epoch can be proven to have survived. It is signed, so any mirror's word will do.
func (a *Archive) findTakeovers(ctx context.Context) {
	term, isMissing := a.current.missingTakeover()
	// A takeover that is still in the queue is not missing.
	if !isMissing || a.recorder.reached.Term < term || time.Since(a.askedMirrors) < askInterval {
		return
	}
	isFirstAttempt := a.askedMirrors.IsZero()
	a.askedMirrors = time.Now()
	request := &past.Request{Dictionary: a.config.Dictionary.Params.ID, Kind: past.Takeovers, Proven: events.Stamp{Term: term}}
	for _, answer := range a.config.AskMirrors(ctx, request) {
		for raw := range slices.Chunk(answer, events.TakeoverSize) {
			t, err := a.config.Dictionary.OpenTakeover(raw)
			if err != nil {
				break
			}
			a.recorder.fail(a.current.addTakeover(t))
		}
	}
	term, isMissing = a.current.missingTakeover()
	if !isMissing {
		a.askedMirrors = time.Time{}
	} else if isFirstAttempt {
		a.config.Logger.Warn("history before a takeover cannot be proven, as this mirror missed the takeover and no other has offered it", "term", term)
	}
}
