package mirror

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/mirror/internal/push"
)

// follow replays the log until ctx ends, and starts over after a root mismatch.
func (m *generation) follow(ctx context.Context) {
	state := m.stateFile.load()
	for pause := 250 * time.Millisecond; ; pause = min(2*pause, 30*time.Second) {
		m.replayFrom(ctx, state)
		if !bus.Sleep(ctx, pause) {
			return
		}
		state = nil
	}
}

// A replay is one run through the log. It ends with its context, or at a root mismatch.
type replay struct {
	*generation
	state *eventlog.State // the newest from the log; nil before the first snapshot

	rebuilds  *pacer
	unchecked *pacer // what a lazy mirror serves; nil in an eager one
	offered   *eventlog.State
	offeredAt time.Time

	backlog backlog
	isLive  atomic.Bool // epochs come too fast to rebuild each one

	statementsFailed bool // the latest epoch's change statements were wrong
}

// replayFrom applies epochs in this goroutine, and rebuilds in another.
func (m *generation) replayFrom(ctx context.Context, state *eventlog.State) {
	ctx, cancel := context.WithCancel(ctx)
	r := &replay{generation: m, offeredAt: time.Now()}
	r.rebuilds = newPacer(r.demand)
	var tasks sync.WaitGroup
	hurryRebuilds := m.queue.demandRose
	if m.config.Lazy {
		// Queries do not wait for a lazy mirror's rebuilds, so they do not hurry them.
		r.rebuilds = newPacer(func() demand { return demandNone })
		hurryRebuilds = nil
		r.unchecked = newPacer(r.demand)
		tasks.Go(func() { r.unchecked.run(ctx, m.queue.demandRose, m.serveUnchecked) })
	}
	tasks.Go(func() {
		defer cancel()
		r.rebuilds.run(ctx, hurryRebuilds, func(state *eventlog.State) error { return m.rebuild(ctx, state) })
	})
	if state != nil {
		m.watchers.Reset(state.Basis.Stamp)
		m.record(nil, state, nil)
		r.adopt(state, 0)
	}
	_ = m.stream.Follow(state).Run(ctx, eventlog.Handler{Advanced: r.advanced, Waiting: r.waiting}) // it ends only with ctx
	tasks.Wait()
	if m.config.Lazy {
		m.withdrawUnchecked()
	}
}

// demand is urgent unless a feed is live, since someone who has just made a write expects
// any reader to see it.
func (r *replay) demand() demand {
	if !r.isLive.Load() {
		return demandUrgent
	}
	return r.queue.demand()
}

func (r *replay) advanced(next *eventlog.State, record *events.Record) error {
	if record.Snapshot {
		r.watchers.Reset(next.Basis.Stamp)
		r.metrics.resyncs.Inc()
		r.config.Logger.Info("starting from a snapshot", "epoch", next.Basis.Epoch, "keys", next.Tree.Len())
		r.offeredAt = time.Now()
	} else {
		r.pushChanges(next, record)
	}
	r.record(r.state, next, record)
	r.adopt(next, len(record.Body))
	if time.Since(r.offeredAt) > time.Second {
		r.offerForRebuild() // a mirror that never quite catches up must still move on
	}
	r.stateFile.track(next, record)
	return nil
}

// pushChanges hands an epoch to the watchers. Their proofs do not rest on the
// accumulators, so they need not wait for the rebuild.
func (r *replay) pushChanges(next *eventlog.State, record *events.Record) {
	err := r.watchers.Add(&next.Basis, record.Changes, func() []changes.Change {
		return changes.Between(r.dictionary.Params, r.state.Tree, next.Tree)
	})
	failed := err != nil && !errors.Is(err, push.ErrUnsigned)
	if failed && !r.statementsFailed {
		r.config.Logger.Warn("watchers must use accumulator proofs for now", "cause", err)
	}
	r.statementsFailed = failed
}

// adopt makes next the newest state, after logBytes of the log.
func (r *replay) adopt(next *eventlog.State, logBytes int) {
	r.state = next
	r.isLive.Store(r.backlog.add(time.Now(), logBytes))
	r.versions.remember(next, logBytes, r.config.Now())
	r.applied.Store(next)
	if r.unchecked != nil {
		r.unchecked.offer(next)
	}
}

// waiting is called when there is nothing more to read. A mirror that was behind thus
// rebuilds once for many epochs.
func (r *replay) waiting(fault error) error {
	// At a break in the chain, the epoch before the break may be the false one.
	if !errors.Is(fault, eventlog.ErrUnsound) {
		r.offerForRebuild()
	}
	r.following.Set(fault)
	return nil
}

func (r *replay) offerForRebuild() {
	if r.state != r.offered {
		r.rebuilds.offer(r.state)
		r.offered = r.state
		r.offeredAt = time.Now()
	}
}
