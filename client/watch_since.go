package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/past"
)

// errStopped says that the caller wants no more events.
var errStopped = errors.New("the caller has ended the watch")

// catchUp yields the changes after options.Since from a mirror's history, and leaves the
// watcher with a chain from which pushes can go on.
func (w *watcher) catchUp(ctx context.Context, yield func(WatchEvent, error) bool) error {
	if len(w.question.Keys) > changes.MaxKeys {
		return invalid(errTooManyKeys)
	}
	if started, err := w.startIfPresent(ctx); started || err != nil {
		return err
	}
	for at := w.options.Since; ; {
		r, err := w.replayFrom(ctx, at)
		if err != nil {
			return err
		}
		err = w.replayToPresent(ctx, r, yield)
		w.setChain(r.Proven(), r.States(), r.mirror)
		missing, isMissing := errors.AsType[*NoHistoryError](err)
		if !isMissing {
			return err
		}
		w.plan.pollingReason = missing.reason
		if missing.OldestEpoch <= r.Proven().Epoch {
			// The watch's next state is a present one, and comes with a gap.
			w.plan.poll(missing.reason, time.Now())
			w.lapsed = !w.isFresh()
			return nil
		}
		at = events.AtEpoch(missing.OldestEpoch)
	}
}

// startIfPresent starts the chain from the present state if that is the epoch to go on from.
// No history is needed then, and no later epoch to prove that it was in force.
func (w *watcher) startIfPresent(ctx context.Context) (started bool, err error) {
	since, isEpoch := w.options.Since.Epoch()
	if !isEpoch || since < w.client.latest.basis.Load().Epoch {
		return false, nil
	}
	reading, err := w.beginReading()
	if err != nil {
		return false, invalid(err)
	}
	first, err := w.client.ask(ctx, reading, w.client.defaultTimeouts())
	if err != nil || first.Basis.Epoch != since {
		return false, err
	}
	answer, err := w.client.collect(ctx, reading, []*reply{first})
	if err != nil {
		return false, err
	}
	w.startChain(first, past.States(w.client.dictionary, answer.Receipt))
	return true, nil
}

// replayFrom proves the state at a moment. If the watch has an earlier state, it queues a
// gap, and the differences across that.
func (w *watcher) replayFrom(ctx context.Context, at events.Moment) (*replayer, error) {
	c := w.client
	reading, err := c.At(at).begin(func(*events.Verifier) (*events.Reading, error) { return w.beginReading() })
	if err != nil {
		return nil, err
	}
	first, err := c.ask(ctx, reading, c.defaultTimeouts())
	if err != nil {
		return nil, err
	}
	answer, err := c.collect(ctx, reading, []*reply{first})
	if err != nil {
		return nil, err
	}
	if w.chain != nil {
		w.noteGap(first.Basis)
		w.queueDifferences(answer.Results, first)
	}
	return c.newReplayer(past.NewReplay(c.dictionary, w.question, answer.Receipt), first.mirror), nil
}

// replayToPresent goes on until what is proven is recent enough for pushes to renew in time.
func (w *watcher) replayToPresent(ctx context.Context, r *replayer, yield func(WatchEvent, error) bool) error {
	config := &w.client.config
	until := events.AtEpoch(r.Head().Epoch)
	for w.yieldAll(w.outbox.take(r.Proven()), yield) {
		if r.Reaches(until) {
			proven := r.Proven()
			if config.Now().Sub(proven.Issued) < proven.FreshUntil(config.MaxAge).Sub(proven.Issued)/2 {
				return nil
			}
			until = events.AtTime(config.Now())
		}
		progress, err := r.next(ctx, until)
		if err != nil {
			return fmt.Errorf("catching up after epoch %d: %w", r.Proven().Epoch, err)
		}
		for _, change := range progress.Changes {
			list := []events.KeyChange{change.KeyChange(w.keyAt(change.Position))}
			w.outbox.add(WatchEvent{Result: changeResults(list, r.mirror)[0]})
		}
	}
	return errStopped
}
