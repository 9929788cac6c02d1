package eventlog

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/events"
)

func locations(steps ...historyStep) (list []snapshotLocation) {
	for _, step := range steps {
		list = append(list, snapshotLocation{basis: step.state.Basis, from: 1})
	}
	return list
}

func parts(steps ...historyStep) (list []*events.Part) {
	for _, step := range steps {
		list = append(list, step.part())
	}
	return list
}

// viewOf returns the view of a journal that holds exactly these steps.
func viewOf(steps ...historyStep) journalView {
	head := steps[len(steps)-1]
	return journalView{dictionary: head.signer.Dictionary, head: head.state.Basis.Stamp, stored: max(head.state.Basis.Epoch, 1) - 1, holds: func(basis *events.Basis) (bool, error) {
		return slices.ContainsFunc(steps, func(step historyStep) bool { return step.state.Basis.Equal(basis) }), nil
	}}
}

func scanOf(snapshots []snapshotLocation, list []*events.Part) streamScan {
	return streamScan{snapshots: snapshots, eachEpochPart: func(visit func(*events.Part) error) error {
		for _, p := range list {
			if err := visit(p); err != nil {
				return err
			}
		}
		return nil
	}}
}

func TestThePlanSaysHowMuchOfTheJournalAReaderWouldFind(t *testing.T) {
	h := newHistory(t, newSigner(t), 5)
	forked2 := h[1].put(t, "other", "value")
	takeover := h[1].claim(t, 2)
	snapshotPart := h[1].snapshot().Part(0, 1<<20)
	all := viewOf(h[:5]...)
	trimmed := viewOf(h[2:5]...)

	for _, c := range []struct {
		name      string
		journal   journalView
		snapshots []snapshotLocation
		parts     []*events.Part

		reached events.Stamp
		kept    []uint64 // the epochs of the snapshots that stay
		orphans bool
		deposed string
	}{
		{name: "an empty stream", journal: all},
		{name: "epochs without a snapshot", journal: all, parts: parts(h[1:5]...)},
		{name: "a whole stream", journal: all, snapshots: locations(h[0], h[2]), parts: parts(h[1:5]...), reached: stamp(1, 4), kept: []uint64{0, 2}},
		{name: "a lost end", journal: all, snapshots: locations(h[0]), parts: parts(h[1:3]...), reached: stamp(1, 2), kept: []uint64{0}},
		{name: "a hole before the newer snapshot", journal: all, snapshots: locations(h[0], h[3]), parts: parts(h[1], h[3], h[4]), reached: stamp(1, 1), kept: []uint64{0, 3}},
		{name: "repeats and a mended hole", journal: all, snapshots: locations(h[0]), parts: parts(h[1], h[3], h[1], h[2], h[3], h[2]), reached: stamp(1, 3), kept: []uint64{0}},
		{name: "an epoch in two parts", journal: all, snapshots: locations(h[0]), parts: []*events.Part{h[1].epoch.Part(0, 9), h[1].epoch.Part(9, 1<<20)}, reached: stamp(1, 1), kept: []uint64{0}},
		{name: "an unfinished epoch", journal: all, snapshots: locations(h[0]), parts: []*events.Part{h[1].epoch.Part(0, 9)}, reached: stamp(1, 0), kept: []uint64{0}},
		{name: "a snapshot replayed among the epochs", journal: all, snapshots: locations(h[0]), parts: []*events.Part{snapshotPart}, reached: stamp(1, 0), kept: []uint64{0}},

		{name: "older epochs that lead up to the journal", journal: trimmed, snapshots: locations(h[0], h[2]), parts: parts(h[1:5]...), reached: stamp(1, 4), kept: []uint64{0, 2}},
		{name: "older epochs with a hole", journal: trimmed, snapshots: locations(h[0], h[2]), parts: parts(h[2:5]...), reached: stamp(1, 4), kept: []uint64{2}, orphans: true},
		{name: "older epochs of two histories", journal: viewOf(h[3:5]...), snapshots: locations(h[0], h[3]), parts: parts(h[1], forked2, h[3], h[4]), reached: stamp(1, 4), kept: []uint64{3}, orphans: true},
		{name: "only what is older than the journal", journal: trimmed, snapshots: locations(h[0]), parts: parts(h[1]), orphans: true},
		{name: "an epoch that a takeover left out", journal: viewOf(h[0], h[1], takeover), snapshots: locations(h[0]), parts: parts(h[1], h[2], takeover), reached: stamp(2, 2), kept: []uint64{0}},

		{name: "a claim that lost its race", journal: viewOf(h[:3]...), snapshots: locations(h[0]), parts: parts(h[1], h[2], takeover), reached: stamp(1, 2), kept: []uint64{0}},
		{name: "a lost claim where the stream has lost the winner", journal: all, snapshots: locations(h[0]), parts: parts(h[1], takeover), reached: stamp(1, 1), kept: []uint64{0}},
		{name: "a claim that beat the head", journal: viewOf(h[:3]...), snapshots: locations(h[0]), parts: parts(h[1], takeover), deposed: "taken over, in term 2"},
		{name: "an epoch after a claim", journal: all, snapshots: locations(h[0]), parts: parts(takeover.put(t, "key", "value")), deposed: "taken over, in term 2"},
		{name: "a snapshot of a later term", journal: all, snapshots: locations(h[0], takeover), deposed: "taken over, in term 2"},
		{name: "a later epoch of this term", journal: all, snapshots: locations(h[0]), parts: parts(h[1:]...), deposed: "has signed epoch 5"},
		{name: "another epoch of this term", journal: all, snapshots: locations(h[0]), parts: parts(h[1], forked2), deposed: "has signed epoch 2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := plan(scanOf(c.snapshots, c.parts), c.journal)
			if c.deposed != "" {
				if !errors.Is(err, ErrDeposed) || !strings.Contains(err.Error(), c.deposed) {
					t.Errorf("the error is %v, want %q", err, c.deposed)
				}
				return
			}
			must(t, err)
			var kept []uint64
			for _, snapshot := range got.snapshots {
				kept = append(kept, snapshot.basis.Epoch)
			}
			if got.reached != c.reached || got.hasOrphanEpochs != c.orphans || !slices.Equal(kept, c.kept) {
				t.Errorf("it reaches %v, keeps %v, and has orphans: %v", got.reached, kept, got.hasOrphanEpochs)
			}
		})
	}
}

func TestThePlanFailsIfTheJournalCannotBeRead(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	for _, unreadable := range []uint64{0, 1} {
		journal := viewOf(h...)
		journal.holds = func(basis *events.Basis) (bool, error) {
			if basis.Epoch == unreadable {
				return false, ErrDamaged
			}
			return true, nil
		}
		if _, err := plan(scanOf(locations(h[0]), parts(h[1])), journal); !errors.Is(err, ErrDamaged) {
			t.Errorf("with epoch %d unreadable the error is %v", unreadable, err)
		}
	}
}

func TestOnlyTheFirstEpochOfALaterTermIsAClaim(t *testing.T) {
	h := newHistory(t, newSigner(t), 1)
	claim := h[1].claim(t, 2)
	asSnapshot := claim.part()
	asSnapshot.Snapshot = true
	for name, c := range map[string]struct {
		part  *events.Part
		after uint64
		want  bool
	}{
		"a claim":            {claim.part(), 1, true},
		"the term's own":     {claim.part(), 2, false},
		"a snapshot":         {asSnapshot, 1, false},
		"an ordinary epoch":  {claim.put(t, "key", "value").part(), 1, false},
		"a part but the end": {claim.epoch.Part(0, 1), 1, false},
	} {
		if got := isClaimAfter(h[0].signer.Dictionary, c.part, c.after); got != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
