package browser

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
)

// A watchSettings describes one JavaScript watch to test/watch-events.js.
type watchSettings struct {
	Mirrors  []string       `json:"mirrors"`
	Question map[string]any `json:"question"`
	Strict   bool           `json:"strict"`
	MaxAge   int            `json:"maxAge,omitempty"`
}

// values maps keys to their values. An absent key has the value "", or is left out.
type values = map[string]string

// A watchEvent is one event of a watch, with how the watch stood at that moment.
type watchEvent struct {
	Watch       int
	Kind, Error string
	Epoch       uint64
	Values      values
	Gap         *string
	Shown       values
	Proven      uint64
	FreshFor    int // milliseconds
}

// nodeWatches are the watches of one Node process.
type nodeWatches struct {
	*rig.Process
	t     *testing.T
	count int
}

func startWatches(t *testing.T, trust []byte, watches ...watchSettings) nodeWatches {
	t.Helper()
	rig.ListSources(t)
	settings, err := json.Marshal(map[string]any{"trust": string(trust), "watches": watches})
	rig.Must(t, err)
	script := filepath.Join(rig.Root(), "client", "web", "test", "watch-events.js")
	w := nodeWatches{rig.Start(t, exec.CommandContext(t.Context(), rig.Tool(t, "node"), script, string(settings))), t, len(watches)}
	w.await("its first state", func(e watchEvent) bool { return e.Kind == "synced" })
	return w
}

// events returns each watch's events so far.
func (w nodeWatches) events() [][]watchEvent {
	byWatch := make([][]watchEvent, w.count)
	for line := range strings.Lines(w.Stdout.String()) {
		var e watchEvent
		if strings.HasSuffix(line, "\n") {
			rig.Must(w.t, json.Unmarshal([]byte(line), &e))
			byWatch[e.Watch] = append(byWatch[e.Watch], e)
		}
	}
	return byWatch
}

// await waits until every watch has had an event that matches.
func (w nodeWatches) await(what string, matches func(watchEvent) bool) {
	w.t.Helper()
	rig.Eventually(w.t, func() error {
		for i, events := range w.events() {
			if !slices.ContainsFunc(events, matches) {
				return fmt.Errorf("watch %d lacks %s, and ends with %+.300v", i, what, events[max(len(events)-3, 0):])
			}
		}
		return nil
	})
}

func (w nodeWatches) awaitSynced(epoch uint64) {
	w.t.Helper()
	w.await(fmt.Sprint("epoch ", epoch), func(e watchEvent) bool { return e.Kind == "synced" && e.Epoch >= epoch })
}

// A ledger makes random writes, and keeps what each epoch did to the watched keys. Those
// come in pairs that are always written together.
type ledger struct {
	site   *rig.Site
	random *rand.Rand
	writes map[uint64]values
	last   uint64
}

// watchedQuestions all ask for the same keys.
var watchedQuestions = []map[string]any{
	{"keys": []string{"w.a1", "w.a2", "w.b1", "w.b2", "w.c1", "w.c2"}},
	{"prefix": "w."},
	{"from": "w", "to": "x"},
}

func newLedger(s *rig.Site) *ledger {
	return &ledger{site: s, random: rand.New(rand.NewPCG(*seed, 0)), writes: make(map[uint64]values)}
}

// write makes one write to a watched pair, after one to a key that is not watched.
func (l *ledger) write() {
	pair := "w." + string(rune('a'+l.random.IntN(3)))
	value := fmt.Sprint(len(l.writes) + 1)
	if l.stateAt(l.last)[pair+"1"] != "" && l.random.IntN(3) == 0 {
		value = ""
	}
	l.commit(client.Change{Key: "unwatched", Value: []byte(value)})
	l.last = l.commit(
		client.Change{Key: pair + "1", Value: []byte(value), Delete: value == ""},
		client.Change{Key: pair + "2", Value: []byte(value), Delete: value == ""})
	l.writes[l.last] = values{pair + "1": value, pair + "2": value}
}

func (l *ledger) commit(changes ...client.Change) uint64 {
	commit, err := l.site.Writer.Write(l.site.T.Context(), client.Write{Changes: changes})
	rig.Must(l.site.T, err)
	return commit.Epoch
}

func (l *ledger) stateAt(epoch uint64) values {
	state := make(values)
	for _, written := range slices.Sorted(maps.Keys(l.writes)) {
		if written <= epoch {
			maps.Copy(state, l.writes[written])
		}
	}
	return present(state)
}

func present(all values) values {
	all = maps.Clone(all)
	maps.DeleteFunc(all, func(_, value string) bool { return value == "" })
	return all
}

// check holds one watch's events to the ledger.
func (l *ledger) check(events []watchEvent, strict bool) error {
	var last, start uint64 // the epochs of the latest facts, and of the latest whole state
	shown := make(map[uint64]bool)
	missed := func(upTo uint64) bool {
		return slices.ContainsFunc(slices.Collect(maps.Keys(l.writes)), func(e uint64) bool { return start < e && e <= upTo && !shown[e] })
	}
	for i, e := range events {
		var fault string
		switch {
		case e.Kind == "trouble" || e.Kind == "connected" || e.Kind == "lapse":
			continue
		case e.FreshFor <= 0:
			fault = "it came without a fresh proof"
		case !l.isCurrent(e):
			fault = "the watch shows half a write, or a value from before its proven epoch"
		case e.Kind == "synced" && missed(e.Epoch):
			fault = "a change before it was not reported"
		case e.Kind == "state" && (e.Epoch < last || !maps.Equal(present(e.Values), l.stateAt(e.Epoch))):
			fault = "the state is wrong, or goes back"
		case e.Kind == "state" && e.Gap == nil && last > 0 && missed(e.Epoch-1):
			fault = "it skips changes without saying so"
		case e.Kind == "changes" && (e.Epoch <= last || !maps.Equal(e.Values, l.writes[e.Epoch])):
			fault = "the changes are not one whole write, in order"
		case e.Kind == "changes" && strict && missed(e.Epoch-1):
			fault = "a strict watch skipped a change"
		}
		if fault != "" {
			return fmt.Errorf("event %d: %s: %+v", i, fault, e)
		}
		switch e.Kind {
		case "state":
			start = e.Epoch
			last = e.Epoch
		case "changes":
			shown[e.Epoch] = true
			last = e.Epoch
		}
	}
	return nil
}

// isCurrent reports whether each pair is shown as it was at the proven epoch, or as a later write left it.
func (l *ledger) isCurrent(e watchEvent) bool {
	for _, pair := range []string{"w.a", "w.b", "w.c"} {
		value := e.Shown[pair+"1"]
		isTrue := value == l.stateAt(e.Proven)[pair+"1"]
		for epoch, write := range l.writes {
			written, touches := write[pair+"1"]
			isTrue = isTrue || epoch > e.Proven && touches && written == value
		}
		if !isTrue || value != e.Shown[pair+"2"] {
			return false
		}
	}
	return true
}
