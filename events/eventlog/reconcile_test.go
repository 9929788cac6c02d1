package eventlog

import (
	"context"
	"crypto/sha256"
	"errors"
	"strings"
	"testing"

	"github.com/vouch/vouch/events"
)

// expectWholeLog checks that a new reader gets from the stream's first snapshot to head.
func (l *testLog) expectWholeLog(head historyStep) {
	l.t.Helper()
	report, err := l.stream().Audit(l.t.Context(), nil)
	if err != nil || report.Last.Epoch != head.state.Basis.Epoch {
		l.t.Errorf("the log ends at epoch %d: %v", report.Last.Epoch, err)
	}
}

func TestAnAppenderRestoresWhatTheStreamLoses(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	deleteMessage := func(sequence uint64) func(*testLog) {
		return func(l *testLog) { must(l.t, l.handle.DeleteMsg(l.t.Context(), sequence)) }
	}
	for name, c := range map[string]struct {
		damage  func(*testLog)
		repairs uint64
	}{
		"nothing":            {func(*testLog) {}, 0},
		"its snapshot":       {deleteMessage(1), 1},
		"an epoch":           {deleteMessage(3), 1},
		"all":                {func(l *testLog) { must(l.t, l.handle.Purge(l.t.Context())) }, 1},
		"its end and itself": {func(l *testLog) { l.makeAgain(recordsOf(h[:2])...) }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTestLog(t, h[0].signer)
			l.add(recordsOf(h)...)
			a, logged := l.appender(newJournal(t, h))
			must(t, a.Repair(t.Context(), h[4].state.Basis))
			before := a.known
			c.damage(l)
			must(t, a.Repair(t.Context(), h[4].state.Basis))
			l.expectWholeLog(h[4])
			readAgain := a.known != before
			if a.Repairs() != c.repairs || readAgain != (c.repairs > 0) || readAgain != (logged.Len() > 0) {
				t.Errorf("it counts %d repairs, read the stream again: %v, and logged %q", a.Repairs(), readAgain, logged)
			}
		})
	}
}

func TestAnAppenderKnowsTheStreamByItsLastMessage(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	l := newTestLog(t, h[0].signer)
	l.add(recordsOf(h)...)
	a, _ := l.appender(newJournal(t, h))
	must(t, a.Repair(t.Context(), h[1].state.Basis))
	known := *a.known
	if known.lastHash != sha256.Sum256(l.signer.SealPart(h[1].part())) {
		t.Error("it has not noted the last message")
	}
	// A stream that was rolled back has another message at that sequence, or none.
	for sequence, want := range map[uint64]error{1: errStreamChanged, 2: nil, 3: errStreamChanged} {
		known.last = sequence
		if err := a.checkLastMessage(t.Context(), &known); !errors.Is(err, want) {
			t.Errorf("at sequence %d: %v", sequence, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := a.checkLastMessage(ctx, &known); !errors.Is(err, context.Canceled) {
		t.Errorf("without an answer: %v", err)
	}
}

func TestAnAppenderGoesOnAfterALastMessageThatWasDeleted(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	l := newTestLog(t, h[0].signer)
	l.add(recordsOf(h)...)
	l.publish(events.SubjectEpoch, []byte("junk"))
	must(t, l.handle.DeleteMsg(t.Context(), 3))
	a, _ := l.appender(newJournal(t, h))
	must(t, a.Repair(t.Context(), h[1].state.Basis))
	must(t, a.checkUnchanged(t.Context(), a.known))
}

func TestAnAppendFirstStoresTheEpochsBeforeIt(t *testing.T) {
	h := newHistory(t, newSigner(t), 3)
	l := newTestLog(t, h[0].signer)
	// The journal lacks epoch 3, to show that the record at hand is not read back.
	a, _ := l.appender(newJournal(t, h[:3]))
	must(t, a.Append(t.Context(), h[3].epoch))
	l.expectWholeLog(h[3])
}

func TestAnAppenderPurgesRecordsThatLeadNowhere(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	l := newTestLog(t, h[0].signer)
	l.add(recordsOf(h[:2])...)
	a, _ := l.appender(newJournal(t, h[3:]))
	must(t, a.Repair(t.Context(), h[4].state.Basis))
	l.expectWholeLog(h[4])
}

func TestAnAppenderMendsAPurgeThatAFalseHintMisled(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	l := newTestLog(t, h[0].signer)
	l.add(h[0].snapshot())
	l.addSnapshot(h[3].snapshot(), 3)
	l.add(h[4].epoch)
	a, _ := l.appender(newJournal(t, h[3:]))
	must(t, a.Repair(t.Context(), h[4].state.Basis))
	l.expectWholeLog(h[4])
}

func TestAnAppenderLeavesOrphansThatItMayNotPurge(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	l := newTestLog(t, h[0].signer)
	l.add(recordsOf(h[:2])...)
	a, _ := l.appender(newJournal(t, h[3:]))
	a.retention.Snapshots = -1
	must(t, a.Repair(t.Context(), h[4].state.Basis))
}

func TestAnAppenderFreesTheOlderSnapshotInAFullStream(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	l := newTestLog(t, h[0].signer)
	l.add(recordsOf(h[:3])...)
	l.addSnapshot(h[2].snapshot(), 4)
	l.add(h[3].epoch)
	a, _ := l.appender(newJournal(t, h))
	a.retention.MaxBytes = int64(l.state().Bytes) + 1
	must(t, a.Append(t.Context(), h[4].epoch))
	l.expectWholeLog(h[4])
}

func TestAnAppenderSaysThatItsJournalDroppedRecords(t *testing.T) {
	h := newHistory(t, newSigner(t), 0)
	journal := newJournal(t, h)
	journal.dropped = ErrDamaged
	if _, logged := newTestLog(t, h[0].signer).appender(journal); !strings.Contains(logged.String(), "check its disk") {
		t.Errorf("it logged %q", logged)
	}
}

func TestAClaimIsStoredOnlyAfterTheLastEpoch(t *testing.T) {
	h := newHistory(t, newSigner(t), 2)
	for name, c := range map[string]struct {
		meanwhile func(*testLog)
		stored    bool
	}{
		"nothing":                 {func(*testLog) {}, true},
		"junk":                    {func(l *testLog) { l.publish(events.SubjectEpoch, []byte("junk")) }, true},
		"an epoch":                {func(l *testLog) { l.add(h[2].epoch) }, false},
		"an epoch, in new stream": {func(l *testLog) { l.makeAgain(h[1].snapshot(), h[2].epoch) }, false},
		"a stream without epochs": {func(l *testLog) { l.makeAgain(h[1].snapshot()) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			l := newTestLog(t, h[0].signer)
			l.add(h[0].snapshot())
			l.publish(events.SubjectEpoch, []byte("junk"))
			l.add(h[1].epoch)
			a, _ := l.appender(newJournal(t, h[:2]))
			f := a.stream.Follow(h[0].state)
			followUntil(t, f, caughtUp)
			skipped := a.stream.Skipped()
			c.meanwhile(l)
			if err := a.Claim(t.Context(), f, h[1].claim(t, 2).epoch); (err == nil) != c.stored {
				t.Errorf("the claim gives %v", err)
			}
			if name == "nothing" && a.stream.Skipped() != skipped {
				t.Error("it read the stream again")
			}
		})
	}
}

func TestASnapshotThatIsStoredAgainHasOneLocation(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	list := withSnapshot(locations(h...), snapshotLocation{h[0].state.Basis, 7})
	if len(list) != 2 || list[0].from != 7 || list[1].basis.Epoch != 1 {
		t.Errorf("the locations are %v", list)
	}
}
