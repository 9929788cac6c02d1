package client

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// A watcher is one running watch. It proves a first state with the accumulators
// (watch_state.go), and each later step with the change proofs that mirrors push
// (watch_pushes.go). Where it cannot get those, it proves a whole state again.
//
// It works only while its caller waits for an event. Meanwhile pushes gather in a
// mailbox, up to the budget of one request.
type watcher struct {
	client   *Client
	options  WatchOptions
	question proof.Question
	names    map[string]string // the key at each position; nil for a range

	chain  *changes.Chain           // nil before the first state
	states map[string]changes.State // of the present keys; the chain keeps it up to date
	// freshness is the chain's latest proven basis that was not of a superseded term.
	freshness *events.Basis
	outbox    outbox
	synced    *events.Basis // of the last Synced event; nil if the next is due at once

	values agingValues

	plan    requestPlan
	request *pushRequest // the one under way, or nil

	lapsed     bool      // the caller has been told that there is no fresh proof
	graceUntil time.Time // no lapse is reported before this
	trouble    error     // the latest reason why no proof came
}

func (c *Client) newWatcher(options WatchOptions) (*watcher, error) {
	options.Every = options.Every || !options.Since.IsZero()
	w := &watcher{client: c, options: options, outbox: outbox{merges: !options.Every}, plan: requestPlan{every: options.Every}}
	w.values.limit = valueAge(c.config.MaxValueAge)
	if options.Keys != nil && options.Range != (Range{}) {
		return nil, errors.New("a watch has both keys and a range")
	}
	if _, err := w.beginReading(); err != nil {
		return nil, err
	}
	if options.Keys == nil {
		w.question = proof.Question{From: options.Range.From, To: options.Range.To}
		return w, nil
	}
	w.names = make(map[string]string, len(options.Keys))
	for _, key := range options.Keys {
		w.names[c.dictionary.Params.Position(key)] = key
	}
	w.question = proof.Question{Keys: slices.Sorted(maps.Keys(w.names))}
	return w, nil
}

func (w *watcher) keyAt(position string) string {
	if w.names == nil {
		return position
	}
	return w.names[position]
}

func (w *watcher) close() {
	w.closeRequest()
	w.client.latest.persist()
}

func (w *watcher) run(ctx context.Context, yield func(WatchEvent, error) bool) {
	if !w.options.Since.IsZero() {
		err := w.catchUp(ctx, yield)
		if err != nil && ctx.Err() == nil && !errors.Is(err, errStopped) {
			yield(WatchEvent{}, err)
		}
		if err != nil {
			return
		}
	}
	for {
		var err error
		if w.needsState() {
			w.closeRequest()
			err = w.readState(ctx)
		} else {
			err = w.takePushes(ctx)
		}
		if ctx.Err() != nil {
			return
		}
		if endsWatch(err) {
			yield(WatchEvent{}, err)
			return
		}
		w.trouble = cmp.Or(err, w.trouble)
		// While a slow caller takes its events, newer values may arrive and wait unread.
		readUpTo := w.client.config.Now()
		if !w.report(yield) || !w.reportOldValues(readUpTo, yield) {
			return
		}
	}
}

func endsWatch(err error) bool {
	return errors.As(err, new(*ForkError)) || errors.Is(err, ErrInvalid) || errors.Is(err, errClosed)
}

// needsState reports whether the next step is an accumulator proof of the whole state.
func (w *watcher) needsState() bool {
	return w.chain == nil || w.plan.polling || w.owesWholeState()
}

// owesWholeState reports whether the caller is due every key's state, changed or not.
func (w *watcher) owesWholeState() bool { return w.chain == nil || w.lapsed && !w.options.Every }

// report gives the caller what is due: the events so far while the proof is fresh, and
// otherwise one error. It returns false if the caller wants no more.
func (w *watcher) report(yield func(WatchEvent, error) bool) bool {
	switch {
	case w.isFresh() && !w.owesWholeState():
		w.lapsed = false
		return w.isSuperseded() || w.yieldEvents(yield)
	case w.lapsed || time.Now().Before(w.graceUntil):
		return true
	}
	w.lapsed = true
	w.synced = nil
	cause := cmp.Or(w.trouble, w.client.router.noReplyError("no mirror"))
	if w.chain == nil {
		return yield(WatchEvent{}, cause)
	}
	return yield(WatchEvent{}, &LapseError{Epoch: w.freshness.Epoch, Issued: w.freshness.Issued, cause: cause})
}

func (w *watcher) yieldEvents(yield func(WatchEvent, error) bool) bool {
	due := w.outbox.take(w.freshness)
	if isSyncDue(w.synced, w.freshness) {
		w.synced = w.freshness
		due = w.outbox.withSynced(due, WatchEvent{Kind: Synced, Result: datedResult(w.freshness), Keys: len(w.states)})
		defer w.client.latest.persist()
	}
	began := time.Now()
	if !w.yieldAll(due, yield) {
		return false
	}
	// If the proof ran out, or nearly, while the caller was busy, it gets a moment to be renewed.
	// That is no longer than the caller took, so a mirror cannot gain it by sending a change.
	if len(due) > 0 {
		w.graceUntil = time.Now().Add(min(time.Since(began), time.Second, w.client.config.Timeout, w.freshFor()/2))
	}
	return true
}

func (w *watcher) yieldAll(due []WatchEvent, yield func(WatchEvent, error) bool) bool {
	for _, event := range due {
		var tooOld error
		if event.Kind == Changed {
			tooOld = w.values.show(&event.Result, w.client.config.Now())
		}
		if !yield(event, tooOld) {
			return false
		}
	}
	return true
}

// reportOldValues tells the caller of the values that have grown too old since it got them.
func (w *watcher) reportOldValues(now time.Time, yield func(WatchEvent, error) bool) bool {
	for _, r := range w.values.takeOld(now) {
		tooOld := w.values.limit.check(&r, now)
		if !yield(WatchEvent{Result: r}, tooOld) {
			return false
		}
	}
	return true
}

func datedResult(basis *events.Basis) Result {
	return Result{Epoch: basis.Epoch, Issued: basis.Issued, Expires: basis.Expires}
}

func (w *watcher) isFresh() bool {
	return w.freshness != nil && w.freshness.CheckFresh(w.client.config.Now(), w.client.config.MaxAge) == nil
}

// freshFor returns how long the latest proof is good for, counted from its issue.
func (w *watcher) freshFor() time.Duration {
	return w.freshness.FreshUntil(w.client.config.MaxAge).Sub(w.freshness.Issued)
}

// untilLapse returns how long it is until a lapse must be reported.
func (w *watcher) untilLapse() time.Duration {
	left := w.freshness.FreshUntil(w.client.config.MaxAge).Sub(w.client.config.Now())
	return max(left, time.Until(w.graceUntil))
}

// isSuperseded reports whether the client has seen a later term than the chain's. The
// chain may go on in the old term to reach the takeover, but that renews nothing, since
// a deposed leader may still be signing.
func (w *watcher) isSuperseded() bool {
	return w.chain.Proven().Term < w.client.latest.basis.Load().Term
}
