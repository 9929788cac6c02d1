package push

import (
	"errors"
	"iter"
	"time"

	"github.com/vouch/vouch/internal/changes"
)

// Bounds on the requests that a mirror serves at one time. The rest are told that it is busy.
const (
	maxWatchers      = 16 << 10
	maxQuestionBytes = 64 << 20 // their keys, with the index
)

// A watcher is one request that is being served.
type watcher struct {
	route     // only the hub's sending goroutine uses it while the watcher is queued
	maxPush   int
	send      func(*changes.Push)
	bytesLeft int
	timer     *time.Timer

	// These are guarded by the hub's mutex.
	queued  bool // it waits for its turn, or is having it; otherwise it waits for an epoch
	expired bool
}

func (w *watcher) questionBytes() int {
	const perKey = 64
	size := len(w.From) + len(w.To)
	for _, key := range w.Keys {
		size += perKey + len(key)
	}
	return size
}

// isIndexed reports whether the watcher can be found by the keys that an epoch changed.
func (w *watcher) isIndexed() bool { return len(w.Keys) > 0 && !w.EveryEpoch }

type watcherSet map[*watcher]struct{}

// A registry finds the watchers that an epoch concerns, without a look at the others.
type registry struct {
	all           watcherSet
	byKey         map[string]watcherSet
	unindexed     watcherSet // those of ranges, and those that take every epoch
	questionBytes int
}

func newRegistry() registry {
	return registry{all: make(watcherSet), byKey: make(map[string]watcherSet), unindexed: make(watcherSet)}
}

var errTooManyWatchers = errors.New("the mirror has as many watchers as it can serve")

func (r *registry) add(w *watcher) error {
	if len(r.all) == maxWatchers || r.questionBytes+w.questionBytes() > maxQuestionBytes {
		return errTooManyWatchers
	}
	r.all[w] = struct{}{}
	r.questionBytes += w.questionBytes()
	if !w.isIndexed() {
		r.unindexed[w] = struct{}{}
		return nil
	}
	for _, key := range w.Keys {
		if r.byKey[key] == nil {
			r.byKey[key] = make(watcherSet)
		}
		r.byKey[key][w] = struct{}{}
	}
	return nil
}

func (r *registry) remove(w *watcher) {
	delete(r.all, w)
	delete(r.unindexed, w)
	r.questionBytes -= w.questionBytes()
	for _, key := range w.Keys {
		delete(r.byKey[key], w)
		if len(r.byKey[key]) == 0 {
			delete(r.byKey, key)
		}
	}
}

// touchedBy yields, perhaps more than once, each watcher that wants an epoch's own proof.
func (r *registry) touchedBy(epoch *changes.Tree) iter.Seq[*watcher] {
	return func(yield func(*watcher) bool) {
		for _, change := range epoch.Changes() {
			for w := range r.byKey[change.Position] {
				if !yield(w) {
					return
				}
			}
		}
		for w := range r.unindexed {
			if (w.EveryEpoch || epoch.Touches(&w.Question)) && !yield(w) {
				return
			}
		}
	}
}
