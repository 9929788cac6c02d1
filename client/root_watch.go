package client

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
)

// watch runs one generation's watch after another. No chain of change proofs crosses a
// rotation, so each begins with a whole state, which a [watchSplicer] turns into changes.
func (f *rootFollower) watch(ctx context.Context, options WatchOptions, yield func(WatchEvent, error) bool) {
	splicer := &watchSplicer{every: options.Every, shown: make(map[string]shownState)}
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
	for event, err := range g.WatchEvents(during, options) {
		if !f.isLive(g) {
			return true
		}
		for _, due := range splicer.take(watchItem{event, err}) {
			if !yield(due.WatchEvent, due.err) {
				return false
			}
		}
	}
	return ctx.Err() == nil && during.Err() != nil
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

// A shownState is what the caller was last told of a key that is present.
type shownState struct {
	value   [32]byte // its SHA-256, which no generation's id enters
	updated int64
	tooOld  bool
}

// A watchItem is what a watch yields. An event has an error only if its value is too old.
type watchItem struct {
	WatchEvent
	err error
}

// A watchSplicer joins the events of several watches into those of one. It does no I/O.
type watchSplicer struct {
	every bool

	shown  map[string]shownState
	last   Result // the date of the latest event given to the caller; zero before the first
	lapsed bool   // the caller has been told that there is no fresh proof

	// While a later watch gives its first state, that is held back here.
	restarting bool
	reason     string
	state      []watchItem
}

// restart says that the next events are the first state of another watch.
func (s *watchSplicer) restart(reason string) {
	s.restarting = !s.last.Issued.IsZero()
	s.reason = reason
	s.state = nil
}

// lapse returns the error by which to tell the caller that there is no fresh proof.
func (s *watchSplicer) lapse(cause error) error {
	s.lapsed = true
	if s.last.Issued.IsZero() || endsWatch(cause) || errors.As(cause, new(*LapseError)) {
		return cause
	}
	return &LapseError{Epoch: s.last.Epoch, Issued: s.last.Issued, cause: cause}
}

// take returns what the caller is due, after one more item from the current watch.
func (s *watchSplicer) take(event watchItem) []watchItem {
	if event.err != nil && !event.TooOld {
		if s.lapsed && !endsWatch(event.err) {
			return nil
		}
		return []watchItem{{err: s.lapse(event.err)}}
	}
	due := []watchItem{event}
	if s.restarting && event.Kind != Synced {
		s.state = append(s.state, event)
		return nil
	}
	if s.restarting {
		due = append(s.differences(event.Result), event)
		s.restarting = false
		s.state = nil
	}
	for _, e := range due {
		s.note(e.WatchEvent)
	}
	return due
}

func (s *watchSplicer) note(e WatchEvent) {
	// A value that grows too old is reported with the date of its own proof, even during a lapse.
	if !e.TooOld {
		s.last = Result{Epoch: e.Epoch, Issued: e.Issued, Expires: e.Expires}
		s.lapsed = false
	}
	switch {
	case e.Kind == Changed && e.Present:
		s.shown[e.Key] = stateOf(e.Result)
	case e.Kind == Changed:
		delete(s.shown, e.Key)
	}
}

func stateOf(r Result) shownState {
	if !r.Present {
		return shownState{}
	}
	return shownState{value: sha256.Sum256(r.Value), updated: r.Updated.UnixMilli(), tooOld: r.TooOld}
}

// differences turns the held state, which is proven at the given date, into a gap and the
// changes across it. After a lapse, a watch that merges changes gets the whole state instead.
func (s *watchSplicer) differences(date Result) (due []watchItem) {
	wholeState := s.lapsed && !s.every
	if !wholeState {
		due = append(due, watchItem{WatchEvent: WatchEvent{Kind: Gap, Result: date, After: s.last.Epoch, Reason: s.reason}})
	}
	unanswered := maps.Clone(s.shown)
	for _, e := range s.state {
		delete(unanswered, e.Key)
		if e.Kind == Changed && (wholeState || stateOf(e.Result) != s.shown[e.Key]) {
			due = append(due, e)
		}
	}
	// A range proves a deletion by leaving the key out.
	for _, key := range slices.Sorted(maps.Keys(unanswered)) {
		deleted := date
		deleted.Key = key
		due = append(due, watchItem{WatchEvent: WatchEvent{Result: deleted}})
	}
	return due
}
