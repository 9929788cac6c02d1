package publisher

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// An observation is what a standby knows when it has read all that it can.
type observation struct {
	// fault says why the standby cannot reach the end of the log, or is nil.
	fault error
	// faultyFor is how long the broker has been reachable and the log faulty.
	faultyFor time.Duration
	// streamBehind says that the stream ends before the journal does.
	streamBehind bool
	// restored says that the standby has restored the stream since it last lost the
	// broker. If that took only a snapshot, the stream still seems to be behind.
	restored bool

	// hasState says that the standby has a state, from its journal or from the stream.
	hasState bool
	// wasLeader says that this publisher signed the journal's last epoch, so that no
	// other journal has more of that term.
	wasLeader bool
	// recovering says that the operator has asked for a takeover at once.
	recovering bool
	// ownClaimStored says that the log's term is one that this standby claimed. That
	// happens when the broker stored a claim but its response was lost.
	ownClaimStored bool

	// clockErr says why this publisher's clock must not date an epoch, or is nil.
	clockErr error

	// silentFor is how long the log has been free of faults and has not grown.
	silentFor time.Duration
	// takeoverAfter is how long a silence must last to show that the leader is gone.
	takeoverAfter time.Duration
}

// An action is what a standby does about an observation.
type action string

const (
	// keepFollowing: all is well, and the leader may still be alive.
	keepFollowing action = "keep following"
	// awaitBroker: the broker is out of reach, so silence says nothing of the leader.
	awaitBroker action = "await the broker"
	// awaitRepair: the log is faulty, and only another publisher's journal can mend it.
	awaitRepair action = "await a repair"
	// awaitClock: the log is sound, but this publisher's clock may be wrong.
	awaitClock action = "await the clock"
	// restoreStream: append what the journal has and the stream lacks.
	restoreStream action = "restore the stream"
	// takeOver: claim a new term.
	takeOver action = "take over"
	// giveUp: recovery has nothing sound to build on.
	giveUp action = "give up"
)

// recoveryTimeout is how long recovery waits for a fault in the log to pass.
const recoveryTimeout = 3 * time.Second

var errRolledBack = errors.New("the stream was rolled back, and only the leader's journal can restore it; if that is lost, start with publisher.Config.Recover")

// decide returns a standby's next action and, if it is held up, the reason.
//
// It keeps one invariant: a claim builds on the last epoch of a sound stream, and
// that stream lacks no epoch that this standby knows of.
func decide(o observation) (action, error) {
	if errors.Is(o.fault, nats.ErrDisconnected) {
		return awaitBroker, o.fault
	}

	// Only the last leader's journal is sure to hold every acknowledged write. If any
	// other restored the stream, a takeover could drop writes without a trace, so that
	// takes the operator's word.
	mayRestore := o.hasState && (o.wasLeader || o.recovering)
	needsRestoring := errors.Is(o.fault, eventlog.ErrNoLog) || o.streamBehind && !o.restored
	if mayRestore && needsRestoring {
		return restoreStream, nil
	}

	fault := o.fault
	if fault == nil && o.streamBehind && !mayRestore {
		fault = errRolledBack
	}
	switch {
	case fault != nil && o.recovering && o.faultyFor > recoveryTimeout:
		return giveUp, fault
	case fault != nil:
		return awaitRepair, fault
	case o.clockErr != nil:
		return awaitClock, o.clockErr
	case o.recovering:
		return takeOver, nil
	case o.ownClaimStored:
		// The old leader is deposed already, so nobody else will sign an epoch.
		return takeOver, nil
	case o.silentFor > o.takeoverAfter:
		return takeOver, nil
	}
	return keepFollowing, nil
}

// takeoverDelay returns how long a standby waits for the epoch after last. A leader
// signs five epochs in each period of validity, so after half of one it has missed
// two, and the other half is left for the takeover. Epoch 0 and claims have no such
// period, and the standby's own setting stands in for it.
func takeoverDelay(last *events.Basis, ownValidFor time.Duration) time.Duration {
	if validFor := last.Expires.Sub(last.Issued); validFor > 0 {
		return validFor / 2
	}
	return ownValidFor / 2
}

// termRandomBits is the number of random bits in a term. With 42 more for the
// milliseconds, a term is exact as a JSON number.
const termRandomBits = 11

// newTerm returns a term after previous. Its high bits are the time in milliseconds,
// so that it also comes after terms that the stream has lost. Its low bits are random,
// so that two publishers are unlikely to pick the same.
func newTerm(previous uint64, now time.Time) uint64 {
	var random [4]byte
	rand.Read(random[:])
	high := max(previous>>termRandomBits+1, uint64(max(now.UnixMilli(), 0)))
	low := uint64(binary.BigEndian.Uint32(random[:]) >> (32 - termRandomBits))
	return high<<termRandomBits | low
}

// takeoverTime estimates when the first term after ours began, from the time in its
// number. firstTerm is 0 if the stream does not show that term; next is a basis from the
// stream. The result is never after ours, the last epoch that this publisher signed.
func takeoverTime(firstTerm uint64, next, ours *events.Basis) time.Time {
	term := cmp.Or(firstTerm, next.Term)
	began := time.UnixMilli(int64(term >> termRandomBits))
	if term > ours.Term && began.Before(ours.Issued) {
		return began
	}
	return ours.Issued
}
