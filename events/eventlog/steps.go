package eventlog

import (
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// This file holds the appender's decisions, other than the plan. It does no I/O.

// A step is what an [Appender] does next to make the stream equal to the journal.
type step int

const (
	// stepReconcile reads the whole stream, because its content is not known.
	stepReconcile step = iota
	// stepAppendSnapshot gives readers a start, because the stream holds none of the journal.
	stepAppendSnapshot
	// stepAppendEpoch appends the first epoch that the stream lacks.
	stepAppendEpoch
	// stepPurgeOrphans removes older records that do not lead to the head. It comes
	// last, so that the stream is never without a way to the head.
	stepPurgeOrphans
	stepDone
)

// nextStep returns the step to take towards head. known may be nil.
func nextStep(known *streamState, head events.Stamp) step {
	switch {
	case known == nil:
		return stepReconcile
	case known.reached == nothingReached:
		return stepAppendSnapshot
	case known.reached != head:
		return stepAppendEpoch
	case known.hasOrphanEpochs:
		return stepPurgeOrphans
	}
	return stepDone
}

// A recovery is what an [Appender] does after a step has failed.
type recovery int

const (
	// freeReserve purges the older snapshot and its epochs, and tries again.
	freeReserve recovery = iota
	// waitForRoom reports the failure, and keeps the place in the record being appended.
	waitForRoom
	// reconcileNow reads the stream again, and then tries again.
	reconcileNow
	// reconcileLater reports the failure. The message may or may not have been stored,
	// so the next call reads the stream again.
	reconcileLater
)

// chooseRecovery returns the recovery from a failure. reserveFreed says that
// freeReserve has been tried since the last snapshot.
func chooseRecovery(failure error, streamKnown, reserveFreed bool) recovery {
	full := errors.Is(failure, ErrFull)
	switch {
	case full && streamKnown && !reserveFreed:
		return freeReserve
	case full:
		return waitForRoom
	case errors.Is(failure, errStreamChanged):
		return reconcileNow
	}
	return reconcileLater
}

// JetStream's error codes.
const (
	codeAccountFull      = 10002
	codeServerFull       = 10023
	codeTooManyConsumers = 10026
	codeStorageFull      = 10047
	codeWrongSequence    = 10071
	codeStoreFailed      = 10077 // The stream's own byte limit gives this one.
	codeInFlight         = 10164
)

// A refusalKind says why JetStream did not store a message.
type refusalKind int

const (
	refusedOtherwise refusalKind = iota
	refusedAsFull
	// refusedByFence means that the stream does not end where the appender expected.
	refusedByFence
)

func classifyRefusal(code jetstream.ErrorCode) refusalKind {
	switch code {
	case codeAccountFull, codeServerFull, codeStorageFull, codeStoreFailed:
		return refusedAsFull
	case codeWrongSequence, codeInFlight:
		return refusedByFence
	}
	return refusedOtherwise
}

// isHarmless reports whether the appender may go on appending a record although it
// has found a signed part that it did not expect. The stream holds the journal up
// to reached.
func isHarmless(journal journalView, reached events.Stamp, appending *events.Record, found *events.Part) bool {
	isReplay := !reached.Before(found.Stamp)
	return isReplay || appending.Holds(found) || journal.isLostClaim(reached, found)
}

// certainlyStored returns the latest epoch that is certain to have been appended, for a
// journal whose head moves on. stored is what was certain of the head before.
func certainlyStored(stored uint64, before, head events.Stamp) uint64 {
	least := head.Epoch - min(head.Epoch, maxUnappended)
	if head.Term != before.Term || head.Epoch < before.Epoch {
		return least // The new head may be of another history.
	}
	return max(stored, least)
}

// hasLostEpochs reports whether a stream that holds the journal up to reached must
// once have held more. A new dictionary has yet to store its first snapshot.
func hasLostEpochs(reached events.Stamp, journal journalView) bool {
	if journal.head.Epoch == 0 {
		return false
	}
	return reached == nothingReached || reached.Epoch < journal.stored
}

// lastReadBeforeClaim returns the sequence after which a standby must read every
// message before it appends a claim. Its follower has read the epochs up to the
// sequence followed, and the stream's last message of an epoch is at lastEpoch.
func lastReadBeforeClaim(known *streamState, followed, lastEpoch uint64) uint64 {
	if lastEpoch <= followed {
		return known.last
	}
	beforeFirst := max(known.first, 1) - 1
	return max(followed, beforeFirst)
}
