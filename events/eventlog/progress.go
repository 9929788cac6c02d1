package eventlog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// This file holds the follower's decisions. It does no I/O.

// A streamPosition says that every epoch up to a sequence has been read.
type streamPosition struct {
	created  time.Time // of the stream that the sequence refers to
	sequence uint64
}

// isLost reports whether the position means nothing in a stream with the given time
// of creation and last sequence, because that was made again or rolled back.
func (p streamPosition) isLost(created time.Time, last uint64) bool {
	return !created.Equal(p.created) || last < p.sequence
}

// A partRole says how a part of an epoch relates to a follower's state.
type partRole int

const (
	// partCovered is of the state's own epoch, or an earlier one.
	partCovered partRole = iota
	// partNext has the number of the next epoch.
	partNext
	// partUnreachable is later than the state, but cannot be applied to it.
	partUnreachable
)

func classifyPart(state, part events.Stamp) partRole {
	switch {
	case !state.Before(part):
		return partCovered
	case part.Epoch == state.Epoch+1:
		return partNext
	}
	return partUnreachable
}

// chainProgress is what a follower has seen of the log, beside its state.
type chainProgress struct {
	// read is the newest epoch read from the stream that is applied, or older than the state.
	read events.Stamp
	// missedEpoch is the newest epoch, other than a claim, that could not be applied.
	missedEpoch events.Stamp
	// missedClaim is the claim with the highest number that could not be applied. Once
	// the state reaches that number the claim has lost its race, and does not count.
	missedClaim events.Stamp
	// begun is the newest epoch of which any part but the last was read. That epoch may
	// never be finished, but the one before it was.
	begun events.Stamp
	// rejection says why a record that should have given the next state did not.
	rejection error
}

// noteBegun records a part that is not the last of its epoch.
func (c *chainProgress) noteBegun(stamp events.Stamp) {
	c.begun = later(c.begun, stamp)
}

// noteCovered records an epoch that the state already covers.
func (c *chainProgress) noteCovered(stamp events.Stamp) {
	c.read = later(c.read, stamp)
}

// noteApplied records that a record has led to a new state.
func (c *chainProgress) noteApplied(stamp events.Stamp) {
	c.read = stamp
	c.rejection = nil
}

// noteMissed records an epoch that is later than the state and cannot be applied.
func (c *chainProgress) noteMissed(stamp events.Stamp, isClaim bool) {
	switch {
	case !isClaim:
		c.missedEpoch = later(c.missedEpoch, stamp)
	case stamp.Epoch > c.missedClaim.Epoch:
		c.missedClaim = stamp
	}
}

// noteRejected records a whole record that does not give a sound state.
func (c *chainProgress) noteRejected(basis *events.Basis, cause error) {
	c.noteMissed(basis.Stamp, basis.IsClaim())
	c.rejection = fmt.Errorf("%w: %w", ErrUnsound, cause)
}

// fault returns nil if state is as late as anything seen in the log, or else why it is not.
func (c *chainProgress) fault(state events.Stamp) error {
	newest := c.missedEpoch
	if c.missedClaim.Epoch > state.Epoch {
		newest = later(newest, c.missedClaim)
	}
	if classifyPart(state, c.begun) == partUnreachable {
		newest = later(newest, c.begun)
	}
	switch {
	case !state.Before(newest):
		return nil
	case c.rejection != nil:
		return c.rejection
	}
	return fmt.Errorf("the log has a gap: nothing in it follows epoch %d, yet it goes on to epoch %d", state.Epoch, newest.Epoch)
}

func later(a, b events.Stamp) events.Stamp {
	if a.Before(b) {
		return b
	}
	return a
}

// A resyncCount is how often a follower has resynced since its chain was last whole.
type resyncCount int

// isDue reports whether a follower with a fault, which has been reading epochs for
// the given time, should resync. The first resync comes at once. Later ones wait
// longer, because each reads a snapshot and only a repair by the publisher can help.
func (n resyncCount) isDue(reading time.Duration) bool {
	const step, longest = 500 * time.Millisecond, 10 * time.Second
	return reading >= min(time.Duration(n)*step, longest)
}

// trustsHints reports whether a resync may go by what a snapshot's parts say of
// where it begins. They may be replays, so a second resync does without.
func (n resyncCount) trustsHints() bool { return n <= 1 }

// sequenceBeforeEpochs returns the sequence after which to read epochs, once a resync
// has found a snapshot that claims to begin at from, in a stream that ends at last.
func (n resyncCount) sequenceBeforeEpochs(from, last uint64) uint64 {
	if n.trustsHints() && from <= last {
		return from - 1
	}
	return 0
}

// A sessionEnd says why a follower stopped reading with one consumer.
type sessionEnd int

const (
	// endResyncDue means that the chain is broken, and it is time to look for a snapshot.
	endResyncDue sessionEnd = iota
	// endInterrupted means that the consumer broke while epochs were being read.
	endInterrupted
	// endFailed means that the follower could not get at the log.
	endFailed
)

// classifyInterruption returns the end of a session whose reader has failed.
func classifyInterruption(cause error) sessionEnd {
	if errors.Is(cause, errBrokerSilent) || errors.Is(cause, context.DeadlineExceeded) {
		return endFailed
	}
	return endInterrupted
}

// isFault reports whether the handler must hear of a session that ended this way
// after the given time. A consumer that breaks after a while is routine.
func (e sessionEnd) isFault(lasted time.Duration) bool {
	return e == endFailed || e == endInterrupted && lasted < time.Second
}
