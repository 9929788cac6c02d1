package publisher

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// A leader signs and stores one term's epochs, all from one goroutine. Batches
// and snapshots are prepared in others, so that idle epochs go on meanwhile.
type leader struct {
	*Publisher
	desk *desk
	head *eventlog.State

	idleTimer   *time.Timer
	snapshot    chan error // not nil while one is under way
	snapshotDue time.Time  // after a failure, not before this
	advised     bool
}

func (p *Publisher) lead(ctx context.Context, state *eventlog.State) error {
	ctx, cancel := context.WithCancel(ctx)
	l := &leader{Publisher: p, desk: p.newDesk(state), head: state, idleTimer: time.NewTimer(p.config.ValidFor / 5)}
	var listening sync.WaitGroup
	listening.Go(func() { l.desk.listen(ctx) })
	defer func() {
		cancel()
		listening.Wait()
		l.awaitSnapshot()
		p.metrics.leading.Set(0)
	}()
	if err := l.repair(ctx); err != nil {
		return err
	}
	p.state.Store(state)
	p.metrics.leading.Set(1)
	p.config.Logger.Info("leading", "term", state.Basis.Term, "epoch", state.Basis.Epoch, "keys", state.Tree.Len())
	return l.loop(ctx)
}

func (l *leader) loop(ctx context.Context) error {
	check := time.NewTicker(min(time.Second, l.config.ValidFor/5))
	defer check.Stop()
	// Exactly one of these three is not nil. The first batch has no writes, and
	// regroups the dictionary if the scheme has changed.
	var (
		building = l.startBatch(nil)
		resting  <-chan time.Time
		waiting  <-chan struct{}
		closed   time.Time
	)
	for {
		var err error
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-waiting:
			if requests := l.desk.take(); len(requests) > 0 {
				building, waiting, closed = l.startBatch(requests), nil, time.Now()
			}
		case b := <-building:
			if err = b.err; err == nil {
				err = l.commit(ctx, b)
			}
			building, resting = nil, time.After(l.config.Interval-time.Since(closed))
		case <-resting:
			resting, waiting = nil, l.desk.waiting
		case <-l.idleTimer.C:
			err = l.commit(ctx, idle(l.head))
		case <-check.C:
			l.desk.sweep()
			err = l.repair(ctx)
		case failure := <-l.snapshot:
			l.snapshotEnded(failure)
		}
		if err != nil {
			return err
		}
	}
}

// startBatch builds in a goroutine that only computes, and that nothing waits for
// at shutdown. Idle epochs change neither the tree nor the writers, so the batch
// fits whichever of them is the head when it is done.
func (l *leader) startBatch(requests []*request) <-chan *batch {
	done, state := make(chan *batch, 1), l.head
	go func() {
		began := time.Now()
		b := l.build(state, requests)
		l.metrics.build.Observe(time.Since(began).Seconds())
		done <- b
	}()
	return done
}

// commit makes a batch the next epoch: signed once, journaled, appended, and only
// then acknowledged.
func (l *leader) commit(ctx context.Context, b *batch) error {
	if !l.makeRoom(ctx, b) && b.tree != l.head.Tree {
		b = b.refused(l.head, "the stream's store is full: this write would leave no room for a snapshot; raise its byte limit, or delete keys")
	}
	epoch, next := l.sign(l.head, l.head.Basis.Term, b)
	l.idleTimer.Reset(l.config.ValidFor / 5)
	if err := l.persist(ctx, func() error { return l.journal.Add(epoch) }); err != nil {
		return err
	}
	if err := l.persist(ctx, func() error { return l.appender.Append(ctx, epoch) }); err != nil {
		return err
	}
	l.head = next
	l.state.Store(next)
	l.metrics.updates.Add(float64(b.updates))
	l.desk.settle(next, b.requests)
	l.report(l.health())

	if l.snapshot == nil && time.Now().After(l.snapshotDue) && l.appender.SnapshotDue(next) {
		done, store := make(chan error, 1), l.appender.Snapshot(next)
		l.snapshot = done
		go func() { done <- store(ctx) }()
	}
	better := advice(l.layout, next.Tree.Len(), l.config.Interval)
	if better != "" && !l.advised {
		l.config.Logger.Warn("this scheme cannot keep up with so many keys; restart with a better one", "keys", next.Tree.Len(), "better", better)
	}
	l.advised = l.advised || better != ""
	return nil
}

// health returns what is wrong although epochs are being stored, or nil.
func (l *leader) health() error {
	if l.head.Basis.Issued.Sub(l.config.Now()) > events.ClockSkew {
		return errors.New("the clock is behind the time of an epoch already signed; clients refuse answers until theirs reach it")
	}
	return l.desk.deaf()
}

// makeRoom reports whether the stream can take b and still a snapshot after it.
func (l *leader) makeRoom(ctx context.Context, b *batch) bool {
	fits := func() bool {
		return l.appender.Fits(int64(len(b.encoded)), b.tree.Bytes(), b.tree.Bytes() > l.head.Tree.Bytes())
	}
	if fits() {
		return true
	}
	l.awaitSnapshot()
	if err := l.appender.Compact(ctx, l.head, fits); err != nil && ctx.Err() == nil {
		l.config.Logger.Warn("could not make room in the stream", "cause", err)
	}
	return fits()
}

func (l *leader) awaitSnapshot() {
	if l.snapshot != nil {
		l.snapshotEnded(<-l.snapshot)
	}
}

func (l *leader) snapshotEnded(failure error) {
	l.snapshot = nil
	switch {
	case failure == nil:
		l.metrics.snapshots.Inc()
	case !errors.Is(failure, context.Canceled):
		l.metrics.snapshotFailures.Inc()
		l.snapshotDue = time.Now().Add(l.config.ValidFor / 5)
		l.config.Logger.Warn("could not store a snapshot; will try again", "cause", failure)
	}
}

func (l *leader) repair(ctx context.Context) error {
	err := l.persist(ctx, func() error { return l.appender.Repair(ctx, l.head.Basis) })
	if err == nil {
		l.desk.settle(l.head, nil)
		if l.config.Now().Before(l.head.Basis.Expires) {
			l.report(l.health())
		}
	}
	return err
}

// persist tries a step until it succeeds or never can. Writers are told why they
// are kept waiting.
func (l *leader) persist(ctx context.Context, step func() error) error {
	for {
		err := step()
		if err == nil || errors.Is(err, eventlog.ErrDeposed) || errors.Is(err, eventlog.ErrDamaged) {
			return err
		}
		if ctx.Err() == nil {
			l.desk.stall(err)
			l.report(err)
		}
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return ctx.Err()
		}
	}
}

// refused returns a batch that changes nothing and refuses all of b's writes. The
// refusals go in the log like any outcome, so that no replay can overturn them.
func (b *batch) refused(state *eventlog.State, reason string) *batch {
	refusal := idle(state)
	refusal.requests, refusal.body.Senders = b.requests, b.body.Senders
	for i := range refusal.body.Senders {
		refusal.body.Senders[i].Outcome = events.Outcome{Status: events.Refused, Reason: reason}
	}
	refusal.encoded = refusal.body.Encode(0)
	return refusal
}
