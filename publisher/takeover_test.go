package publisher

import (
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

func TestWhatAStandbyDoes(t *testing.T) {
	gap := errors.New("the log has a gap")
	const long = time.Hour
	for _, c := range []struct {
		name   string
		o      observation // takeoverAfter is a second
		want   action
		reason error
	}{
		{"the leader is alive", observation{hasState: true, silentFor: time.Second}, keepFollowing, nil},
		{"the leader is silent", observation{hasState: true, silentFor: time.Second + 1}, takeOver, nil},
		{"a former leader waits like any other", observation{hasState: true, wasLeader: true}, keepFollowing, nil},
		{"its own claim has turned up", observation{hasState: true, ownClaimStored: true}, takeOver, nil},
		{"recovery does not wait", observation{hasState: true, recovering: true, faultyFor: long}, takeOver, nil},
		{"a clock in doubt", observation{hasState: true, clockErr: errClockLeapt, ownClaimStored: true, silentFor: long}, awaitClock, errClockLeapt},
		{"recovery waits for the clock", observation{hasState: true, clockErr: errClockLeapt, recovering: true, faultyFor: long}, awaitClock, errClockLeapt},

		{"no broker", observation{fault: nats.ErrDisconnected, hasState: true, silentFor: long}, awaitBroker, nats.ErrDisconnected},
		{"recovery waits for the broker", observation{fault: nats.ErrDisconnected, hasState: true, recovering: true, streamBehind: true, faultyFor: long}, awaitBroker, nats.ErrDisconnected},

		{"a gap", observation{fault: gap, hasState: true, ownClaimStored: true, silentFor: long, faultyFor: long}, awaitRepair, gap},
		{"a gap after the leader's journal", observation{fault: gap, hasState: true, wasLeader: true}, awaitRepair, gap},
		{"a gap in a stream that is behind", observation{fault: gap, hasState: true, streamBehind: true}, awaitRepair, gap},
		{"recovery meets a gap", observation{fault: gap, hasState: true, recovering: true, faultyFor: recoveryTimeout}, awaitRepair, gap},
		{"recovery meets a lasting gap", observation{fault: gap, hasState: true, recovering: true, faultyFor: recoveryTimeout + 1}, giveUp, gap},

		{"no stream", observation{fault: eventlog.ErrNoLog, hasState: true, silentFor: long}, awaitRepair, eventlog.ErrNoLog},
		{"no stream, with the leader's journal", observation{fault: eventlog.ErrNoLog, hasState: true, wasLeader: true, restored: true}, restoreStream, nil},
		{"no stream, in recovery", observation{fault: eventlog.ErrNoLog, hasState: true, recovering: true, faultyFor: long}, restoreStream, nil},
		{"no stream and no journal, in recovery", observation{fault: eventlog.ErrNoLog, recovering: true, faultyFor: long}, giveUp, eventlog.ErrNoLog},

		{"a rollback", observation{streamBehind: true, hasState: true, silentFor: long}, awaitRepair, errRolledBack},
		{"a rollback, with the leader's journal", observation{streamBehind: true, hasState: true, wasLeader: true, silentFor: long}, restoreStream, nil},
		{"a rollback, in recovery", observation{streamBehind: true, hasState: true, recovering: true}, restoreStream, nil},
		{"a rollback mended by a snapshot", observation{streamBehind: true, restored: true, hasState: true, recovering: true}, takeOver, nil},
	} {
		c.o.takeoverAfter = time.Second
		if got, reason := decide(c.o); got != c.want || !errors.Is(reason, c.reason) {
			t.Errorf("%s: %s (%v), want %s (%v)", c.name, got, reason, c.want, c.reason)
		}
	}
}

func TestAStandbyWaitsHalfTheLeadersValidity(t *testing.T) {
	for validFor, want := range map[time.Duration]time.Duration{
		4 * time.Second: 2 * time.Second, 0: 5 * time.Second, -events.ClockSkew: 5 * time.Second,
	} {
		issued := time.Unix(1e9, 0)
		last := &events.Basis{Issued: issued, Expires: issued.Add(validFor)}
		if got := takeoverDelay(last, 10*time.Second); got != want {
			t.Errorf("after a basis valid for %v it waits %v, want %v", validFor, got, want)
		}
	}
}

func TestSilenceCountsOnlyWhileTheLogIsSound(t *testing.T) {
	now := time.Unix(1e9, 0)
	for _, c := range []struct {
		action                                   action
		silenceCounts, faultCounts, stayRestored bool
	}{
		{keepFollowing, true, false, true},
		{awaitClock, true, false, true},
		{takeOver, true, false, true},
		{restoreStream, true, true, true},
		{awaitRepair, false, true, true},
		{awaitBroker, false, false, false},
	} {
		s := standby{restored: true}
		s.restartTimers(c.action, now)
		if s.silentSince.IsZero() != c.silenceCounts || s.faultySince.IsZero() != c.faultCounts || s.restored != c.stayRestored {
			t.Errorf("%s leaves %+v", c.action, s)
		}
	}
}

func TestOnlyNewBytesOfAnEpochEndASilence(t *testing.T) {
	first := time.Unix(1e9, 0)
	var s standby
	s.notePartial(100, first)
	s.notePartial(100, first.Add(time.Second))
	if !s.silentSince.Equal(first) {
		t.Errorf("the silence began at %v, want %v", s.silentSince, first)
	}
}

func TestALaterTermOutranksEvenOneThatWasLost(t *testing.T) {
	now := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	for range 1000 {
		lost := newTerm(1, now)
		if next := newTerm(1, now.Add(time.Millisecond)); next <= lost || next >= 1<<53 {
			t.Fatalf("term %d comes a millisecond after term %d", next, lost)
		}
		if next := newTerm(lost, now.Add(-time.Hour)); next <= lost {
			t.Fatalf("with a slow clock, term %d comes after term %d", next, lost)
		}
	}
}
