package publisher

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/vouch/vouch/events/eventlog"
)

func TestBatchesStartAnIntervalApartAndOneAtATime(t *testing.T) {
	now := time.Unix(1e9, 0)
	for _, c := range []struct {
		name    string
		started time.Time
		open    bool
		phase   phase
		rest    time.Duration
	}{
		{"the first write does not wait", time.Time{}, false, accepting, 0},
		{"a batch is open", now, true, building, 0},
		{"a batch is open past the interval", now.Add(-time.Minute), true, building, 0},
		{"after a quick batch", now.Add(-300 * time.Millisecond), false, resting, 700 * time.Millisecond},
		{"at the end of the interval", now.Add(-time.Second), false, accepting, 0},
	} {
		p := pacer{interval: time.Second, batchStarted: c.started, batchOpen: c.open}
		if phase, rest := p.phaseAt(now); phase != c.phase || rest != c.rest {
			t.Errorf("%s: %s for %v, want %s for %v", c.name, phase, rest, c.phase, c.rest)
		}
	}
}

func TestOnlyARivalOrADamagedJournalEndsLeadership(t *testing.T) {
	for err, want := range map[error]bool{
		eventlog.ErrDeposed: true, eventlog.ErrDamaged: true, eventlog.ErrFull: false, errors.New("no broker"): false,
	} {
		if got := endsLeadership(fmt.Errorf("appending: %w", err)); got != want {
			t.Errorf("%v: got %v", err, got)
		}
	}
}
