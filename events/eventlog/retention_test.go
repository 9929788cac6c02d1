package eventlog

import "testing"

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
