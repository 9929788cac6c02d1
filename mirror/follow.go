package mirror

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// follow replays the log until ctx ends, starting over after a root mismatch.
func (m *Mirror) follow(ctx context.Context) {
	state := m.local.load()
	for pause := 250 * time.Millisecond; ; pause = min(2*pause, 30*time.Second) {
		m.replay(ctx, state)
		if !bus.Sleep(ctx, pause) {
			return
		}
		state = nil
	}
}

// replay applies epochs in one goroutine and recomputes in another, which takes
// whichever is newest. So a mirror that is behind recomputes once for many epochs.
func (m *Mirror) replay(ctx context.Context, state *eventlog.State) {
	ctx, cancel := context.WithCancel(ctx)
	due := make(chan *eventlog.State, 1)
	var verifying sync.WaitGroup
	verifying.Go(func() {
		defer cancel()
		m.verifyEach(ctx, due)
	})
	offered, offeredAt := (*eventlog.State)(nil), time.Now()
	offer := func() {
		if state != offered {
			select {
			case <-due:
			default:
			}
			due <- state
			offered, offeredAt = state, time.Now()
		}
	}
	adopt := func(next *eventlog.State) {
		state = next
		if m.applied.Store(state); m.config.Lazy {
			m.serveUnlessMismatched(state)
		}
	}
	if state != nil {
		adopt(state)
	}
	_ = m.stream.Follow(state).Run(ctx, eventlog.Handler{ // it ends only with ctx
		Advanced: func(next *eventlog.State, r *events.Record) error {
			m.churn.Add(int64(len(r.Body)))
			adopt(next)
			if r.Snapshot {
				m.metrics.resyncs.Inc()
				m.config.Logger.Info("starting from a snapshot", "epoch", r.Basis.Epoch, "keys", next.Tree.Len())
				offeredAt = time.Now()
			} else if time.Since(offeredAt) > time.Second {
				offer() // a mirror that never quite catches up must still move on
			}
			m.local.track(next, r)
			return nil
		},
		Waiting: func(fault error) error {
			// At a break in the chain, the epoch before it may be the false one.
			if !errors.Is(fault, eventlog.ErrUnsound) {
				offer()
			}
			m.report(&m.adrift, fault)
			return nil
		},
	})
	verifying.Wait()
	if good := m.verified.Load(); m.config.Lazy {
		// What was served on trust is withdrawn.
		if m.versions.Store(new([]*version)); good != nil {
			m.serve(good)
		}
	}
}

// verifyEach returns at the first mismatch.
func (m *Mirror) verifyEach(ctx context.Context, due <-chan *eventlog.State) {
	for {
		var state *eventlog.State
		select {
		case <-ctx.Done():
			return
		case state = <-due:
		}
		var since *tree.Tree
		if good := m.verified.Load(); good != nil {
			if !good.Basis.Before(state.Basis.Stamp) {
				continue
			}
			since = good.Tree
		}
		began := time.Now()
		if err := state.Tree.Verify(ctx, since); err != nil {
			if ctx.Err() == nil {
				m.metrics.mismatches.Inc()
				m.report(&m.mismatch, fmt.Errorf("epoch %d: %w", state.Basis.Epoch, err))
			}
			return
		}
		m.metrics.build.Observe(time.Since(began).Seconds())
		m.verified.Store(state)
		m.serve(state)
		m.report(&m.mismatch, nil)
	}
}

// serveUnlessMismatched takes nothing on trust from a log that has been wrong.
func (m *Mirror) serveUnlessMismatched(state *eventlog.State) {
	m.mu.Lock()
	sound := m.mismatch == nil
	m.mu.Unlock()
	if sound {
		m.serve(state)
	}
}
