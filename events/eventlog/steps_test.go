package eventlog

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

func TestTheAppenderRestoresBeforeItPurges(t *testing.T) {
	head := stamp(2, 9)
	if got := nextStep(nil, head); got != stepReconcile {
		t.Errorf("with an unknown stream the step is %v", got)
	}
	for _, c := range []struct {
		plan repairPlan
		want step
	}{
		{repairPlan{hasOrphanEpochs: true}, stepAppendSnapshot},
		{repairPlan{reached: stamp(1, 0), hasOrphanEpochs: true}, stepAppendEpoch},
		{repairPlan{reached: stamp(2, 8)}, stepAppendEpoch},
		{repairPlan{reached: head, hasOrphanEpochs: true}, stepPurgeOrphans},
		{repairPlan{reached: head}, stepDone},
	} {
		if got := nextStep(&streamState{repairPlan: c.plan}, head); got != c.want {
			t.Errorf("after %+v the step is %v, want %v", c.plan, got, c.want)
		}
	}
}

func TestEachFailureHasItsRecovery(t *testing.T) {
	full := fmt.Errorf("%w (no space)", ErrFull)
	for _, c := range []struct {
		failure                   error
		streamKnown, reserveFreed bool
		want                      recovery
	}{
		{full, true, false, freeReserve},
		{full, true, true, waitForRoom},
		{full, false, false, waitForRoom},
		{errStreamChanged, true, false, reconcileNow},
		{context.DeadlineExceeded, true, false, reconcileLater},
		{ErrDeposed, false, false, reconcileLater},
	} {
		if got := chooseRecovery(c.failure, c.streamKnown, c.reserveFreed); got != c.want {
			t.Errorf("%+v gives %v", c, got)
		}
	}
}

func TestJetStreamsRefusalsAreToldApart(t *testing.T) {
	for code, want := range map[jetstream.ErrorCode]refusalKind{
		10002: refusedAsFull, 10023: refusedAsFull, 10047: refusedAsFull, 10077: refusedAsFull,
		10071: refusedByFence, 10164: refusedByFence,
		10109: refusedOtherwise,
	} {
		if got := classifyRefusal(code); got != want {
			t.Errorf("%d gives %v, want %v", code, got, want)
		}
	}
}

func TestOnlyWhatIsNewerStopsAnAppend(t *testing.T) {
	h := newHistory(t, newSigner(t), 4)
	for name, c := range map[string]struct {
		found *events.Part
		want  bool
	}{
		"a replay":                       {h[1].part(), true},
		"a replay of the last stored":    {h[2].part(), true},
		"a part of the same epoch":       {h[3].epoch.Part(5, 5), true},
		"a claim that lost":              {h[1].claim(t, 2).part(), true},
		"a claim to the epoch in flight": {h[2].claim(t, 2).part(), false},
		"another epoch of that number":   {h[2].put(t, "other", "value").part(), false},
		"a later epoch":                  {h[4].part(), false},
	} {
		if got := isHarmless(viewOf(h[:4]...), stamp(1, 2), h[3].epoch, c.found); got != c.want {
			t.Errorf("%s: harmless is %v", name, got)
		}
	}
}

func TestOnlyALossCountsAsARepair(t *testing.T) {
	for _, c := range []struct {
		reached, head events.Stamp
		want          bool
	}{
		{nothingReached, stamp(1, 0), false},
		{nothingReached, stamp(1, 1), true},
		{stamp(1, 5), stamp(1, 5), false},
		{stamp(1, 4), stamp(1, 5), false},
		{stamp(1, 3), stamp(1, 5), true},
	} {
		if got := hasLostEpochs(c.reached, journalView{head: c.head, stored: max(c.head.Epoch, 1) - 1}); got != c.want {
			t.Errorf("%+v gives %v", c, got)
		}
	}
}

func TestOnlyTheLastTwoEpochsOfAJournalAreInDoubt(t *testing.T) {
	for name, c := range map[string]struct {
		stored       uint64
		before, head events.Stamp
		want         uint64
	}{
		"after a restart":          {0, events.Stamp{}, stamp(1, 9), 7},
		"of a new dictionary":      {0, events.Stamp{}, stamp(1, 1), 0},
		"the next epoch":           {8, stamp(1, 8), stamp(1, 9), 8},
		"the same head again":      {9, stamp(1, 9), stamp(1, 9), 9},
		"a standby, much later":    {3, stamp(1, 3), stamp(1, 9), 7},
		"in another term":          {9, stamp(1, 9), stamp(2, 9), 7},
		"a journal that went back": {9, stamp(1, 9), stamp(1, 5), 3},
	} {
		if got := certainlyStored(c.stored, c.before, c.head); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestAClaimFirstReadsTheEpochsThatItsFollowerHasNot(t *testing.T) {
	for name, c := range map[string]struct{ first, followed, lastEpoch, want uint64 }{
		"every epoch is read":           {1, 7, 7, 20},
		"there is no epoch":             {1, 0, 0, 20},
		"an epoch is unread":            {1, 7, 8, 7},
		"what was read has been purged": {10, 7, 15, 9},
		"nothing was read":              {0, 0, 15, 0},
	} {
		known := &streamState{streamOutline: streamOutline{first: c.first}, last: 20}
		if got := lastReadBeforeClaim(known, c.followed, c.lastEpoch); got != c.want {
			t.Errorf("%s: it reads after %d, want %d", name, got, c.want)
		}
	}
}

func TestAStreamsOutlineChangesWithALossButNotWithAnAppend(t *testing.T) {
	outline := func(created int64, first, last, messages uint64) streamOutline {
		var known streamState
		known.update(&jetstream.StreamInfo{Created: time.Unix(created, 0), State: jetstream.StreamState{FirstSeq: first, LastSeq: last, Msgs: messages}})
		return known.streamOutline
	}
	for name, c := range map[string]struct {
		before, after streamOutline
		same          bool
	}{
		"an append":        {outline(1, 3, 5, 3), outline(1, 3, 6, 4), true},
		"the first append": {outline(1, 0, 0, 0), outline(1, 1, 1, 1), true},
		"made again":       {outline(1, 3, 5, 3), outline(2, 3, 5, 3), false},
		"purged":           {outline(1, 3, 5, 3), outline(1, 4, 5, 2), false},
		"holed":            {outline(1, 3, 5, 3), outline(1, 3, 5, 2), false},
	} {
		if got := c.before.equal(c.after); got != c.same {
			t.Errorf("%s: equal is %v", name, got)
		}
	}
}
