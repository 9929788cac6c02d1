package publisher

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// A standby follows the log, keeping its own journal, until it is time to lead.
type standby struct {
	*Publisher
	follower *eventlog.Follower
	// led says that the journal is that of the term's leader, and so lacks nothing.
	led bool
	// restored says that the stream was brought up to the journal, if only by a snapshot.
	restored bool
	// claimed is the latest term that this standby has claimed. The claim may turn
	// up in the log although appending it seemed to fail.
	claimed uint64
	partial int       // bytes of the next epoch so far
	quiet   time.Time // since when it has been caught up, and heard nothing
	sound   time.Time // when it last saw no fault
}

var (
	errTakeOver = errors.New("it is time to take over")
	errRestore  = errors.New("the stream lacks the journal's last epoch")
)

// standBy returns the first state of a new term, stored in stream and journal.
func (p *Publisher) standBy(ctx context.Context, state *eventlog.State) (*eventlog.State, error) {
	led, err := p.led(state)
	if err != nil {
		return nil, err
	}
	s := &standby{Publisher: p, follower: p.stream.Follow(state), led: led, quiet: time.Now(), sound: time.Now()}
	for {
		switch err = s.follower.Run(ctx, eventlog.Handler{Advanced: s.advanced, Waiting: s.waiting}); {
		case errors.Is(err, errRestore):
			err = s.restore(ctx)
		case errors.Is(err, errTakeOver):
			var epoch *events.Record
			if epoch, state, err = s.claim(ctx); err == nil {
				p.config.Logger.Info("taking over", "term", s.claimed, "epoch", epoch.Basis.Epoch)
				if err := p.journal.Add(epoch); err != nil {
					return nil, err
				}
				return state, p.journal.SetTerm(s.claimed)
			}
		default:
			return nil, err
		}
		if errors.Is(err, eventlog.ErrDamaged) {
			return nil, err
		}
		if err != nil && ctx.Err() == nil {
			p.report(err)
			bus.Sleep(ctx, 100*time.Millisecond)
		}
	}
}

// restore settles whether the journal's last epochs are part of the history, by
// appending them. A claim must never rest on an epoch that only this journal has:
// replayed later, it would lead this publisher away from what a rival acknowledged.
func (s *standby) restore(ctx context.Context) error {
	err := s.appender.Repair(ctx, s.follower.State().Basis)
	if s.restored = err == nil; errors.Is(err, eventlog.ErrDeposed) {
		s.config.Logger.Info("the log has gone on without this journal; following it afresh", "cause", err)
		s.follower, s.sound = s.stream.Follow(nil), time.Now()
		return nil
	}
	return err
}

func (s *standby) claim(ctx context.Context) (*events.Record, *eventlog.State, error) {
	state := s.follower.State()
	s.claimed = newTerm(max(state.Basis.Term, s.claimed), s.config.Now())
	epoch, next := s.sign(state, s.claimed, idle(state))
	err := s.appender.Claim(ctx, s.follower, epoch)
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, jetstream.ErrNoStreamResponse) {
		s.quiet = time.Now() // the leader may be silent only because the stream is down
	}
	if err != nil {
		return nil, nil, fmt.Errorf("taking over: %w", err)
	}
	return epoch, next, nil
}

// newTerm returns a term after previous. Its high bits follow the clock, so that
// it also comes after terms that the stream has lost; its low bits are random,
// so that two publishers do not pick the same.
func newTerm(previous uint64, now time.Time) uint64 {
	const randomBits = 11 // with 42 for the milliseconds, a term is exact in JSON
	var random [4]byte
	rand.Read(random[:])
	return max(previous>>randomBits+1, uint64(max(now.UnixMilli(), 0)))<<randomBits | uint64(binary.BigEndian.Uint32(random[:])>>(32-randomBits))
}

func (s *standby) advanced(state *eventlog.State, r *events.Record) error {
	if s.led {
		// The journal was a copy of the leader's, or another has taken over.
		if err := s.journal.SetTerm(0); err != nil {
			return err
		}
		s.led = false
	}
	s.state.Store(state)
	err := s.journal.Track(state, r, s.signer, s.config.Retention.Keep())
	s.partial, s.quiet, s.sound = 0, time.Now(), time.Now()
	return err
}

func (s *standby) waiting(fault error) error {
	state, recovering := s.follower.State(), !s.config.Standby
	// A journal that lacks nothing, or that the operator stands for, can restore the stream.
	whole := state != nil && (s.led || recovering)
	switch {
	case errors.Is(fault, nats.ErrDisconnected):
		s.restored, s.sound = false, time.Now()
	case whole && (errors.Is(fault, eventlog.ErrNoLog) || s.follower.RolledBack() && !s.restored):
		return errRestore
	case !whole && fault == nil && s.follower.RolledBack():
		fault = errors.New("the stream was rolled back, and only the leader's journal can restore it; if that is lost, start with --recover")
	}
	if fault != nil {
		s.quiet = time.Now()
		s.report(fault)
		if recovering && time.Since(s.sound) > 3*time.Second {
			return fmt.Errorf("cannot recover: %w; restore the stream or the journal from a backup", fault)
		}
		return nil
	}
	s.sound = time.Now()
	// A leader in the middle of a large epoch is not silent.
	if partial := s.follower.Partial(); partial > s.partial {
		s.partial, s.quiet = partial, time.Now()
	}
	// The leader signs five epochs per validity, so by now it has missed two.
	patience := cmp.Or(max(state.Basis.Expires.Sub(state.Basis.Issued), 0), s.config.ValidFor) / 2
	if recovering || s.claimed == state.Basis.Term || time.Since(s.quiet) > patience {
		return errTakeOver
	}
	s.report(nil)
	return nil
}
