package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/vouch/vouch/events"
)

var (
	// ErrDeposed reports epochs in the stream that the journal does not have.
	ErrDeposed = errors.New("the stream holds epochs that this journal lacks")
	// ErrFull reports a stream that takes no more.
	ErrFull = errors.New("the stream's store is full")

	// errStreamChanged says that the stream is not as the appender left it.
	errStreamChanged = errors.New("the stream has changed under the publisher")
)

// An Appender keeps the stream equal to a publisher's journal. It has one message
// in flight, fenced by the stream's last sequence: of several, a later one could
// be stored although an earlier one failed.
type Appender struct {
	stream    *Stream
	signer    *events.Signer
	journal   *Store
	retention Retention
	logger    *slog.Logger
	repairs   atomic.Uint64

	mu sync.Mutex
	// head is the epoch up to which the stream is to hold the journal.
	head events.Basis
	// stored is the number of the latest epoch that is certain to have been appended.
	stored uint64
	// known is nil until the stream has been reconciled with the journal, and again
	// after any failure that leaves the stream's content in doubt.
	known *streamState
	// storeFull says that the store was full, and that no snapshot has made room since.
	storeFull bool
}

// NewAppender returns an appender for a journal. From then on stream is a
// publisher's: its followers, too, refuse a stream that is unfit to append to. So it
// must be called before stream is in use.
func NewAppender(stream *Stream, signer *events.Signer, journal *Store, retention Retention, logger *slog.Logger) *Appender {
	if journal.dropped != nil {
		logger.Warn("dropped the journal's older records, which the current state does not need; check its disk", "cause", journal.dropped)
	}
	stream.appender = &Appender{stream: stream, signer: signer, journal: journal, retention: retention, logger: logger}
	return stream.appender
}

// Repairs returns how often the stream was found to have lost something.
func (a *Appender) Repairs() uint64 { return a.repairs.Load() }

// maxUnappended is how far a journal can be ahead of the stream. A leader journals one
// epoch while it appends the one before.
const maxUnappended = 2

// Append stores an epoch that is already in the journal, after any others that
// the stream lacks. After an error the epoch may or may not be stored, and Append
// can be called again. The journal may hold one later epoch, but no more.
func (a *Appender) Append(ctx context.Context, epoch *events.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.setHead(epoch.Basis)
	return a.flush(ctx, epoch)
}

// Repair checks that the stream holds the journal up to head, and restores
// whatever it lacks.
func (a *Appender) Repair(ctx context.Context, head events.Basis) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.setHead(head)
	if a.known != nil && a.checkUnchanged(ctx, a.known) != nil {
		a.known = nil
	}
	return a.flush(ctx, nil)
}

func (a *Appender) setHead(head events.Basis) {
	a.stored = certainlyStored(a.stored, a.head.Stamp, head.Stamp)
	a.head = head
}

// flush brings the stream up to the head, and tries again after the failures that
// the appender can mend by itself. newest is the head's record, or nil if that must
// be read from the journal.
func (a *Appender) flush(ctx context.Context, newest *events.Record) (err error) {
	const attempts = 3
	for range attempts {
		err = a.catchUp(ctx, newest)
		if err == nil {
			a.stored = a.head.Epoch
			return nil
		}
		switch chooseRecovery(err, a.known != nil, a.storeFull) {
		case freeReserve:
			a.storeFull = true
			_ = a.trim(ctx, a.known, 1) // The next attempt tells whether that helped.
			a.known = nil
		case reconcileNow:
			a.known = nil
		case reconcileLater:
			a.known = nil
			return err
		case waitForRoom:
			return err
		}
	}
	return err
}

// catchUp takes steps until the stream holds the head, or a step fails.
func (a *Appender) catchUp(ctx context.Context, newest *events.Record) error {
	for {
		var err error
		switch nextStep(a.known, a.head.Stamp) {
		case stepReconcile:
			a.known, err = a.reconcile(ctx)
		case stepAppendSnapshot:
			err = a.appendNewestSnapshot(ctx)
		case stepAppendEpoch:
			err = a.appendNextEpoch(ctx, newest)
		case stepPurgeOrphans:
			err = a.purgeOrphans(ctx)
		case stepDone:
			return cmp.Or(a.stream.CheckNotRetired(), a.announce(ctx))
		}
		if err != nil {
			return err
		}
	}
}

func (a *Appender) appendNewestSnapshot(ctx context.Context) error {
	snapshot, err := a.journal.newestSnapshot()
	if err != nil {
		return fmt.Errorf("the journal is %w", err)
	}
	return a.putRecord(ctx, a.known, snapshot)
}

func (a *Appender) appendNextEpoch(ctx context.Context, newest *events.Record) error {
	next := a.known.reached.Epoch + 1
	if newest != nil && newest.Basis.Epoch == next {
		return a.putRecord(ctx, a.known, newest)
	}
	epoch, err := a.journal.record(kindEpoch, next)
	if err != nil {
		return fmt.Errorf("the journal is %w", err)
	}
	return a.putRecord(ctx, a.known, epoch)
}

// purgeOrphans removes what comes before the snapshots that lead to the head.
func (a *Appender) purgeOrphans(ctx context.Context) error {
	known := a.known
	firstBefore := known.first
	known.hasOrphanEpochs = false
	if err := a.trim(ctx, known, len(known.snapshots)); err != nil {
		return err
	}
	if known.first != firstBefore {
		// The purge went by hints that were read from the stream, so its outcome is checked.
		return errStreamChanged
	}
	return nil
}

// Claim appends the first epoch of a new term, provided that nobody has appended
// anything after the follower's state. Only then does it belong in the journal.
func (a *Appender) Claim(ctx context.Context, f *Follower, epoch *events.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.known = nil
	a.setHead(f.state.Basis)
	known, err := a.openStream(ctx)
	if err != nil {
		return err
	}
	if f.position.isLost(known.created, known.last) {
		f.position.sequence = 0
	}
	// The follower may have read from a replica that lags, so the stream's leader is
	// asked whether any epoch is left unread.
	lastEpoch, err := a.stream.getMessage(ctx, messageQuery{LastOn: a.signer.Subject(events.SubjectEpoch)})
	if err != nil {
		return err
	}
	known.reached = f.state.Basis.Stamp
	if lastEpoch != nil {
		known.last = lastReadBeforeClaim(known, f.position.sequence, lastEpoch.Sequence)
	}
	if _, err := a.readPastOthers(ctx, known, epoch, nil); err != nil {
		return err
	}
	return a.putRecord(ctx, known, epoch)
}
