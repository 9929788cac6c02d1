package eventlog

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// Retention says how the stream is stored, and how much of the log is kept.
type Retention struct {
	// Snapshots is how many to keep, with the epochs after the oldest of them. The
	// default is 2, and a negative number keeps everything.
	Snapshots int
	// Replicas and MaxBytes, unless 0, are set on the stream.
	Replicas int
	MaxBytes int64
}

// Keep returns Snapshots, or its default.
func (r Retention) Keep() int {
	if r.Snapshots == 0 {
		return 2
	}
	return r.Snapshots
}

func (r Retention) keepsEverything() bool { return r.Snapshots < 0 }

// SnapshotDue reports whether state, the newest stored, calls for a snapshot.
// Each term gets one, for mirrors that had followed the last term further than
// the new publisher did.
func (a *Appender) SnapshotDue(state *State) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.known == nil || len(a.known.snapshots) == 0 {
		return false
	}
	newest := a.known.snapshots[len(a.known.snapshots)-1].basis
	if newest.Stamp == state.Basis.Stamp {
		return false
	}
	isNewTerm := newest.Term < state.Basis.Term
	if a.storeFull || isNewTerm {
		return true
	}
	logBytes := a.bytesSinceSnapshot()
	return state.needsSnapshot(logBytes) && !mustWaitForReaders(&newest, &state.Basis, logBytes)
}

// mustWaitForReaders reports whether a snapshot is put off although the log has outgrown
// the dictionary. A live feed does that within seconds, and each snapshot lets the stream
// be trimmed. A mirror that was away for a moment would then miss changes.
func mustWaitForReaders(snapshot, head *events.Basis, logBytes int64) bool {
	const (
		liveEpochs = 32 // Fewer than this are loads, and not a feed.
		mostBytes  = 32 << 20
	)
	validity := head.Expires.Sub(head.Issued)
	isLive := head.Epoch-snapshot.Epoch >= liveEpochs
	return isLive && logBytes < mostBytes && head.Issued.Sub(snapshot.Issued) < 2*validity
}

// bytesSinceSnapshot returns about how much a new snapshot would let the appender purge.
func (a *Appender) bytesSinceSnapshot() int64 {
	return a.journal.logBytes.Load() + a.known.junkBytes
}

// Snapshot returns a function that stores a snapshot of state, the newest stored,
// and then trims the stream and the journal. Epochs can be appended while it runs.
func (a *Appender) Snapshot(state *State) func(context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	known := a.known
	if known == nil {
		return func(context.Context) error { return errStreamChanged }
	}
	from := known.last + 1
	return func(ctx context.Context) error {
		snapshot := state.Snapshot(a.signer)
		if err := a.journal.Add(snapshot); err != nil {
			return err
		}
		err := a.putSnapshot(ctx, known, snapshot, from)
		return errors.Join(err, a.journal.trim(a.retention.Keep()))
	}
}

// putSnapshot appends a snapshot and trims the stream. It holds the lock for one
// part at a time, so that epochs get in between.
func (a *Appender) putSnapshot(ctx context.Context, known *streamState, snapshot *events.Record, from uint64) error {
	for offset := 0; offset < len(snapshot.Body); {
		err := a.whileKnown(known, func() (err error) {
			offset, err = a.putPart(ctx, known, snapshot, offset, from)
			if errors.Is(err, ErrFull) && len(known.snapshots) > 1 {
				a.storeFull = true
				return a.trim(ctx, known, 1)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return a.whileKnown(known, func() error {
		known.snapshots = withSnapshot(known.snapshots, snapshotLocation{snapshot.Basis, from})
		known.junkBytes = 0
		known.announced = 0
		keep := a.retention.Keep()
		if a.storeFull {
			keep = 1
		}
		a.storeFull = false
		return a.trim(ctx, known, keep)
	})
}

// whileKnown calls f under the lock, unless the appender has given up known meanwhile.
func (a *Appender) whileKnown(known *streamState, f func() error) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.known != known {
		return errStreamChanged
	}
	err := f()
	if err != nil && !errors.Is(err, ErrFull) {
		a.known = nil
	}
	return err
}

// trim purges all that comes before the given number of newest snapshots. If
// everything is to be kept, not even a full store changes that.
func (a *Appender) trim(ctx context.Context, known *streamState, keep int) error {
	if a.retention.keepsEverything() || len(known.snapshots) < keep {
		return nil
	}
	// A loss must be noticed first, as the purge would hide it.
	if err := a.checkUnchanged(ctx, known); err != nil {
		return err
	}
	known.snapshots = known.snapshots[len(known.snapshots)-keep:]
	below := known.last
	for _, snapshot := range known.snapshots {
		below = min(below, snapshot.from)
	}
	if below <= max(known.first, 1) { // JetStream takes a sequence of 0 or 1 to mean everything.
		return nil
	}
	request, cancel := context.WithTimeout(ctx, 4*requestTimeout)
	defer cancel()
	if err := known.handle.Purge(request, jetstream.WithPurgeSequence(below)); err != nil {
		return fmt.Errorf("trimming the stream: %w", err)
	}
	return a.refresh(ctx, known)
}

// HasByteLimit reports whether the stream is known to have a byte limit.
func (a *Appender) HasByteLimit() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.known != nil && a.known.maxBytes > 0
}

// Fits reports whether the stream's byte limit leaves room for an epoch and then
// for a snapshot of the given sizes. A growing dictionary must leave a margin as
// well, in which idle epochs and deletions go on.
func (a *Appender) Fits(epoch, snapshot int64, grows bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.known == nil || a.known.maxBytes <= 0 {
		return true
	}
	margin := a.known.maxBytes / 32
	if grows {
		margin *= 2
	}
	snapshotFraming := snapshot / 128
	return a.known.bytes+epoch+snapshot+snapshotFraming+margin <= a.known.maxBytes
}

// Compact frees what room it can in a stream with a byte limit: first the older
// snapshots, then, if fits is still false, the epochs, by a snapshot of state. No
// other snapshot may be under way.
func (a *Appender) Compact(ctx context.Context, state *State, fits func() bool) error {
	snapshotHelps, err := a.purgeOlderSnapshots(ctx)
	if err != nil || !snapshotHelps || fits() {
		return err
	}
	a.mu.Lock()
	a.storeFull = true
	a.mu.Unlock()
	return a.Snapshot(state)(ctx)
}

// purgeOlderSnapshots keeps only the newest snapshot, and reports whether a new one
// would free enough to be worth writing. Without that test a full store would be
// rewritten at every epoch.
func (a *Appender) purgeOlderSnapshots(ctx context.Context) (snapshotHelps bool, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.known == nil {
		return false, errStreamChanged
	}
	if err := a.trim(ctx, a.known, 1); err != nil {
		a.known = nil
		return false, err
	}
	return !a.retention.keepsEverything() && a.bytesSinceSnapshot() > a.known.maxBytes/128, nil
}
