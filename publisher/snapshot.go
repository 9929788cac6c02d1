package publisher

import (
	"context"
	"errors"
	"time"
)

// startSnapshotIfDue stores a snapshot of the head in the background, if the log
// calls for one and none is under way.
func (l *leader) startSnapshotIfDue(ctx context.Context) {
	if ctx.Err() != nil || l.snapshotDone != nil || time.Now().Before(l.snapshotRetryAt) || !l.appender.SnapshotDue(l.head) {
		return
	}
	store := l.appender.Snapshot(l.head)
	done := make(chan error, 1)
	l.snapshotDone = done
	go func() { done <- store(ctx) }()
}

// awaitSnapshot returns once no snapshot is under way.
func (l *leader) awaitSnapshot() {
	if l.snapshotDone != nil {
		l.snapshotEnded(<-l.snapshotDone)
	}
}

func (l *leader) snapshotEnded(failure error) {
	l.snapshotDone = nil
	switch {
	case failure == nil:
		l.metrics.snapshots.Inc()
	case !errors.Is(failure, context.Canceled):
		l.metrics.snapshotFailures.Inc()
		l.snapshotRetryAt = time.Now().Add(l.config.idleInterval())
		l.config.Logger.Warn("could not store a snapshot; will try again", "cause", failure)
	}
}

// makeRoom reports whether the stream's byte limit leaves room for b and for a
// snapshot after it. If it does not at first, makeRoom compacts the stream.
func (l *leader) makeRoom(ctx context.Context, b *batch) bool {
	before := l.head.Tree.Bytes() + l.head.Deadlines().Bytes()
	after := b.tree.Bytes() + l.head.Deadlines().BytesWith(b.body.Deadlines)
	fits := func() bool { return l.appender.Fits(int64(len(b.encoded)), after, after > before) }
	if fits() {
		return true
	}
	l.awaitSnapshot()
	if err := l.appender.Compact(ctx, l.head, fits); err != nil && ctx.Err() == nil {
		l.config.Logger.Warn("could not make room in the stream", "cause", err)
	}
	return fits()
}
