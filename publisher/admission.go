package publisher

import (
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// Bounds on the writes that the intake holds, all of which a listed writer has signed.
const (
	maxHeldBytes    = events.MaxWrite + 64<<20
	requestOverhead = 4 << 10          // bytes charged to each write on top of its size
	maxDeadline     = 15 * time.Minute // from now to a write's deadline
	maxHeldOfSender = 64               // writes
)

// An arrival is a write that the intake does not hold, together with all that bears
// on whether to take it in.
type arrival struct {
	header *events.WriteHeader
	hash   [32]byte
	after  *[32]byte // see [events.WritePart]

	// logged is the sender's last write that the log remembers, or nil.
	logged *events.LastWrite
	// held is the latest other write of the same sender that the intake holds, or nil.
	held *request
	// heldOfSender counts the sender's writes that the intake holds.
	heldOfSender int
	// writerErr says why the log's list of writers does not allow the write, or is nil.
	writerErr error

	// issued is the time of the newest stored epoch. No later epoch has an earlier
	// time, whichever publisher signs it.
	issued time.Time
	// mayBeDeposed says that the newest stored epoch is so old that a standby may have
	// taken over since, as when this publisher has been paused.
	mayBeDeposed bool
	// now is this publisher's clock, and is not before issued.
	now time.Time
	// clockInDoubt says that the clock has leapt, and that nothing has borne it out yet.
	clockInDoubt bool

	heldBytes int
	// pendingAdminWrites counts the complete writes held that the publisher's own key
	// signed. Any of them may add a writer.
	pendingAdminWrites int
}

// A verdict says whether a write is taken in and, if it is not, what its sender is told.
type verdict struct {
	admitted bool
	outcome  events.Outcome
}

func respondWith(status events.WriteStatus, reason string) verdict {
	return verdict{outcome: events.Outcome{Status: status, Reason: reason}}
}

// checkNewWrite decides whether to take a write in. Anyone can replay a write, at any
// time and to any later leader, so it keeps two invariants: a write is applied at
// most once, and a final response is one that no replay can overturn.
//
// The order of the steps matters. A write that has been applied may since have
// passed its deadline or lost its writer, and must not then be told that it failed.
func checkNewWrite(a arrival) verdict {
	if v, found := checkAlreadyDecided(a); found {
		return v
	}
	if a.clockInDoubt {
		return respondWith(events.WriteBusy, "") // the remaining checks rely on the clock
	}
	if v, found := checkUnacceptable(a); found {
		return v
	}
	if mustWait(a) {
		return respondWith(events.WriteBusy, "")
	}
	return verdict{admitted: true}
}

// checkAlreadyDecided catches every write that the log has decided, or may have.
func checkAlreadyDecided(a arrival) (v verdict, found bool) {
	const overtaken = "its sender has gone on to a later write"
	switch {
	case a.logged != nil && a.logged.Is(a.hash, a.header.Sequence):
		return verdict{outcome: a.logged.Outcome}, true
	case a.logged != nil && a.header.Sequence <= a.logged.Sequence:
		// The log remembers only each sender's last outcome.
		return respondWith(events.Unknown, overtaken), true
	case a.held != nil && a.header.Sequence <= a.held.Sequence:
		return respondWith(events.Unknown, overtaken), true
	case a.issued.After(a.header.Deadline.Add(events.Remembered)):
		// By now the log would have forgotten the sender.
		return respondWith(events.Unknown, "its deadline is long past; check the writer's clock"), true
	}
	return verdict{}, false
}

// checkUnacceptable catches the undecided writes that are not worth sending again.
func checkUnacceptable(a arrival) (v verdict, found bool) {
	switch {
	case a.writerErr != nil && refusalIsFinal(a):
		return respondWith(events.Refused, a.writerErr.Error()), true
	case a.issued.After(a.header.Deadline):
		return respondWith(events.Expired, "its deadline had passed; check the writer's clock"), true
	case a.header.Deadline.After(a.now.Add(maxDeadline)):
		// The log would have to remember the sender for too long. The response is not
		// final, because a replay nearer to the deadline would be taken in.
		return respondWith(events.Unknown, "its deadline is more than 15 minutes away; check the writer's clock"), true
	}
	return verdict{}, false
}

// refusalIsFinal reports whether a write whose key is not allowed will stay refused
// even if the key is listed next. A listing allows only the writes made from its own
// time on. So no listing may be pending, as that may bear an earlier time, and the
// write must have been made before now, to the millisecond that the log records.
// Nor may another leader have listed it unknown to this one.
func refusalIsFinal(a arrival) bool {
	return !a.mayBeDeposed && a.pendingAdminWrites == 0 && a.header.Created.UnixMilli() < a.now.UnixMilli()
}

// mustWait reports whether the write can be neither taken in nor refused just now.
func mustWait(a arrival) bool {
	switch {
	case a.writerErr != nil:
		return true // until the refusal is final, or the key is listed
	case a.now.After(a.header.Deadline):
		return true // until a stored epoch is past the deadline too, which makes it final
	case !isNextOfSender(a):
		return true // until the sender's earlier write has come, or is decided
	}
	return a.heldOfSender >= maxHeldOfSender || a.heldBytes+chargeFor(a.header) > maxHeldBytes
}

// isNextOfSender reports whether the write can take its place after its sender's others.
func isNextOfSender(a arrival) bool {
	hasUndecided := a.held != nil && a.held.complete
	switch {
	case a.after == nil:
		return !hasUndecided
	case hasUndecided:
		return a.held.hash == *a.after
	}
	return mayFollow(a.after, a.header.Sequence, a.logged)
}

// chargeFor returns how many bytes a write counts for while it is held.
func chargeFor(h *events.WriteHeader) int { return h.Size + requestOverhead }

// A writerList looks up a key among the listed writers.
type writerList func(events.PublicKey) (events.Writer, bool)

// checkWriterAllowed says why a write's key may not write, or returns nil. A write
// made before its key was listed stays refused, or a replay could overturn the refusal.
func checkWriterAllowed(d *events.Dictionary, h *events.WriteHeader, list writerList) error {
	if d.IsPublisher(h.Writer) {
		return nil
	}
	writer, listed := list(h.Writer)
	switch {
	case !listed:
		return fmt.Errorf("the key %s is not a listed writer; add it with client.Write.Writers", h.Writer)
	case h.Created.Before(writer.Since):
		return errors.New("the write was made before its key was listed; check the writer's clock")
	}
	return nil
}
