package eventlog

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func TestAFollowerAppliesWhatFollowsAndNamesWhatItCannot(t *testing.T) {
	signer := newSigner(t)
	h := newHistory(t, signer, 4)
	claim2 := h[1].claim(t, 2)
	claim3 := h[2].claim(t, 2)
	claim4 := h[3].claim(t, 2)
	forked2 := h[1].put(t, "other", "value")
	offChain3 := forked2.put(t, "more", "value")

	for _, c := range []struct {
		name       string
		parts      []*events.Part // read by a follower that starts at epoch 1
		state      events.Stamp
		fault      string
		rolledBack bool
	}{
		{name: "nothing", state: stamp(1, 1), rolledBack: true},
		{name: "the state's own epoch", parts: parts(h[1]), state: stamp(1, 1)},
		{name: "epochs with repeats", parts: parts(h[2], h[1], h[2], h[3], h[1]), state: stamp(1, 3)},
		{name: "an epoch in two parts", parts: []*events.Part{h[2].epoch.Part(0, 9), h[2].epoch.Part(9, 1<<20)}, state: stamp(1, 2)},
		{name: "an epoch still arriving", parts: []*events.Part{h[1].part(), h[2].epoch.Part(0, 9)}, state: stamp(1, 1)},
		{name: "an epoch without its start", parts: []*events.Part{h[1].part(), h[2].epoch.Part(9, 1<<20)}, state: stamp(1, 1), fault: "goes on to epoch 2"},
		{name: "the start of a later epoch", parts: []*events.Part{h[1].part(), h[3].epoch.Part(0, 9)}, state: stamp(1, 1), fault: "goes on to epoch 3"},
		{name: "an unfinished epoch after a mended gap", parts: []*events.Part{h[3].epoch.Part(0, 9), h[2].part(), h[3].epoch.Part(0, 9)}, state: stamp(1, 2)},
		{name: "only the start of the state's own epoch", parts: []*events.Part{h[1].epoch.Part(0, 9)}, state: stamp(1, 1), rolledBack: true},
		{name: "a gap", parts: parts(h[1], h[4], h[3]), state: stamp(1, 1), fault: "follows epoch 1, yet it goes on to epoch 4"},
		{name: "a mended gap", parts: parts(h[3], h[2], h[3]), state: stamp(1, 3)},
		{name: "a broken chain", parts: parts(h[2], offChain3), state: stamp(1, 2), fault: "unsound: epoch 3 breaks the hash chain"},
		{name: "a gap after a mended chain", parts: parts(h[2], offChain3, h[3], h[4].put(t, "key", "value")), state: stamp(1, 3), fault: "gap"},
		{name: "a takeover", parts: parts(claim2, h[2]), state: stamp(2, 2)},
		{name: "a claim that lost", parts: parts(h[2], claim2), state: stamp(1, 2)},
		{name: "claims beyond the state", parts: parts(h[2], claim4, claim2), state: stamp(1, 2), fault: "goes on to epoch 4"},
		{name: "a claim that the state overtakes", parts: parts(claim3, h[2], h[3]), state: stamp(1, 3)},
		{name: "a rejected claim that the state overtakes", parts: parts(h[2], forked2.claim(t, 2), h[3]), state: stamp(1, 3)},
		{name: "a term that left the state out", parts: parts(h[2], h[3], claim2, claim2.put(t, "key", "value")), state: stamp(1, 3), fault: "gap"},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := NewStream(nil, signer.Dictionary).Follow(h[1].state)
			heard := h[1].state
			handler := Handler{Advanced: func(state *State, _ *events.Record) error {
				heard = state
				return nil
			}}
			for _, p := range c.parts {
				must(t, f.takePart(p, nil, handler))
			}
			if f.State().Basis.Stamp != c.state || heard != f.State() || f.RolledBack() != c.rolledBack {
				t.Errorf("it is at %v, the handler at %v, and rolled back is %v", f.State().Basis.Stamp, heard.Basis.Stamp, f.RolledBack())
			}
			fault := f.chain.fault(c.state)
			if (fault == nil) != (c.fault == "") || fault != nil && !strings.Contains(fault.Error(), c.fault) {
				t.Errorf("the fault is %v, want %q", fault, c.fault)
			}
		})
	}
}

func TestAFollowerCountsThePartsOfAnEpochUntilItIsApplied(t *testing.T) {
	signer := newSigner(t)
	h := newHistory(t, signer, 1)
	f := NewStream(nil, signer.Dictionary).Follow(h[0].state)
	failure := errors.New("the disk is full")
	handler := Handler{Advanced: func(*State, *events.Record) error { return failure }}
	must(t, f.takePart(h[1].epoch.Part(0, 9), nil, handler))
	if f.Partial() != 9 {
		t.Errorf("%d bytes have arrived", f.Partial())
	}
	err := f.takePart(h[0].claim(t, 2).part(), nil, handler)
	if err != (handlerError{failure}) || f.Partial() != 0 { //nolint:errorlint // the wrapper itself is what Run looks for
		t.Errorf("after an epoch the error is %v, and %d bytes are held", err, f.Partial())
	}
}

func TestAFollowerWithoutAStateIsNotRolledBack(t *testing.T) {
	if NewStream(nil, newSigner(t).Dictionary).Follow(nil).RolledBack() {
		t.Error("it is rolled back")
	}
}

func TestAPositionIsLostInAStreamThatWasMadeAgainOrRolledBack(t *testing.T) {
	created := time.Unix(1, 0)
	position := streamPosition{created: created, sequence: 5}
	if position.isLost(created, 5) || position.isLost(created, 6) {
		t.Error("it is lost in the same stream")
	}
	if !position.isLost(created, 4) || !position.isLost(created.Add(1), 6) {
		t.Error("it survives another stream")
	}
}

func TestResyncsComeAtOnceAndThenMoreSlowly(t *testing.T) {
	for count, wait := range map[resyncCount]time.Duration{0: 0, 1: 500 * time.Millisecond, 4: 2 * time.Second, 1000: 10 * time.Second} {
		if !count.isDue(wait) || count.isDue(wait-1) {
			t.Errorf("after %d resyncs the next is not due in exactly %v", count, wait)
		}
	}
}

func TestHintsAreTrustedOnlyOnceAndWithinTheStream(t *testing.T) {
	for _, c := range []struct {
		count      resyncCount
		from, want uint64
	}{{0, 7, 6}, {1, 10, 9}, {1, 11, 0}, {2, 7, 0}} {
		if got := c.count.sequenceBeforeEpochs(c.from, 10); got != c.want {
			t.Errorf("%+v gives %d", c, got)
		}
	}
}

func TestOnlyAFailureOrAnEarlyInterruptionIsAFault(t *testing.T) {
	for _, c := range []struct {
		end    sessionEnd
		lasted time.Duration
		want   bool
	}{
		{endResyncDue, 0, false},
		{endInterrupted, time.Second - 1, true},
		{endInterrupted, time.Second, false},
		{endFailed, time.Hour, true},
		{classifyInterruption(errLostPlace), time.Hour, false},
		{classifyInterruption(errBrokerSilent), time.Hour, true},
		{classifyInterruption(context.DeadlineExceeded), time.Hour, true},
	} {
		if got := c.end.isFault(c.lasted); got != c.want {
			t.Errorf("%+v gives %v", c, got)
		}
	}
}
