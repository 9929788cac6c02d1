package eventlog

import (
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

func streamWith(first, last uint64) *jetstream.StreamInfo {
	return &jetstream.StreamInfo{State: jetstream.StreamState{FirstSeq: first, LastSeq: last}}
}

// copied returns the progress of a copy that has stored, from its sequence 1 on, the
// source's messages with these sequences.
func copied(t *testing.T, sequences ...uint64) *copyProgress {
	p := new(copyProgress)
	for i, sequence := range sequences {
		must(t, p.noteCopied(&message{Sequence: sequence, Data: []byte("data")}, uint64(i+1)))
	}
	return p
}

func TestACopyIsTrimmedToWhereTheSourceBegins(t *testing.T) {
	// The source had lost its messages 13 to 19 before they were copied.
	for first, want := range map[uint64]uint64{1: 1, 10: 1, 12: 3, 13: 4, 19: 4, 20: 4, 21: 5, 22: 5} {
		p := copied(t, 10, 11, 12, 20, 21)
		must(t, p.observeSource(streamWith(first, 21)))
		if got := p.trim(); got != want {
			t.Errorf("with the source beginning at %d, the copy begins at %d, not %d", first, got, want)
		}
	}
}

func TestACopyIsNotTrimmedBeforeItHasTheSourcesSnapshots(t *testing.T) {
	p := copied(t, 1, 2, 3)
	must(t, p.observeSource(streamWith(3, 4)))
	if below := p.trim(); below != 1 {
		t.Errorf("a copy that is behind is purged below %d", below)
	}
	// It need not catch up with a source that keeps growing.
	must(t, p.noteCopied(&message{Sequence: 4}, 4))
	must(t, p.observeSource(streamWith(4, 9)))
	if below := p.trim(); below != 3 {
		t.Errorf("it is purged below %d", below)
	}
}

func TestARelayResumesOnlyInTheSourceThatItCopied(t *testing.T) {
	madeAgain := streamWith(1, 9)
	madeAgain.Created = time.Unix(1, 0)
	for name, c := range map[string]struct {
		source *jetstream.StreamInfo
		next   message
		isNew  bool
		err    error
	}{
		"the same":              {source: streamWith(1, 9), next: message{Sequence: 3, Data: []byte("data")}},
		"trimmed past the copy": {source: streamWith(4, 9), next: message{Sequence: 4}, isNew: true},
		"made again":            {source: madeAgain, err: errSourceChanged},
		"rolled back":           {source: streamWith(1, 2), err: errSourceChanged},
		"rolled back and grown": {source: streamWith(3, 9), next: message{Sequence: 3, Data: []byte("other")}, err: errSourceChanged},
		"without the last":      {source: streamWith(1, 9), next: message{Sequence: 4, Data: []byte("data")}, err: errSourceChanged},
	} {
		p := copied(t, 1, 2, 3)
		start, err := p.resume(c.source)
		isNew := false
		if err == nil {
			isNew, err = p.isNew(&c.next)
		}
		if start != 3 || isNew != c.isNew || !errors.Is(err, c.err) {
			t.Errorf("%s: it starts at %d, new is %v, and the error is %v", name, start, isNew, err)
		}
	}
}

func TestACopyThatHasLostMessagesIsUnfit(t *testing.T) {
	p := copied(t, 1, 2, 3)
	must(t, p.checkCopy(streamWith(1, 3)))
	holed := streamWith(1, 3)
	holed.State.NumDeleted = 1
	for name, err := range map[string]error{
		"its start":         p.checkCopy(streamWith(2, 3)),
		"its end":           p.checkCopy(streamWith(1, 2)),
		"its middle":        p.checkCopy(holed),
		"a reused sequence": p.noteCopied(&message{Sequence: 4}, 3),
	} {
		if !errors.Is(err, errCopyUnfit) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestARelayDeletesOnlyAnotherRelaysCopy(t *testing.T) {
	source := &jetstream.StreamInfo{Created: time.Unix(1, 0), Config: jetstream.StreamConfig{Description: copyDescription}}
	must(t, checkReplaceable(&jetstream.StreamInfo{Config: source.Config}, source))
	if checkReplaceable(source, source) == nil || checkReplaceable(new(jetstream.StreamInfo), source) == nil {
		t.Error("it would delete its source, or a stream of someone else's")
	}
}
