package client

import (
	"errors"
	"slices"

	"github.com/vouch/vouch/events"
)

// An outbox holds the verified events that a watch's caller has yet to get.
type outbox struct {
	merges bool // a key's later change replaces its earlier one
	// mergesOnce says that merges is set only until the next take.
	mergesOnce bool

	events []WatchEvent
	index  map[string]int // of each key's event, if the outbox merges
	bytes  int
}

// maxOutboxBytes bounds the changes that a watch holds back while it has no fresh proof.
const maxOutboxBytes = 64 << 20

var errOutboxFull = errors.New("more changes were missed than the watch can hold")

func eventBytes(e WatchEvent) int {
	const overhead = 256
	return overhead + len(e.Key) + len(e.Value)
}

func (o *outbox) isEmpty() bool { return len(o.events) == 0 }

func (o *outbox) isFull() bool { return o.bytes > maxOutboxBytes }

func (o *outbox) add(e WatchEvent) {
	o.bytes += eventBytes(e)
	if e.Kind == Gap && o.merges {
		// It goes first, as the changes on both sides of it are merged.
		for _, held := range o.events {
			if held.Kind == Changed {
				e.After = min(e.After, held.Epoch-1)
			}
		}
		for key := range o.index {
			o.index[key]++
		}
		o.events = append([]WatchEvent{e}, o.events...)
		return
	}
	if i, held := o.index[e.Key]; held {
		o.bytes -= eventBytes(o.events[i])
		o.events[i] = e
		return
	}
	if o.merges {
		if o.index == nil {
			o.index = make(map[string]int)
		}
		o.index[e.Key] = len(o.events)
	}
	o.events = append(o.events, e)
}

// mergeUntilTaken is for changes that a takeover may have abandoned. The next whole state
// then replaces those that are not true of it.
func (o *outbox) mergeUntilTaken() {
	if o.merges {
		return
	}
	held := o.events
	*o = outbox{merges: true, mergesOnce: true}
	for _, e := range held {
		o.add(e)
	}
}

// take empties the outbox. A merged change is its key's latest, so if the watch has been
// proven beyond it, it gets the later date.
func (o *outbox) take(proven *events.Basis) []WatchEvent {
	taken := o.events
	for i := range taken {
		if e := &taken[i]; o.merges && e.Kind == Changed && e.Issued.Before(proven.Issued) {
			e.Epoch = proven.Epoch
			e.Issued = proven.Issued
			e.Expires = proven.Expires
		}
	}
	*o = outbox{merges: o.merges && !o.mergesOnce}
	return taken
}

// withSynced puts a Synced event among those that have been taken, before the changes of
// later epochs. A merged change may stand for an earlier one too, so those all go first.
func (o *outbox) withSynced(taken []WatchEvent, synced WatchEvent) []WatchEvent {
	place := len(taken)
	for !o.merges && place > 0 && taken[place-1].Kind == Changed && taken[place-1].Issued.After(synced.Issued) {
		place--
	}
	return slices.Insert(taken, place, synced)
}
