package mirror

import (
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events/eventlog"
)

var emptyTree = tree.New(&proof.Params{Suite: new(accumulator.Suite)})

func stateAt(epoch uint64) *eventlog.State {
	return &eventlog.State{Basis: basisAt(epoch), Tree: emptyTree}
}

func holds(vs *versions, epoch uint64) bool { return vs.withRoot(basisAt(epoch).Root) != nil }

func TestALaterPageMayNameAnyRecentEpochUpToTheServedOne(t *testing.T) {
	vs := newVersions()
	for epoch := range uint64(4) {
		vs.remember(stateAt(1+epoch), 1, testStart)
	}
	vs.serve(stateAt(3), testStart)
	vs.serve(stateAt(2), testStart)
	if vs.newest().basis.Epoch != 3 || !holds(vs, 1) || !holds(vs, 3) || holds(vs, 4) {
		t.Errorf("it serves epoch %d, and holds 1, 3 and 4: %v, %v, %v", vs.newest().basis.Epoch, holds(vs, 1), holds(vs, 3), holds(vs, 4))
	}
}

func TestAClaimIsNeverServed(t *testing.T) {
	vs := newVersions()
	claim := stateAt(1)
	claim.Basis.Expires = claim.Basis.Issued.Add(-time.Second)
	vs.remember(claim, 1, testStart)
	vs.serve(claim, testStart)
	if vs.newest() != nil || holds(vs, 1) {
		t.Error("the claim can be read")
	}
}

func TestAVersionThatIsBeingPagedOutlastsLaterChangesAndItsValidity(t *testing.T) {
	vs := newVersions()
	vs.remember(stateAt(1), 1, testStart)
	vs.remember(stateAt(2), 1, testStart)
	vs.keepForPaging(newVersion(stateAt(1)))
	vs.remember(stateAt(3), minAppliedBytes+1, testStart)
	vs.serve(stateAt(3), testStart)
	if !holds(vs, 1) || holds(vs, 2) {
		t.Errorf("it holds the paged version: %v, and the other: %v", holds(vs, 1), holds(vs, 2))
	}
	vs.serve(stateAt(4), testStart.Add(29*time.Second))
	if !holds(vs, 1) {
		t.Error("a slow reader cannot finish")
	}
	vs.serve(stateAt(5), testStart.Add(30*time.Second))
	if holds(vs, 1) {
		t.Error("it holds a version for three validities or more")
	}
}

func TestRecentVersionsAreBoundedInNumber(t *testing.T) {
	vs := newVersions()
	for epoch := range uint64(maxRecent + 1) {
		vs.remember(stateAt(1+epoch), 1, testStart)
	}
	vs.serve(stateAt(maxRecent+1), testStart)
	if holds(vs, 1) || !holds(vs, 2) {
		t.Errorf("it holds the first two: %v, %v", holds(vs, 1), holds(vs, 2))
	}
}
