package client

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"time"

	"github.com/vouch/vouch/events"
)

// A LapseError says that a watch's last proof expired before another came, so
// that a change may have been missed. It matches [ErrExpired].
type LapseError struct {
	Epoch  uint64 // of the last proof
	Issued time.Time
	cause  error
}

func (e *LapseError) Error() string {
	return fmt.Sprintf("expired: nothing has been proven since epoch %d, at %s: %v", e.Epoch, events.FormatTime(e.Issued), e.cause)
}

func (e *LapseError) Unwrap() error { return ErrExpired }

// Watch yields the state of each key, and then each verified change, deletions
// included. Changes that come faster than the caller reads are merged.
//
// Silence is proven too. If no fresh proof arrives before the last one expires,
// Watch yields a [LapseError]; if there is no first proof, the reason why. A caller
// that goes on gets the whole state again when proofs resume. The iteration ends
// with ctx, or after [ErrInvalid] or a [ForkError].
//
// With [Config.MaxValueAge], a value that is too old comes as a result marked TooOld,
// with [ErrValueTooOld]. So does one that grows too old later, at that moment.
func (c *Client) Watch(ctx context.Context, keys ...string) iter.Seq2[Result, error] {
	if keys == nil {
		keys = []string{} // no keys at all is an error, and not the range of all keys
	}
	return onlyChanges(c.WatchEvents(ctx, WatchOptions{Keys: keys}))
}

// WatchRange is like Watch, for whichever keys are in a range.
func (c *Client) WatchRange(ctx context.Context, r Range) iter.Seq2[Result, error] {
	return onlyChanges(c.WatchEvents(ctx, WatchOptions{Range: r}))
}

func onlyChanges(watch iter.Seq2[WatchEvent, error]) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		for event, err := range watch {
			if (err != nil || event.Kind == Changed) && !yield(event.Result, err) {
				return
			}
		}
	}
}

// WatchOptions say what [Client.WatchEvents] watches. The zero value watches every key.
type WatchOptions struct {
	// Keys are the keys to watch. If Keys is nil, the watch is of Range.
	Keys  []string
	Range Range
	// Every yields each stored change, in order, and merges none. After a lapse, the
	// watch goes on with the changes that it missed, and not with the whole state.
	Every bool
	// Strict takes a proof for every epoch, even if it changed no watched key. A mirror then
	// cannot show one write while it withholds an earlier one, not even for a moment.
	Strict bool
	// Since, unless zero, starts the watch with the changes after that moment, in place of the
	// first state. It implies Every. The changes that come from a mirror's history are marked
	// Past. If none holds the moment, the watch ends with [ErrNoHistory].
	Since events.Moment
}

// A WatchEventKind says what a [WatchEvent] reports.
type WatchEventKind int

// The kinds of event. A later release may add others, which a caller should pass over.
const (
	// Changed gives a key's first state, or a change to it.
	Changed WatchEventKind = iota
	// Synced says that the events so far are proven to leave nothing out, up to its epoch.
	// Changes of later epochs may have come before it. One follows the first state, and
	// then about five in each validity period.
	Synced
	// Gap says that the changes after one epoch, up to its own, can no longer be had one by
	// one. The events that follow give each key whose state differs across the gap.
	Gap
)

// A WatchEvent is one thing that a watch reports.
type WatchEvent struct {
	Kind WatchEventKind
	// Result is whole for Changed. Synced and Gap fill in only Epoch, Issued and Expires.
	Result
	// Keys, for Synced, is how many of the watched keys are present.
	Keys int
	// After and Reason, for Gap, are the last epoch that was proven before it, and its cause.
	After  uint64
	Reason string
}

// MarshalJSON returns the object that the command line prints.
func (e WatchEvent) MarshalJSON() ([]byte, error) {
	type times struct {
		Epoch   uint64 `json:"epoch"`
		Issued  string `json:"issued"`
		Expires string `json:"expires"`
	}
	at := times{e.Epoch, events.FormatTime(e.Issued), events.FormatTime(e.Expires)}
	switch e.Kind {
	case Synced:
		return json.Marshal(struct {
			Synced bool `json:"synced"`
			times
			Keys int `json:"keys"`
		}{true, at, e.Keys})
	case Gap:
		return json.Marshal(struct {
			Gap   bool   `json:"gap"`
			After uint64 `json:"after"`
			times
			Reason string `json:"reason"`
		}{true, e.After, at, e.Reason})
	}
	return e.Result.MarshalJSON()
}

// WatchEvents is like [Client.Watch], but also reports progress and gaps, and can yield
// every change.
//
// The changes of one epoch come together, in order of position. Each is true of its own
// epoch. That no other change was left out is proven only by the next Synced event: a
// mirror that withholds one is found out then, and the watch reports a Gap unless it can
// still get that change in order.
func (c *Client) WatchEvents(ctx context.Context, options WatchOptions) iter.Seq2[WatchEvent, error] {
	return func(yield func(WatchEvent, error) bool) {
		if c.root != nil {
			c.root.watch(ctx, options, yield)
			return
		}
		w, err := c.newWatcher(options)
		if err != nil {
			yield(WatchEvent{}, invalid(err))
			return
		}
		defer w.close()
		w.run(ctx, yield)
	}
}
