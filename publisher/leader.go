package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/changes"
)

// A leader signs and stores one term's epochs. An epoch passes through three stages, and
// three epochs can be under way at once: the leader's own goroutine signs and journals one,
// while another goroutine builds the next batch, and a third appends the epoch before.
// Empty epochs go on while a large batch or a snapshot is being prepared.
type leader struct {
	*generation
	intake     *intake
	tip        *eventlog.State // at the newest epoch that has been signed
	head       *eventlog.State // at the newest epoch that the stream is known to have taken
	statements *changes.Recorder
	// journalEnd is the journal's last epoch, which is after the head until it is appended.
	journalEnd events.Stamp

	pacer     pacer
	built     chan *batch // delivers the batch that is being built
	idleTimer *time.Timer // fires when an empty epoch is due

	appended    chan appendResult // nil unless an append is under way
	limitsBytes bool              // the stream had a byte limit when it was last looked at

	snapshotDone    chan error // nil unless a snapshot is under way
	snapshotRetryAt time.Time  // after a failure, no snapshot starts before this

	warnedSlowScheme bool
}

// lead goes on from state, in its term, until ctx ends or the leader cannot go on.
func (p *generation) lead(ctx context.Context, state *eventlog.State) error {
	l := &leader{
		generation: p,
		intake:     p.newIntake(state),
		tip:        state,
		head:       state,
		statements: changes.NewRecorder(p.signer, state.LastNonClaim()),
		journalEnd: state.Basis.Stamp,
		pacer:      pacer{interval: p.config.Interval},
		built:      make(chan *batch, 1),
		idleTimer:  time.NewTimer(p.config.idleInterval()),
	}
	err := l.run(ctx)
	if errors.Is(err, eventlog.ErrDeposed) {
		return l.standDown(ctx, err)
	}
	return err
}

// run returns once the intake, any append and any snapshot have stopped too.
func (l *leader) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var listening sync.WaitGroup
	listening.Go(func() { l.intake.listen(ctx) })
	defer func() {
		cancel()
		listening.Wait()
		_ = l.awaitAppend(ctx) // The reason for stopping has been found already.
		l.awaitSnapshot()
		l.metrics.leading.Set(0)
	}()
	if err := l.repairStream(ctx); err != nil {
		return err
	}
	l.state.Store(l.head)
	l.metrics.leading.Set(1)
	l.config.Logger.Info("leading", "term", l.head.Basis.Term, "epoch", l.head.Basis.Epoch, "keys", l.head.Tree.Len())
	return l.loop(ctx)
}

func (l *leader) loop(ctx context.Context) error {
	check := time.NewTicker(min(time.Second, l.config.idleInterval()))
	defer check.Stop()
	// The first batch has no writes. It regroups the dictionary if the scheme has changed.
	if err := l.startBatch(ctx, nil); err != nil {
		return err
	}
	for {
		// A nil channel is never ready, so each of these counts only in its own phase.
		var writesQueued <-chan struct{}
		var restOver, sweepDue <-chan time.Time
		switch phase, rest := l.pacer.phaseAt(time.Now()); phase {
		case accepting:
			writesQueued = l.intake.queued
			if wait, ok := untilSweep(l.tip, l.config.Now()); ok {
				sweepDue = time.After(wait)
			}
		case resting:
			restOver = time.After(rest)
		}

		var err error
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-restOver:
		case <-writesQueued:
			err = l.startQueuedWrites(ctx)
		case <-sweepDue:
			err = l.startBatch(ctx, nil)
		case b := <-l.built:
			err = l.finishBatch(ctx, b)
		case <-l.idleTimer.C:
			err = l.commit(ctx, emptyBatch(l.tip))
		case result := <-l.appended:
			err = l.appendEnded(ctx, result)
		case <-check.C:
			l.intake.dropStaleUploads()
			err = l.repairStream(ctx)
		case failure := <-l.snapshotDone:
			l.snapshotEnded(failure)
		}
		if err != nil {
			return err
		}
	}
}

func (l *leader) startQueuedWrites(ctx context.Context) error {
	requests := l.intake.take()
	if len(requests) == 0 {
		return nil
	}
	l.pacer.batchStarted = time.Now()
	return l.startBatch(ctx, requests)
}

// startBatch builds a batch in a goroutine that only computes, so nothing waits for
// it at shutdown. Empty epochs change neither the tree nor the writers, so the batch
// still fits the tip if some are committed meanwhile.
func (l *leader) startBatch(ctx context.Context, requests []*request) error {
	now, err := l.awaitTime(ctx)
	if err != nil {
		return err
	}
	l.pacer.batchOpen = true
	state := l.tip
	go func() {
		began := time.Now()
		b := buildBatch(l.signer, l.layout, state, requests, now)
		l.metrics.build.Observe(time.Since(began).Seconds())
		l.built <- b
	}()
	return nil
}

func (l *leader) finishBatch(ctx context.Context, b *batch) error {
	l.pacer.batchOpen = false
	if b.err != nil {
		return b.err
	}
	return l.commit(ctx, b)
}

// awaitTime returns the time for the next batch or epoch. It pauses the leader for as
// long as the clock is in doubt.
func (l *leader) awaitTime(ctx context.Context) (now time.Time, err error) {
	var lookedAt time.Time
	err = l.retry(ctx, func() error {
		var clockErr error
		if now, clockErr = l.checkedTime(ctx, l.tip); clockErr == nil {
			return nil
		}
		if err := l.awaitAppend(ctx); err != nil {
			return err
		}
		// Meanwhile a standby may take over, or the stream may need to be made again.
		if time.Since(lookedAt) > time.Second {
			lookedAt = time.Now()
			return cmp.Or(l.checkNotDeposed(ctx), l.appender.Repair(ctx, l.head.Basis), clockErr)
		}
		return clockErr
	})
	return now, err
}

// checkNotDeposed is for a paused leader. Any other learns of a later term when its
// next append fails.
func (l *leader) checkNotDeposed(ctx context.Context) error {
	if newest, err := l.stream.Head(ctx); err == nil && newest.Term > l.head.Basis.Term {
		return fmt.Errorf("%w: another publisher has taken over, in term %d", eventlog.ErrDeposed, newest.Term)
	}
	return nil
}

// health returns what is wrong although epochs are being stored, or nil.
func (l *leader) health(head *eventlog.State) error {
	if head.Basis.Issued.Sub(l.config.Now()) > events.ClockSkew {
		return errors.New("the clock is behind the time of an epoch already signed; clients refuse answers until theirs reach it")
	}
	return l.intake.listenError()
}

func (l *leader) warnOfSlowScheme() {
	if l.warnedSlowScheme {
		return
	}
	keys := l.head.Tree.Len()
	if better := suggestScheme(l.layout, keys, l.config.Interval); better != "" {
		l.config.Logger.Warn("this scheme cannot keep up with so many keys; restart with a better one", "keys", keys, "better", better)
		l.warnedSlowScheme = true
	}
}

// repairStream restores whatever the stream has lost.
func (l *leader) repairStream(ctx context.Context) error {
	if err := l.awaitAppend(ctx); err != nil {
		return err
	}
	if err := l.retry(ctx, func() error { return l.appender.Repair(ctx, l.head.Basis) }); err != nil {
		return err
	}
	l.limitsBytes = l.appender.HasByteLimit()
	l.intake.resume()
	// With an expired head, the leader is not ready until its next epoch is stored.
	if l.config.Now().Before(l.head.Basis.Expires) {
		l.readiness.Set(l.health(l.head))
	}
	return nil
}

// retry repeats a step until it succeeds or never can. Meanwhile the leader is not
// ready, and tells writers so.
func (l *leader) retry(ctx context.Context, step func() error) error {
	for {
		err := step()
		if err == nil || endsLeadership(err) {
			return err
		}
		if ctx.Err() == nil {
			l.intake.stall(err)
			l.readiness.Set(err)
		}
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return ctx.Err()
		}
	}
}
