package watching

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
)

// A model is the dictionary as a plain map, after each write.
type model struct {
	epochs []uint64
	states []map[string]string
}

func (m *model) at(epoch uint64) map[string]string {
	i, found := slices.BinarySearch(m.epochs, epoch)
	if found {
		return m.states[i]
	}
	if i == 0 {
		return nil
	}
	return m.states[i-1]
}

func (m *model) lastEpoch() uint64 { return m.epochs[len(m.epochs)-1] }

// allKeys fall into two groups, by their first letter.
var allKeys = strings.Fields("a0 a1 a2 a3 a4 a5 b0 b1 b2 b3 b4 b5")

// writeAtRandom puts or deletes a few keys in one write. No value is ever put twice.
func (m *model) writeAtRandom(t *testing.T, c *client.Client, random *rand.Rand) {
	t.Helper()
	next := make(map[string]string)
	maps.Copy(next, m.at(^uint64(0)))
	var w client.Write
	for _, i := range random.Perm(len(allKeys))[:1+random.IntN(4)] {
		change := client.Change{Key: allKeys[i], Delete: random.IntN(4) == 0}
		delete(next, change.Key)
		if !change.Delete {
			next[change.Key] = fmt.Sprint("value", len(m.epochs))
			change.Value = []byte(next[change.Key])
		}
		w.Changes = append(w.Changes, change)
	}
	commit, err := c.Write(t.Context(), w)
	rig.Must(t, err)
	m.epochs = append(m.epochs, commit.Epoch)
	m.states = append(m.states, next)
}

// A record is all that one watch has yielded.
type record struct {
	options client.WatchOptions
	stop    func()

	mu      sync.Mutex
	entries []entry
}

type entry struct {
	client.WatchEvent
	err error
	at  time.Time
}

func watch(t *testing.T, c *client.Client, options client.WatchOptions) *record {
	ctx, cancel := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	r := &record{options: options, stop: func() {
		cancel()
		watching.Wait()
	}}
	watching.Go(func() {
		for event, err := range c.WatchEvents(ctx, options) {
			r.mu.Lock()
			r.entries = append(r.entries, entry{event, err, time.Now()})
			r.mu.Unlock()
		}
	})
	t.Cleanup(r.stop)
	return r
}

// await waits until the latest entry is as wanted.
func (r *record) await(t *testing.T, what string, wanted func(entry) bool) {
	t.Helper()
	rig.Eventually(t, func() error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if len(r.entries) == 0 || !wanted(r.entries[len(r.entries)-1]) {
			return fmt.Errorf("the watch %+v is not %s: %+v", r.options, what, r.entries[max(len(r.entries)-3, 0):])
		}
		return nil
	})
}

func (r *record) awaitSynced(t *testing.T, epoch uint64) {
	t.Helper()
	r.await(t, "synced", func(e entry) bool { return e.err == nil && e.Kind == client.Synced && e.Epoch >= epoch })
}

func (r *record) awaitLapse(t *testing.T) {
	t.Helper()
	r.await(t, "lapsed", func(e entry) bool { return errors.As(e.err, new(*client.LapseError)) })
}

func (r *record) count(kind client.WatchEventKind) (n int) {
	for _, e := range r.entries {
		if e.err == nil && e.Kind == kind {
			n++
		}
	}
	return n
}

func (r *record) covers(key string) bool {
	if r.options.Keys != nil {
		return slices.Contains(r.options.Keys, key)
	}
	return key >= r.options.Range.From && (r.options.Range.To == "" || key < r.options.Range.To)
}

// changesIn lists the watched keys that an epoch changed.
func (r *record) changesIn(m *model, epoch uint64) (keys []string) {
	for _, key := range allKeys {
		if r.covers(key) && m.at(epoch)[key] != m.at(epoch - 1)[key] {
			keys = append(keys, key)
		}
	}
	return keys
}

// check stops the watch, and holds all that it yielded to the model.
func (r *record) check(t *testing.T, m *model) {
	t.Helper()
	r.stop()
	shown := make(map[string]client.Result)
	for i, e := range r.entries {
		var err error
		switch {
		case e.err != nil:
		case e.Kind == client.Changed:
			shown[e.Key] = e.Result
			if want := m.at(e.Epoch)[e.Key]; !r.covers(e.Key) || string(e.Value) != want || e.Present != (want != "") {
				err = fmt.Errorf("the key has %q then", want)
			}
		case e.Kind == client.Synced:
			err = r.checkWhole(shown, m, e.Epoch, allKeys)
		}
		// The changes of one epoch come together, so after its last one the whole write shows.
		endsEpoch := i+1 == len(r.entries) || r.entries[i+1].Kind != client.Changed || r.entries[i+1].Epoch != e.Epoch
		if err == nil && r.options.Every && e.err == nil && e.Kind == client.Changed && endsEpoch {
			keys := r.changesIn(m, e.Epoch)
			if r.options.Strict {
				keys = allKeys
			}
			err = r.checkWhole(shown, m, e.Epoch, keys)
		}
		if err != nil {
			t.Fatalf("the watch %+v yielded %+v as its event %d, but %v", r.options, e, i, err)
		}
	}
	if r.options.Every {
		r.checkNoneLeftOut(t, m)
	}
}

// checkWhole checks that each of the keys shows its state at an epoch, or a later change.
func (r *record) checkWhole(shown map[string]client.Result, m *model, epoch uint64, keys []string) error {
	for _, key := range keys {
		want := m.at(max(epoch, shown[key].Epoch))[key]
		if r.covers(key) && string(shown[key].Value) != want {
			return fmt.Errorf("it shows %s as %q and not as %q", key, shown[key].Value, want)
		}
	}
	return nil
}

// checkNoneLeftOut checks that between two Synced events comes each change once and in
// order, or else a Gap.
func (r *record) checkNoneLeftOut(t *testing.T, m *model) {
	t.Helper()
	var synced uint64 // 0 before the first state, and after a gap
	var got []uint64
	for _, e := range r.entries {
		switch {
		case e.err != nil:
		case e.Kind == client.Gap:
			synced = 0
		case e.Kind == client.Changed:
			got = append(got, e.Epoch)
		case e.Kind == client.Synced:
			var want, later []uint64
			for epoch := synced + 1; epoch <= e.Epoch; epoch++ {
				want = append(want, slices.Repeat([]uint64{epoch}, len(r.changesIn(m, epoch)))...)
			}
			// Changes may have been shown ahead of what is proven complete.
			if i := slices.IndexFunc(got, func(epoch uint64) bool { return epoch > e.Epoch }); i >= 0 {
				later = got[i:]
				got = got[:i]
			}
			if synced != 0 && !slices.Equal(got, want) {
				t.Fatalf("the watch %+v yielded changes in the epochs %v after %d, want %v", r.options, got, synced, want)
			}
			synced = e.Epoch
			got = later
		}
	}
}
