package eventlog

import (
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func TestASnapshotIsDue(t *testing.T) {
	history := newHistory(t, newSigner(t), 2)
	for _, c := range []struct {
		name      string
		state     historyStep
		logBytes  int64
		junkBytes int64
		storeFull bool
		want      bool
	}{
		{name: "not for a short log", state: history[2], logBytes: minLogBytes},
		{name: "for a long log", state: history[2], logBytes: minLogBytes + 1, want: true},
		{name: "when junk makes it long", state: history[2], logBytes: minLogBytes, junkBytes: 1, want: true},
		{name: "for a full store", state: history[2], storeFull: true, want: true},
		{name: "for a new term", state: history[2].claim(t, 2), want: true},
		{name: "never twice for one epoch", state: history[1], storeFull: true},
	} {
		a := &Appender{journal: new(Store), storeFull: c.storeFull, known: &streamState{junkBytes: c.junkBytes}}
		a.known.snapshots = locations(history[0], history[1])
		a.journal.logBytes.Store(c.logBytes)
		if got := a.SnapshotDue(c.state.state); got != c.want {
			t.Errorf("%s: it is %v", c.name, got)
		}
	}
	if new(Appender).SnapshotDue(history[2].state) {
		t.Error("a snapshot is due before the stream is known")
	}
}

func TestAByteLimitLeavesRoomForASnapshotAndAMargin(t *testing.T) {
	for _, c := range []struct {
		name                  string
		maxBytes, used, epoch int64
		grows, want           bool
	}{
		{"no limit", -1, 1 << 40, 1, true, true},
		{"exactly enough", 3200, 1000, 810, false, true},
		{"a byte short", 3200, 1000, 811, false, false},
		{"growth needs twice the margin", 3200, 1000, 711, true, false},
		{"growth within that margin", 3200, 1000, 710, true, true},
	} {
		a := &Appender{known: &streamState{maxBytes: c.maxBytes, bytes: c.used}}
		if got := a.Fits(c.epoch, 1280, c.grows); got != c.want {
			t.Errorf("%s: it is %v", c.name, got)
		}
	}
}

func TestTwoSnapshotsAreKeptByDefault(t *testing.T) {
	for setting, want := range map[int]int{0: 2, 1: 1, 5: 5, -1: -1} {
		if got := (Retention{Snapshots: setting}).Keep(); got != want {
			t.Errorf("%d keeps %d", setting, got)
		}
	}
}

func TestALiveFeedsLogIsKeptForTwoPeriodsOfValidity(t *testing.T) {
	start := time.Unix(1e9, 0)
	snapshot := events.Basis{Stamp: stamp(1, 100), Issued: start}
	for name, c := range map[string]struct {
		epochs uint64
		after  time.Duration
		bytes  int64
		want   bool
	}{
		"a feed, soon after":    {1000, 19 * time.Second, 2 << 20, true},
		"a feed, later":         {1000, 20 * time.Second, 2 << 20, false},
		"a feed of many bytes":  {1000, time.Second, 32 << 20, false},
		"a few loads in a rush": {5, time.Second, 2 << 20, false},
	} {
		head := events.Basis{Stamp: stamp(1, 100+c.epochs), Issued: start.Add(c.after), Expires: start.Add(c.after + 10*time.Second)}
		if got := mustWaitForReaders(&snapshot, &head, c.bytes); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
