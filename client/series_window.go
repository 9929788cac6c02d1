package client

import (
	"errors"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
)

// This file holds the decisions of a [WriteSeries]. They do no I/O, and read no clock.
//
// They rest on two facts. The publisher applies a write that is sent ahead, before its
// predecessor is decided, only if the predecessor is stored. And the series sends a write
// in the ordinary way only once it knows that the predecessor is stored. So an outcome
// that the log holds for one write proves that all earlier writes are stored.

const (
	// maxInFlight bounds the writes of a series that await their outcome. At longestSpacing
	// it covers the round trip through a publisher that is fully loaded.
	maxInFlight = 32
	// maxChunksInFlight bounds their size, as a multiple of the largest part of a write.
	maxChunksInFlight = 8
	// writesPerRoundTrip is how many writes a series starts in the time that one takes.
	// Spacing them keeps the publisher supplied, and each write worth its signature.
	writesPerRoundTrip = 4
	longestSpacing     = 25 * time.Millisecond

	// A publisher of the first release ignores writes that are sent ahead. If none has been
	// answered for aheadEvidenceLasts, the series stops sending any for oneAtATimeFor.
	aheadEvidenceLasts = 5 * time.Second
	oneAtATimeFor      = 30 * time.Second
)

// A sendState says how a write of a series has been sent so far.
type sendState int

const (
	unsent     sendState = iota
	sentAhead            // only on condition that its predecessor is stored
	sentInTurn           // in the ordinary way, as the oldest in the window
)

// A seriesWrite is one write of a series, from its start until its outcome is known.
type seriesWrite struct {
	header  events.WriteHeader
	hash    [32]byte
	body    []byte
	started time.Time
	state   sendState
	due     bool // it is to be sent now

	ended chan struct{} // closed once epoch and err are set
	epoch uint64
	err   error
}

// A window holds the writes of a series that await their outcome, oldest first.
type window struct {
	timeout time.Duration // allowed without a sign of progress

	writes   []*seriesWrite
	oldest   *delivery // the progress of writes[0]
	resendAt time.Time
	unknown  string // why the publisher last could not tell the oldest write's outcome

	lastStarted     time.Time
	roundTrip       time.Duration // from a write's start to its outcome, smoothed
	aheadAnsweredAt time.Time
	oneAtATimeUntil time.Time
}

func (w *window) add(write *seriesWrite, now time.Time) {
	write.started = now
	write.due = true
	w.lastStarted = now
	w.writes = append(w.writes, write)
	if len(w.writes) == 1 {
		w.beginOldest(now)
	}
}

// beginOldest starts the time-out of the write that has just become the oldest.
func (w *window) beginOldest(now time.Time) {
	w.oldest = newDelivery(len(w.writes[0].body), w.timeout, now)
	w.resendAt = now.Add(w.oldest.pause)
	w.unknown = ""
}

// maySendAhead reports whether the write at index i can be sent before those ahead of it are
// decided. They must all have gone in one part each, as it must.
func (w *window) maySendAhead(i, chunkSize int, now time.Time) bool {
	hasSeveralParts := func(write *seriesWrite) bool { return len(write.body) > chunkSize }
	return !now.Before(w.oneAtATimeUntil) && !slices.ContainsFunc(w.writes[:i+1], hasSeveralParts)
}

// hasRoom reports whether another write could be sent without waiting for an outcome.
func (w *window) hasRoom(chunkSize int, now time.Time) bool {
	if len(w.writes) == 0 {
		return true
	}
	size := chunkSize // the most that the next write may send ahead
	for _, write := range w.writes {
		size += len(write.body)
	}
	isWithinBounds := len(w.writes) < maxInFlight && size <= maxChunksInFlight*chunkSize
	return isWithinBounds && w.maySendAhead(len(w.writes)-1, chunkSize, now)
}

// nextStart returns the earliest time for the next write, while others are in flight.
func (w *window) nextStart() time.Time {
	return w.lastStarted.Add(min(w.roundTrip/writesPerRoundTrip, longestSpacing))
}

// takeDue returns the parts that are to be sent now.
func (w *window) takeDue(chunkSize int, now time.Time) (parts []events.WritePart) {
	for i, write := range w.writes {
		switch {
		case !write.due:
			continue
		case i == 0:
			end := min(w.oldest.offset+chunkSize, len(write.body))
			parts = append(parts, events.WritePart{WriteHeader: write.header, Offset: w.oldest.offset, Chunk: write.body[w.oldest.offset:end]})
			write.state = sentInTurn
			w.resendAt = now.Add(w.oldest.pause)
		case w.maySendAhead(i, chunkSize, now):
			parts = append(parts, events.WritePart{WriteHeader: write.header, Chunk: write.body, After: new(w.writes[i-1].hash)})
			write.state = sentAhead
		default:
			return parts
		}
		write.due = false
	}
	return parts
}

// wakeAt returns when timePassed next has something to do.
func (w *window) wakeAt() time.Time { return earlier(w.resendAt, w.oldest.giveUpAt) }

var errNoProgress = errors.New("no progress")

// timePassed makes every write due again if the oldest has been without an answer for a
// while. It returns an error if it is time to give up.
func (w *window) timePassed(now time.Time) error {
	if !now.Before(w.oldest.giveUpAt) || now.Sub(w.writes[0].started) > longestWrite {
		return w.reasonToGiveUp()
	}
	if now.Before(w.resendAt) {
		return nil
	}
	if w.writes[0].state == sentAhead && now.Sub(w.aheadAnsweredAt) > aheadEvidenceLasts {
		w.oneAtATimeUntil = now.Add(oneAtATimeFor)
	}
	w.oldest.backOff()
	for _, write := range w.writes {
		write.due = true
	}
	return nil
}

func (w *window) reasonToGiveUp() error {
	switch {
	case w.oldest.stalled != "":
		return errors.New(w.oldest.stalled)
	case w.unknown != "":
		return errors.New(w.unknown)
	}
	return errNoProgress
}

// A finding is what one acknowledgement shows about a window.
type finding struct {
	// stored is how many of the oldest writes are stored.
	stored int
	// failed says that the write after those is not stored, and never will be. Nor will
	// any later one.
	failed bool
	// unknown says that the outcome of no write in the window can be learned.
	unknown bool
}

// acknowledged takes in a genuine acknowledgement.
func (w *window) acknowledged(ack *events.Ack, now time.Time) finding {
	i := slices.IndexFunc(w.writes, func(write *seriesWrite) bool { return write.hash == ack.Write })
	if i < 0 {
		return finding{}
	}
	if w.writes[i].state == sentAhead {
		w.aheadAnsweredAt = now
	}
	isLogged := ack.Epoch != 0
	switch {
	case ack.Status == events.Stored:
		return finding{stored: i + 1}
	case ack.Status.Final() && (isLogged || i == 0):
		return finding{stored: i, failed: true}
	case i > 0:
		return finding{} // The write is asked about again once it is the oldest.
	}
	switch w.oldest.acknowledged(ack, now) {
	case sendPart:
		w.writes[0].due = true
	case reportUnknown:
		// The log remembers only a sender's last outcome, so a later write may yet tell.
		w.unknown = ack.Reason
		return finding{unknown: len(w.writes) == 1}
	case keepWaiting, finish:
	}
	return finding{}
}

// removeStored takes the given number of oldest writes out of the window.
func (w *window) removeStored(n int, now time.Time) []*seriesWrite {
	if n == 0 {
		return nil
	}
	stored := slices.Clone(w.writes[:n])
	w.writes = slices.Delete(w.writes, 0, n)
	w.roundTrip += (now.Sub(stored[n-1].started) - w.roundTrip) / 8
	if len(w.writes) > 0 {
		w.beginOldest(now)
		if now.Before(w.oneAtATimeUntil) {
			w.writes[0].due = true
		}
	}
	return stored
}

// removeAll empties the window.
func (w *window) removeAll() []*seriesWrite {
	writes := w.writes
	w.writes = nil
	return writes
}
