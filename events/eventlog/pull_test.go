package eventlog

import (
	"testing"
	"time"
)

func TestThePullWindowGrowsOnAFastLinkAndFallsBackOnASlowOne(t *testing.T) {
	window := newPullWindow(512 << 10)
	for i, c := range []struct {
		took  time.Duration
		parts int
	}{
		{4 * time.Second, 1},
		{time.Millisecond, 2},
		{2 * time.Second, 2},
		{time.Millisecond, 4},
		{time.Millisecond, 4},
		{4 * time.Second, 1},
	} {
		window = window.after(c.took)
		if got := window.bytes / (512 << 10); got != c.parts {
			t.Errorf("after pull %d the window holds %d parts, want %d", i, got, c.parts)
		}
	}
}

func TestOnlyKnownStatusesLetAConsumerGoOn(t *testing.T) {
	for status, want := range map[[2]string]pullStatus{
		{"100", "Idle Heartbeat"}:                pullAlive,
		{"408", "Request Timeout"}:               pullExpired,
		{"409", "Message Size Exceeds MaxBytes"}: pullFilled,
		{"409", "Consumer Deleted"}:              pullFailed,
		{"503", ""}:                              pullFailed,
	} {
		if got := classifyPullStatus(status[0], status[1]); got != want {
			t.Errorf("%v gives %v", status, got)
		}
	}
}
