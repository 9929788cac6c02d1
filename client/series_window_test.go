package client

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

const testChunkSize = 10

var seriesStart = time.Unix(1e9, 0)

// windowOf returns a window of writes with the given sizes, whose hashes count from 1.
func windowOf(sizes ...int) *window {
	w := &window{timeout: 10 * time.Second}
	for i, size := range sizes {
		w.add(&seriesWrite{hash: [32]byte{byte(i + 1)}, header: events.WriteHeader{Sequence: uint64(i + 1)}, body: make([]byte, size)}, seriesStart)
	}
	return w
}

func wantDue(t *testing.T, w *window, now time.Time, want string) {
	t.Helper()
	got := ""
	for _, part := range w.takeDue(testChunkSize, now) {
		if part.After != nil {
			got += fmt.Sprintf("[%d after %d]", part.Sequence, part.After[0])
		} else {
			got += fmt.Sprintf("[%d at %d]", part.Sequence, part.Offset)
		}
	}
	if got != want {
		t.Fatalf("due: %q, want %q", got, want)
	}
}

func seriesAck(write byte, status events.WriteStatus, epoch uint64) *events.Ack {
	return &events.Ack{Write: [32]byte{write}, Outcome: events.Outcome{Status: status, Epoch: epoch}}
}

func TestWhatAnAcknowledgementShowsAboutAWindow(t *testing.T) {
	for name, c := range map[string]struct {
		writes int
		ack    *events.Ack
		want   finding
	}{
		"another write's":                   {3, seriesAck(9, events.Stored, 5), finding{}},
		"the oldest is stored":              {3, seriesAck(1, events.Stored, 5), finding{stored: 1}},
		"the newest is stored":              {3, seriesAck(3, events.Stored, 5), finding{stored: 3}},
		"the log refuses a later one":       {3, seriesAck(2, events.Conflict, 5), finding{stored: 1, failed: true}},
		"the intake refuses a later one":    {3, seriesAck(2, events.Refused, 0), finding{}},
		"a later one has expired":           {3, seriesAck(3, events.Expired, 0), finding{}},
		"the intake refuses the oldest":     {3, seriesAck(1, events.Refused, 0), finding{failed: true}},
		"the oldest is pending":             {3, seriesAck(1, events.Pending, 0), finding{}},
		"the oldest has been overtaken":     {3, seriesAck(1, events.Unknown, 0), finding{}},
		"the only one's outcome is unknown": {1, seriesAck(1, events.Unknown, 0), finding{unknown: true}},
	} {
		w := windowOf(make([]int, c.writes)...)
		if got := w.acknowledged(c.ack, seriesStart); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestOnlyTheOldestWriteIsSentWithoutACondition(t *testing.T) {
	w := windowOf(1, 1, 1)
	wantDue(t, w, seriesStart, "[1 at 0][2 after 1][3 after 2]")
	wantDue(t, w, seriesStart, "")
	w.acknowledged(seriesAck(3, events.Pending, 0), seriesStart)
	w.removeStored(1, seriesStart)
	wantDue(t, w, seriesStart, "")

	later := seriesStart.Add(firstPause)
	if err := w.timePassed(later); err != nil {
		t.Fatal(err)
	}
	wantDue(t, w, later, "[2 at 0][3 after 2]")
}

func TestAWriteOfSeveralPartsGoesAlone(t *testing.T) {
	w := windowOf(1, testChunkSize+1, 1)
	wantDue(t, w, seriesStart, "[1 at 0]")
	w.removeStored(1, seriesStart)
	wantDue(t, w, seriesStart, "[2 at 0]")
	more := seriesAck(2, events.Continue, 0)
	more.Offset = testChunkSize
	w.acknowledged(more, seriesStart)
	wantDue(t, w, seriesStart, "[2 at 10]")
	if w.hasRoom(testChunkSize, seriesStart) {
		t.Error("the window has room behind a write of several parts")
	}
	w.removeStored(1, seriesStart)
	wantDue(t, w, seriesStart, "[3 at 0]")
}

func TestASeriesGoesOneAtATimeIfWritesSentAheadAreIgnored(t *testing.T) {
	w := windowOf(1, 1, 1)
	w.takeDue(testChunkSize, seriesStart)
	w.removeStored(1, seriesStart)
	later := seriesStart.Add(firstPause)
	if err := w.timePassed(later); err != nil {
		t.Fatal(err)
	}
	wantDue(t, w, later, "[2 at 0]")
	w.removeStored(1, later)
	wantDue(t, w, later, "[3 at 0]")
	if w.hasRoom(testChunkSize, later) || !w.hasRoom(testChunkSize, later.Add(oneAtATimeFor)) {
		t.Error("the series should send nothing ahead for a while, and then try again")
	}
}

func TestAWindowHoldsFewerWritesWhenTheyAreLarge(t *testing.T) {
	for count, want := range map[int]bool{maxChunksInFlight - 1: true, maxChunksInFlight: false} {
		w := windowOf(slices.Repeat([]int{testChunkSize}, count)...)
		if got := w.hasRoom(testChunkSize, seriesStart); got != want {
			t.Errorf("with %d full parts in flight, it has room: %v", count, got)
		}
	}
}

func TestAWindowIsBoundedAndGivesUpWithoutProgress(t *testing.T) {
	w := windowOf(make([]int, maxInFlight)...)
	if w.hasRoom(testChunkSize, seriesStart) {
		t.Error("a full window has room")
	}
	w.acknowledged(seriesAck(1, events.Pending, 0), seriesStart.Add(5*time.Second))
	if err := w.timePassed(seriesStart.Add(14 * time.Second)); err != nil {
		t.Errorf("it gave up soon after a sign of progress: %v", err)
	}
	if err := w.timePassed(seriesStart.Add(15 * time.Second)); !errors.Is(err, errNoProgress) {
		t.Errorf("after the time-out: %v", err)
	}
}
