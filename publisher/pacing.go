package publisher

import (
	"errors"
	"time"

	"github.com/vouch/vouch/events/eventlog"
)

// A phase is where the leader stands in its cycle of batches. It goes from building
// to resting to accepting, and from there to building again. Empty epochs, snapshots
// and checks of the stream go on in every phase.
type phase string

const (
	// building: a batch is being built. Batches are built one at a time, since each
	// starts from the tree that the one before it leaves.
	building phase = "building"
	// resting: less than the interval has passed since the last batch started.
	resting phase = "resting"
	// accepting: the next write to arrive starts a batch.
	accepting phase = "accepting"
)

// A pacer keeps batches at least an interval apart. The interval runs from the start
// of one batch to the start of the next, so a slow batch is followed by no rest.
type pacer struct {
	interval     time.Duration
	batchStarted time.Time // zero until a batch with writes has started
	batchOpen    bool      // the last batch to start has not been committed
}

// phaseAt returns the phase at the given time and, for resting, how long it has left.
func (p pacer) phaseAt(now time.Time) (phase, time.Duration) {
	rest := p.batchStarted.Add(p.interval).Sub(now)
	switch {
	case p.batchOpen:
		return building, 0
	case rest > 0:
		return resting, rest
	}
	return accepting, 0
}

// endsLeadership reports whether a failure to store an epoch is one that no retry can
// overcome. Any other, such as a full disk or a lost broker, may pass.
func endsLeadership(err error) bool {
	return errors.Is(err, eventlog.ErrDeposed) || errors.Is(err, eventlog.ErrDamaged)
}
