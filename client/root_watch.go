package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// watch runs one generation's watch after another. No chain of change proofs crosses a
// rotation, so each begins with a whole state, which a [watchSplicer] turns into changes.
func (f *rootFollower) watch(ctx context.Context, options WatchOptions, yield func(WatchEvent, error) bool) {
	if !options.Since.IsZero() {
		var err error
		if options.Since, err = f.replayEndedEras(ctx, options, yield); err != nil {
			if ctx.Err() == nil && !errors.Is(err, errStopped) {
				yield(WatchEvent{}, err)
			}
			return
		}
		options.Every = true
	}
	splicer := &watchSplicer{every: options.Every, catchingUp: !options.Since.IsZero(), shown: make(map[string]shownState)}
	for ctx.Err() == nil {
		g, err := f.current(ctx)
		if ctx.Err() != nil {
			return
		}
		if errors.Is(err, ErrExpired) {
			if !splicer.lapsed && !yield(WatchEvent{}, splicer.lapse(err)) {
				return
			}
			continue
		}
		if err != nil {
			yield(WatchEvent{}, err)
			return
		}
		if !f.watchGeneration(ctx, g, options, splicer, yield) {
			return
		}
		if splicer.catchingUp {
			yield(WatchEvent{}, errEraEnded)
			return
		}
		options.Since = events.Moment{}
		// The caller must not go on trusting a proof while a later delegation is awaited.
		reason := fmt.Sprintf("the dictionary has moved on to generation %d", f.holder.Root().Newest().Generation)
		if expired := f.holder.Root().Newest().CheckFresh(f.owner.config.Now()); expired != nil {
			reason = "the delegation had expired"
			if !splicer.lapsed && !yield(WatchEvent{}, splicer.lapse(delegationExpired(expired))) {
				return
			}
		}
		splicer.restart(reason)
	}
}

// watchGeneration returns true if the watch must go on under a later delegation.
func (f *rootFollower) watchGeneration(ctx context.Context, g *generation, options WatchOptions, splicer *watchSplicer, yield func(WatchEvent, error) bool) bool {
	during, cancel := g.within(ctx)
	defer cancel()
	go func() {
		defer cancel()
		f.awaitExpiry(during)
	}()
	if splicer.restarting && !splicer.lapsed {
		err := f.awaitServing(during, g, splicer.last)
		if err != nil && during.Err() == nil && !yield(WatchEvent{}, splicer.lapse(err)) {
			return false
		}
	}
	w, err := g.newWatcher(options)
	if err != nil {
		yield(WatchEvent{}, invalid(err))
		return false
	}
	defer w.close()
	splicer.params = g.dictionary.Params
	wantsMore := true
	wasReplaced := false
	w.run(during, func(event WatchEvent, err error) bool {
		if !f.isLive(g) {
			wasReplaced = true
			return false
		}
		if splicer.catchingUp && err == nil && event.Kind == Synced {
			splicer.caughtUp(w.states, w.keyAt)
		}
		for _, due := range splicer.take(watchItem{event, err}) {
			if !yield(due.WatchEvent, due.err) {
				wantsMore = false
				return false
			}
		}
		return true
	})
	return wantsMore && ctx.Err() == nil && (wasReplaced || during.Err() != nil)
}

// awaitServing waits until a mirror serves a new generation, but only for as long as the
// last proof of the old one is fresh. A new watch would wait for its own time-out instead.
func (f *rootFollower) awaitServing(ctx context.Context, g *generation, last Result) error {
	config := &f.owner.config
	proof := events.Basis{Issued: last.Issued, Expires: last.Expires}
	t := g.defaultTimeouts()
	t.deadline = time.Now().Add(proof.FreshUntil(config.MaxAge).Sub(config.Now()))
	reading, err := g.verifier.ReadKeys([]string{"any key"})
	if err == nil {
		_, err = g.ask(ctx, reading, t)
	}
	return err
}

// awaitExpiry returns when the newest delegation has expired, or ctx ends.
func (f *rootFollower) awaitExpiry(ctx context.Context) {
	for {
		root, changed := f.holder.Watch()
		left := root.Newest().Expires.Sub(f.owner.config.Now())
		if left <= 0 {
			return
		}
		select {
		case <-changed:
		case <-time.After(min(left, time.Second)): // The clock may be set meanwhile.
		case <-ctx.Done():
			return
		}
	}
}
