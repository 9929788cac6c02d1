package client

import (
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func ackOf(status events.WriteStatus, offset int) *events.Ack {
	return &events.Ack{Outcome: events.Outcome{Status: status, Reason: "why"}, Offset: offset}
}

func TestWhatAWriterDoesAfterEachAcknowledgement(t *testing.T) {
	for _, c := range []struct {
		ack      *events.Ack
		want     deliveryAction
		offset   int
		restarts bool // the time-out
	}{
		{ackOf(events.Stored, 0), finish, 100, false},
		{ackOf(events.Conflict, 0), finish, 100, false},
		{ackOf(events.Refused, 0), finish, 100, false},
		{ackOf(events.Malformed, 0), finish, 100, false},
		{ackOf(events.Expired, 0), finish, 100, false},
		{ackOf(events.Unknown, 0), reportUnknown, 100, false},
		{ackOf(events.Stalled, 0), keepWaiting, 100, false},
		{ackOf(events.Pending, 0), keepWaiting, 100, true},
		{ackOf(events.WriteBusy, 0), keepWaiting, 100, true},
		{ackOf(events.Continue, 100), keepWaiting, 100, true},
		{ackOf(events.Continue, 200), sendPart, 200, true},
		{ackOf(events.Continue, 0), sendPart, 0, true},
		{ackOf(events.Continue, 999), sendPart, 300, true},
	} {
		d := newDelivery(300, 10*time.Second, noon)
		d.offset = 100
		got := d.acknowledged(c.ack, noon.Add(time.Second))
		restarted := d.giveUpAt.Equal(noon.Add(11 * time.Second))
		if got != c.want || d.offset != c.offset || restarted != c.restarts {
			t.Errorf("%s at %d: action %d, offset %d, restarted %t", c.ack.Status, c.ack.Offset, got, d.offset, restarted)
		}
	}
}

func TestAStallIsRememberedUntilThereIsProgress(t *testing.T) {
	d := newDelivery(300, time.Second, noon)
	d.acknowledged(ackOf(events.Stalled, 0), noon)
	if d.stalled != "why" {
		t.Errorf("after a stall the reason is %q", d.stalled)
	}
	d.acknowledged(ackOf(events.Pending, 0), noon)
	if d.stalled != "" {
		t.Errorf("after progress the reason is %q", d.stalled)
	}
}

func TestThePauseBetweenRepeatsDoublesUpToASecond(t *testing.T) {
	d := newDelivery(300, time.Second, noon)
	for _, want := range []time.Duration{250, 500, 1000, 1000} {
		if d.pause != want*time.Millisecond {
			t.Errorf("the pause is %s, want %d ms", d.pause, want)
		}
		d.backOff()
	}
}

func TestOnlyAWriteThatWasHeldUpIsSignedAgain(t *testing.T) {
	for _, c := range []struct {
		name     string
		status   events.WriteStatus
		timeLeft time.Duration
		want     bool
	}{
		{"expired by both clocks", events.Expired, -time.Second, true},
		{"expired within the allowed skew", events.Expired, events.ClockSkew, true},
		{"expired only by the publisher's clock", events.Expired, events.ClockSkew + 1, false},
		{"stored late", events.Stored, -time.Second, false},
	} {
		if got := expiredInTransit(ackOf(c.status, 0), noon.Add(c.timeLeft), noon); got != c.want {
			t.Errorf("%s: got %t", c.name, got)
		}
	}
}
