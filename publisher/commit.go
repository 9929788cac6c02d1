package publisher

import (
	"context"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// commit makes a batch the next epoch: signed once, journaled, appended, and only then
// acknowledged. It returns once the append has begun.
func (l *leader) commit(ctx context.Context, b *batch) error {
	b, err := l.fitIntoStream(ctx, b)
	if err != nil {
		return err
	}
	now, err := l.awaitTime(ctx)
	if err != nil {
		return err
	}
	epoch, next := l.signEpoch(l.tip, b, now)
	epoch.Changes = l.statements.Sign(epoch.Basis, b.changes)
	l.tip = next
	// Only the end of a span renews the watchers, so an empty epoch is due then.
	l.idleTimer.Reset(max(l.statements.SpanEnds().Sub(epoch.Basis.Issued), l.config.idleInterval()/10))

	if phase, _ := l.pacer.phaseAt(time.Now()); phase == accepting {
		if err := l.startQueuedWrites(ctx); err != nil {
			return err
		}
	}
	began := time.Now()
	if err := l.retry(ctx, func() error { return l.journal.Add(epoch) }); err != nil {
		return err
	}
	l.metrics.journal.Observe(time.Since(began).Seconds())
	l.journalEnd = epoch.Basis.Stamp

	// Waiting here keeps the journal at most two epochs ahead of the stream, which
	// the appender relies on after a restart.
	if err := l.awaitAppend(ctx); err != nil {
		return err
	}
	l.startAppend(ctx, epoch, next, b)
	return nil
}

// fitIntoStream returns b, or a batch that refuses b's writes if the stream's byte limit
// leaves no room for them. The room is known only when no append is under way.
func (l *leader) fitIntoStream(ctx context.Context, b *batch) (*batch, error) {
	if l.appended != nil && !l.limitsBytes {
		return b, nil
	}
	if err := l.awaitAppend(ctx); err != nil {
		return nil, err
	}
	if !l.makeRoom(ctx, b) && b.tree != l.head.Tree {
		return b.refuseAll(l.head, "the stream's store is full: this write would leave no room for a snapshot; raise its byte limit, or delete keys"), nil
	}
	return b, nil
}

// An appendResult is the state that an append has stored, or why it never can.
type appendResult struct {
	head *eventlog.State
	err  error
}

// startAppend appends a journaled epoch, which leads to the state next, and then answers
// its writes. Until it ends, the leader's goroutine leaves the appender alone.
func (l *leader) startAppend(ctx context.Context, epoch *events.Record, next *eventlog.State, b *batch) {
	appended := make(chan appendResult, 1)
	l.appended = appended
	go func() {
		began := time.Now()
		err := l.retry(ctx, func() error { return l.appender.Append(ctx, epoch) })
		if err == nil {
			l.metrics.append.Observe(time.Since(began).Seconds())
			l.state.Store(next)
			l.metrics.updates.Add(float64(b.updates))
			l.metrics.expired.Add(float64(b.expired))
			l.intake.acknowledge(next, b.requests)
			l.readiness.Set(l.health(next))
		}
		appended <- appendResult{next, err}
	}()
}

// awaitAppend returns once no append is under way.
func (l *leader) awaitAppend(ctx context.Context) error {
	if l.appended == nil {
		return nil
	}
	return l.appendEnded(ctx, <-l.appended)
}

func (l *leader) appendEnded(ctx context.Context, result appendResult) error {
	l.appended = nil
	if result.err != nil {
		return result.err
	}
	if result.head.InSecondFormat() && !l.head.InSecondFormat() {
		l.config.Logger.Warn("the log is in format 2 from now on; mirrors and standbys of the first release stop until they are upgraded", "epoch", result.head.Basis.Epoch)
	}
	l.head = result.head
	l.startSnapshotIfDue(ctx)
	l.warnOfSlowScheme()
	return nil
}
