package mirror

import (
	"context"
	"fmt"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events/eventlog"
)

// rebuild recomputes the accumulations that have changed since the last state that it
// checked, and serves the state if they give the signed root.
func (m *generation) rebuild(ctx context.Context, state *eventlog.State) error {
	var since *tree.Tree
	if good := m.verified.Load(); good != nil {
		if !good.Basis.Before(state.Basis.Stamp) {
			return nil
		}
		since = good.Tree
	}
	began := time.Now()
	if err := state.Tree.Verify(ctx, since); err != nil {
		if ctx.Err() == nil {
			m.reportMismatch(state.Basis.Epoch, err)
		}
		return err
	}
	m.metrics.build.Observe(time.Since(began).Seconds())
	m.verified.Store(state)
	m.serve(state)
	m.rootMatches.Set(nil)
	return nil
}

func (m *generation) reportMismatch(epoch uint64, err error) {
	m.metrics.mismatches.Inc()
	m.rootMatches.Set(fmt.Errorf("epoch %d: %w", epoch, err))
}

// serveUnchecked is how a lazy mirror serves a state before its rebuild. It takes nothing
// on trust from a log that has been wrong.
func (m *generation) serveUnchecked(state *eventlog.State) error {
	if m.rootMatches.Err() == nil {
		m.serve(state)
	}
	return nil
}

// withdrawUnchecked goes back to the newest state that has been rebuilt.
func (m *generation) withdrawUnchecked() {
	m.versions.clear()
	if good := m.verified.Load(); good != nil {
		m.serve(good)
	}
}

func (m *generation) serve(state *eventlog.State) {
	m.versions.serve(state, m.config.Now())
	m.queue.epochServed()
}
