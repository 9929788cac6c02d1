package client

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
)

// splice gives a splicer one watch's first state, as key=value words, and describes what it passes on.
func splice(s *watchSplicer, generation byte, state string) string {
	s.params = &proof.Params{ID: [32]byte{generation}}
	date := Result{Epoch: uint64(generation), Issued: time.Unix(int64(generation), 0)}
	var due []watchItem
	for word := range strings.FieldsSeq(state) {
		key, value, present := strings.Cut(word, "=")
		r := date
		r.Key = key
		r.Present = present
		r.Value = []byte(value)
		due = append(due, s.take(watchItem{WatchEvent: WatchEvent{Result: r}})...)
	}
	var words []string
	for _, e := range append(due, s.take(watchItem{WatchEvent: WatchEvent{Kind: Synced, Result: date}})...) {
		switch {
		case e.Kind == Gap:
			words = append(words, fmt.Sprintf("gap:%d-%d", e.After, e.Epoch))
		case e.Kind == Changed && e.Present:
			words = append(words, e.Key+"="+string(e.Value))
		case e.Kind == Changed:
			words = append(words, e.Key)
		}
	}
	return strings.Join(words, " ")
}

func TestAWatchGetsAGapAndOnlyTheDifferencesAcrossARotation(t *testing.T) {
	for name, c := range map[string]struct {
		every, lapses bool
		want          string
	}{
		"merging":                    {want: "gap:1-2 b=9 e=5 c"},
		"every change, with a lapse": {every: true, lapses: true, want: "gap:1-2 b=9 e=5 c"},
		"merging, with a lapse":      {lapses: true, want: "a=1 b=9 d e=5 c"},
	} {
		s := &watchSplicer{every: c.every, shown: make(map[string]shownState)}
		splice(s, 1, "a=1 b=2 c=3 d")
		s.restart("a rotation")
		if c.lapses {
			trouble := watchItem{err: ErrUnreachable}
			due := append(s.take(trouble), s.take(trouble)...)
			if len(due) != 1 || !errors.As(due[0].err, new(*LapseError)) {
				t.Errorf("%s: two errors gave %v", name, due)
			}
		}
		if got := splice(s, 2, "a=1 b=9 d e=5"); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
