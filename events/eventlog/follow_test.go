package eventlog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/vouch/vouch/events"
)

// followUntil runs a follower until stop returns true for what the handler is told while
// it waits. It returns the records that were applied, such as "s2 e3" for a snapshot
// and an epoch.
func followUntil(t *testing.T, f *Follower, stop func(fault error) bool) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var applied []string
	stopped := errors.New("stopped")
	err := f.Run(ctx, Handler{
		Advanced: func(_ *State, r *events.Record) error {
			applied = append(applied, fmt.Sprintf("%c%d", kindOf(r), r.Basis.Epoch))
			return nil
		},
		Waiting: func(fault error) error {
			if stop(fault) {
				return stopped
			}
			return nil
		},
	})
	if err != stopped { //nolint:errorlint // Run must return the handler's own error.
		t.Fatalf("the run ended with %v, after %v", err, applied)
	}
	return strings.Join(applied, " ")
}

func caughtUp(fault error) bool { return fault == nil }

func expectApplied(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("it applied %q, want %q", got, want)
	}
}

func TestAFollowerTakesASnapshotOnlyWhenEpochsCannotBringItOn(t *testing.T) {
	h := newHistory(t, newSigner(t), 5)
	s := func(i int) *events.Record { return h[i].snapshot() }
	e := func(i int) *events.Record { return h[i].epoch }
	for name, c := range map[string]struct {
		state  *State
		stream []*events.Record
		want   string
	}{
		"no state":                 {nil, []*events.Record{s(0), e(1), e(2), s(2), e(3)}, "s2 e3"},
		"a replayed snapshot":      {nil, []*events.Record{s(2), e(3), s(0)}, "s2 e3"},
		"a whole chain":            {h[1].state, []*events.Record{s(0), e(1), e(2), s(2), e(3)}, "e2 e3"},
		"a gap that one bridges":   {h[1].state, []*events.Record{s(0), e(3), s(3), e(4)}, "s3 e4"},
		"a gap that a repair ends": {h[1].state, []*events.Record{s(0), e(1), e(3), e(2)}, "e2 e3"},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTestLog(t, h[0].signer)
			l.add(c.stream...)
			expectApplied(t, followUntil(t, l.stream().Follow(c.state), caughtUp), c.want)
		})
	}
}

func TestAFollowerSkipsJunkAndSnapshotsAmongTheEpochs(t *testing.T) {
	h := newHistory(t, newSigner(t), 3)
	l := newTestLog(t, h[0].signer)
	l.publish(events.SubjectEpoch, []byte("junk"))
	l.publish(events.SubjectEpoch, l.signer.SealPart(h[3].snapshot().Part(0, 1<<20)))
	l.add(h[1].epoch)
	applied := followUntil(t, l.stream().Follow(h[0].state), func(fault error) bool {
		must(t, fault)
		return true
	})
	expectApplied(t, applied, "e1")
}

func TestAFollowerReadsOnlyTheNewestSnapshotIfItsHintIsTrue(t *testing.T) {
	h := newHistory(t, newSigner(t), 2)
	l := newTestLog(t, h[0].signer)
	l.publish(events.SubjectSnapshot, []byte("junk"))
	l.publish(events.SubjectEpoch, []byte("junk"))
	l.addSnapshot(h[1].snapshot(), 3)
	l.add(h[2].epoch)
	stream := l.stream()
	expectApplied(t, followUntil(t, stream.Follow(nil), caughtUp), "s1 e2")
	if stream.Skipped() > 0 {
		t.Error("it read messages from before the snapshot")
	}
}

func TestAFollowerGetsPastAFalseHint(t *testing.T) {
	h := newHistory(t, newSigner(t), 3)
	t.Run("beyond the snapshot", func(t *testing.T) {
		l := newTestLog(t, h[0].signer)
		l.addSnapshot(h[1].snapshot(), 99)
		l.add(h[2].epoch)
		expectApplied(t, followUntil(t, l.stream().Follow(nil), caughtUp), "s1 e2")
	})
	t.Run("that hides a newer snapshot", func(t *testing.T) {
		l := newTestLog(t, h[0].signer)
		l.add(h[2].snapshot())
		l.addSnapshot(h[0].snapshot(), 2)
		l.add(h[3].epoch)
		expectApplied(t, followUntil(t, l.stream().Follow(nil), caughtUp), "s0 s2 e3")
	})
}

func TestAFollowerThatKeepsResyncingSearchesTheWholeStream(t *testing.T) {
	h := newHistory(t, newSigner(t), 0)
	l := newTestLog(t, h[0].signer)
	l.addSnapshot(h[0].snapshot(), 7)
	f := l.stream().Follow(nil)
	f.resyncs = 2
	l.state() // which refreshes the handle
	starts, err := f.snapshotSearchStarts(t.Context(), l.handle)
	if err != nil || len(starts) != 1 || starts[0] != 1 {
		t.Errorf("it searches from %v: %v", starts, err)
	}
}

func TestAFollowerKeepsItsPlaceOnlyInTheSameStream(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	l := newTestLog(t, h[0].signer)
	l.publish(events.SubjectEpoch, []byte("junk"))
	l.add(h[1].epoch, h[2].epoch)
	stream := l.stream()
	f := stream.Follow(h[0].state)
	expectApplied(t, followUntil(t, f, caughtUp), "e1 e2")
	l.add(h[3].epoch)
	expectApplied(t, followUntil(t, f, caughtUp), "e3")
	if stream.Skipped() != 1 {
		t.Errorf("it read the junk %d times", stream.Skipped())
	}
	l.makeAgain(h[1].epoch)
	expectApplied(t, followUntil(t, f, caughtUp), "")
	if !f.RolledBack() {
		t.Error("it has not noticed that the new stream ends earlier")
	}
	l.makeAgain(h[4].epoch)
	expectApplied(t, followUntil(t, f, caughtUp), "e4")
}

func TestAFollowerWaitsForEpochsWithoutAFault(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	l := newTestLog(t, h[0].signer)
	f := l.stream().Follow(h[0].state)
	f.resyncs = 3
	waits := 0
	applied := followUntil(t, f, func(fault error) bool {
		must(t, fault)
		waits++
		if waits == 2 {
			l.add(h[1].epoch)
		}
		return f.State() != h[0].state
	})
	expectApplied(t, applied, "e1")
	if f.resyncs != 0 || l.state().Consumers != 1 {
		t.Errorf("it counts %d resyncs, and has made %d consumers", f.resyncs, l.state().Consumers)
	}
}

func TestAFollowerReportsAGapAndDoesNotResyncInALoop(t *testing.T) {
	h := newHistory(t, newSigner(t), 3)
	l := newTestLog(t, h[0].signer)
	l.add(h[0].snapshot(), h[3].epoch)
	f := l.stream().Follow(h[1].state)
	f.resyncs = 100 // The next is due in ten seconds.
	reports := 0
	followUntil(t, f, func(fault error) bool {
		if fault == nil || !strings.Contains(fault.Error(), "gap") {
			t.Errorf("the fault is %v", fault)
		}
		reports++
		return reports == 2
	})
	if f.resyncs != 100 {
		t.Error("it resynced at once")
	}
}

func TestAFollowerReportsAStreamWithoutASnapshot(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	l := newTestLog(t, h[0].signer)
	l.add(h[1].epoch)
	followUntil(t, l.stream().Follow(nil), func(fault error) bool { return errors.Is(fault, ErrNoLog) })
}

func TestAFollowerEndsWithItsContextAndReportsNoFault(t *testing.T) {
	h := newHistory(t, newSigner(t), 0)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := newTestLog(t, h[0].signer).stream().Follow(nil).Run(ctx, Handler{Waiting: func(fault error) error { return fmt.Errorf("told of %q", fault.Error()) }})
	if !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}
