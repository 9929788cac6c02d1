package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// A Follower replays the log. It starts from a given state or the newest whole
// snapshot, and skips junk and repeats. When the chain breaks it resyncs: it moves
// on to the newest snapshot, and reads the epochs again.
type Follower struct {
	stream *Stream
	state  *State

	position streamPosition
	parts    assembler // of the next epoch
	chain    chainProgress
	resyncs  resyncCount
}

// Follow returns a follower that goes on from state, which may be nil.
func (s *Stream) Follow(state *State) *Follower {
	return &Follower{stream: s, state: state, parts: assembler{dictionary: s.dictionary}}
}

// State returns the latest state, or nil.
func (f *Follower) State() *State { return f.state }

// Partial returns how many bytes of the next epoch have arrived.
func (f *Follower) Partial() (size int) {
	for _, partial := range f.parts.partials {
		size += partial.size
	}
	return size
}

// RolledBack reports, once the follower has caught up, whether the stream ends
// before the follower's state.
func (f *Follower) RolledBack() bool {
	return f.state != nil && f.chain.read.Before(f.state.Basis.Stamp)
}

// A Handler hears what a [Follower] finds. An error from it ends the run.
type Handler struct {
	// Advanced gets each new state, and the epoch or snapshot that led there.
	Advanced func(*State, *events.Record) error
	// Waiting is called, several times a second, while there is nothing more to
	// read. fault is nil if the state is as late as anything in the log.
	Waiting func(fault error) error
}

// A handlerError carries a Handler's error up to [Follower.Run], which returns it.
type handlerError struct{ error }

// retryPause is the wait before reading again after a fault.
const retryPause = 200 * time.Millisecond

// Run follows the log until ctx ends or the handler returns an error, and returns
// that. It may be called again.
func (f *Follower) Run(ctx context.Context, h Handler) error {
	for {
		began := time.Now()
		end, err := f.session(ctx, h)
		var fromHandler handlerError
		if errors.As(err, &fromHandler) {
			return fromHandler.error
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if end.isFault(time.Since(began)) {
			if err := h.Waiting(err); err != nil {
				return err
			}
			bus.Sleep(ctx, retryPause)
		}
	}
}

// session resyncs if need be, and then reads epochs with one consumer. The error is
// nil only with endResyncDue.
func (f *Follower) session(ctx context.Context, h Handler) (sessionEnd, error) {
	handle, err := f.stream.lookup(ctx)
	if err != nil {
		return endFailed, err
	}
	info := handle.CachedInfo()
	if f.position.isLost(info.Created, info.State.LastSeq) {
		f.position = streamPosition{created: info.Created}
		f.chain.read = events.Stamp{}
	}
	if f.state == nil || f.chain.fault(f.state.Basis.Stamp) != nil {
		if err := f.resync(ctx, handle, h); err != nil {
			return endFailed, err
		}
	}
	reader, err := f.stream.open(ctx, handle, events.SubjectEpoch, f.position.sequence+1)
	if err != nil {
		return endFailed, err
	}
	defer reader.close()
	if reader.caughtUp() && f.RolledBack() && info.State.Msgs > 0 {
		if err := f.noteLastSnapshot(ctx, handle); err != nil {
			return endFailed, err
		}
	}
	return f.readEpochs(ctx, reader, h)
}

// noteLastSnapshot is for a stream without epochs to read. It may have been trimmed to its
// newest snapshot just before its leader stopped, and must not then seem to be rolled back.
func (f *Follower) noteLastSnapshot(ctx context.Context, handle jetstream.Stream) error {
	return f.stream.scan(ctx, handle, events.SubjectSnapshot, lastMessage, func(p *events.Part) error {
		switch {
		case len(p.Seal) == 0: // The snapshot is not whole.
		case f.state.Basis.Before(p.Stamp):
			f.chain.noteMissed(p.Stamp, false)
		default:
			f.chain.noteCovered(p.Stamp)
		}
		return nil
	})
}

func (f *Follower) readEpochs(ctx context.Context, reader messageReader, h Handler) (sessionEnd, error) {
	began := time.Now()
	for {
		if reader.caughtUp() {
			fault := f.chain.fault(f.state.Basis.Stamp)
			if err := h.Waiting(fault); err != nil {
				return endFailed, handlerError{err}
			}
			if fault == nil {
				f.resyncs = 0
			} else if f.resyncs.isDue(time.Since(began)) {
				f.resyncs++
				return endResyncDue, nil
			}
		}
		found, err := reader.next(ctx)
		if err != nil {
			return classifyInterruption(err), fmt.Errorf("the follower was interrupted: %w", err)
		}
		if found == nil {
			continue
		}
		f.position.sequence = max(f.position.sequence, found.Sequence)
		part := f.stream.openPart(found.Data)
		if part == nil || part.Snapshot {
			continue
		}
		if err := f.takePart(part, changesFromHeader(found.Header), h); err != nil {
			return endFailed, err
		}
	}
}

// takePart takes in a part of an epoch, and the change signatures that came with it.
// It does no I/O but through the handler.
func (f *Follower) takePart(p *events.Part, changes []byte, h Handler) error {
	// A publisher can die in the middle of an epoch, so only a last part shows that the
	// log has an epoch.
	isLast := len(p.Seal) > 0
	role := classifyPart(f.state.Basis.Stamp, p.Stamp)
	if role == partNext {
		if epoch := f.parts.add(p); epoch != nil {
			epoch.Changes = changes
			return f.apply(epoch, h)
		}
	}
	switch {
	case !isLast:
		f.chain.noteBegun(p.Stamp)
	case role == partCovered:
		f.chain.noteCovered(p.Stamp)
	default:
		f.chain.noteMissed(p.Stamp, isClaimAfter(f.stream.dictionary, p, f.state.Basis.Term))
	}
	return nil
}

// apply moves the state on by a whole record, or notes why it cannot.
func (f *Follower) apply(r *events.Record, h Handler) error {
	next, err := f.state.apply(f.stream.dictionary, r)
	if err != nil {
		f.chain.noteRejected(&r.Basis, err)
		return nil
	}
	f.state = next
	f.chain.noteApplied(next.Basis.Stamp)
	f.parts.partials = nil
	if err := h.Advanced(next, r); err != nil {
		return handlerError{err}
	}
	return nil
}

// resync moves on to the newest whole snapshot, if that is later than the state,
// and sets the position from which to read the epochs again.
func (f *Follower) resync(ctx context.Context, handle jetstream.Stream, h Handler) error {
	starts, err := f.snapshotSearchStarts(ctx, handle)
	if err != nil {
		return err
	}
	f.position.sequence = 0
	for _, start := range starts {
		snapshot, from, err := f.newestSnapshot(ctx, handle, start)
		if err != nil {
			return err
		}
		if snapshot == nil {
			continue
		}
		f.position.sequence = f.resyncs.sequenceBeforeEpochs(from, handle.CachedInfo().State.LastSeq)
		if err := f.apply(snapshot, h); err != nil {
			return err
		}
		break
	}
	if f.state == nil {
		// The snapshots may be those of a later generation.
		if err := cmp.Or(f.stream.scanNotices(ctx, handle), f.stream.CheckNotRetired()); err != nil {
			return err
		}
		noSnapshot := fmt.Errorf("%w: the stream holds no whole snapshot that fits the trust file", ErrNoLog)
		return errors.Join(noSnapshot, f.chain.rejection, checkKeepsMessages(&handle.CachedInfo().Config))
	}
	return nil
}

// snapshotSearchStarts returns the sequences from which to look for a snapshot, in
// the order to try them. The last part of a snapshot in the stream says where that
// snapshot begins, which saves reading the older ones.
func (f *Follower) snapshotSearchStarts(ctx context.Context, handle jetstream.Stream) ([]uint64, error) {
	starts := []uint64{1}
	if !f.resyncs.trustsHints() {
		return starts, nil
	}
	err := f.stream.scan(ctx, handle, events.SubjectSnapshot, lastMessage, func(p *events.Part) error {
		starts = []uint64{max(p.From, 1), 1}
		return nil
	})
	return starts, err
}

// newestSnapshot returns the newest whole snapshot from start on, and its hint of
// where it begins. It returns nil if none is later than the state.
func (f *Follower) newestSnapshot(ctx context.Context, handle jetstream.Stream, start uint64) (newest *events.Record, from uint64, err error) {
	var after events.Stamp
	if f.state != nil {
		after = f.state.Basis.Stamp
	}
	err = f.stream.scanSnapshots(ctx, handle, start, after, func(r *events.Record, hint uint64) {
		if newest == nil || newest.Basis.Before(r.Basis.Stamp) {
			newest = r
			from = hint
		}
	})
	return newest, from, err
}
