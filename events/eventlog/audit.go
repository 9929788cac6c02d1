package eventlog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

// ErrUnsound marks a fault in what the log says, as opposed to one in reading it.
var ErrUnsound = errors.New("the log is unsound")

// A Report says what an audit has covered.
type Report struct {
	First, Last       events.Stamp
	Epochs, Snapshots int
	Keys              int
	Skipped           uint64 // messages that the publisher did not sign
}

// Audit replays the log from its oldest whole snapshot to its present end, with
// no secret. It recomputes every accumulation and checks every witness of every
// epoch, and stops at the first fault. progress may be nil.
func (s *Stream) Audit(ctx context.Context, progress func(Report)) (Report, error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return Report{}, err
	}
	// What the broker has dropped by itself would look like the publisher's fault, or go unseen.
	if err := checkKeepsMessages(&handle.CachedInfo().Config); err != nil {
		return Report{}, err
	}
	// Reading runs ahead of checking, or a busy publisher would trim what is yet to be read.
	const readAhead = 256 << 20
	room := semaphore.NewWeighted(readAhead)
	weight := func(r *events.Record) int64 { return min(storedSize(r), readAhead) }
	records := make(chan *events.Record, 1<<16)
	skipped := s.Skipped()

	group, reading := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(records)
		parts := assembler{dictionary: s.dictionary}
		return s.scan(reading, handle, "", 1, func(p *events.Part) error {
			r := parts.add(p)
			if r == nil {
				return nil
			}
			if err := room.Acquire(reading, weight(r)); err != nil {
				return err
			}
			select {
			case records <- r:
				return nil
			case <-reading.Done():
				return reading.Err()
			}
		})
	})
	a := &audit{dictionary: s.dictionary, bases: make(map[events.Stamp][32]byte)}
	group.Go(func() error {
		for r := range records {
			room.Release(weight(r))
			if err := a.take(reading, r); err != nil {
				return err
			}
			if progress != nil {
				progress(a.Report)
			}
		}
		return nil
	})
	if err = group.Wait(); err == nil {
		err = a.finish()
	}
	a.Skipped = s.Skipped() - skipped
	return a.Report, err
}

// An audit replays whole records in the order in which the stream completes them.
type audit struct {
	Report
	dictionary *events.Dictionary
	state      *State
	waiting    []*events.Record          // epochs that the state has yet to reach
	bases      map[events.Stamp][32]byte // the hash of each basis seen
	rejection  error                     // why the latest candidate for the next epoch was not it
}

func (a *audit) take(ctx context.Context, r *events.Record) error {
	hash := a.dictionary.BodyHash(r.Basis.Bytes())
	if known, ok := a.bases[r.Basis.Stamp]; ok && known != hash {
		return fmt.Errorf("%w: two different epochs are numbered %d in term %d", ErrUnsound, r.Basis.Epoch, r.Basis.Term)
	}
	a.bases[r.Basis.Stamp] = hash
	if !r.Snapshot {
		a.waiting = append(a.waiting, r)
	} else if err := a.takeSnapshot(ctx, r); err != nil {
		return err
	}
	return a.applyWaiting(ctx)
}

func (a *audit) takeSnapshot(ctx context.Context, r *events.Record) error {
	state, err := a.check(ctx, r)
	if err != nil {
		return err
	}
	a.Snapshots++
	switch {
	case a.state == nil:
		a.state = state
		a.First = state.Basis.Stamp
	case a.state.Basis.Term < state.Basis.Term:
		// A new term need not go on from the end of the one before.
		a.state = state
		a.rejection = nil
	}
	return nil
}

// applyWaiting checks waiting epochs for as long as one follows from the state.
func (a *audit) applyWaiting(ctx context.Context) error {
	for a.state != nil {
		a.Last = a.state.Basis.Stamp
		a.Keys = a.state.Tree.Len()
		epoch := a.nextEpoch()
		if epoch == nil {
			break
		}
		state, err := a.check(ctx, epoch)
		if err != nil {
			return err
		}
		a.state = state
		a.rejection = nil
		a.Epochs++
	}
	return nil
}

// nextEpoch returns the waiting epoch that follows from the state, or nil.
func (a *audit) nextEpoch() *events.Record {
	a.waiting = slices.DeleteFunc(a.waiting, func(r *events.Record) bool {
		isCovered := !a.Last.Before(r.Basis.Stamp)
		isLostClaim := r.Basis.IsClaim() && r.Basis.Epoch <= a.Last.Epoch
		return isCovered || isLostClaim
	})
	for _, r := range a.waiting {
		if a.dictionary.Follows(r, &a.state.Basis) {
			return r
		}
		if r.Basis.Epoch == a.Last.Epoch+1 {
			a.rejection = fmt.Errorf("%w: epoch %d breaks the hash chain", ErrUnsound, r.Basis.Epoch)
		}
	}
	return nil
}

func (a *audit) check(ctx context.Context, r *events.Record) (*State, error) {
	state, err := a.state.apply(a.dictionary, r)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsound, err)
	}
	var since *tree.Tree
	if !r.Snapshot {
		since = a.state.Tree
	}
	if err = state.Tree.Audit(ctx, since); errors.Is(err, tree.ErrMismatch) {
		err = fmt.Errorf("%w: epoch %d: %w", ErrUnsound, r.Basis.Epoch, err)
	}
	return state, err
}

func (a *audit) finish() error {
	switch {
	case a.state == nil:
		return fmt.Errorf("%w: the stream holds no whole snapshot that fits the trust file", ErrUnsound)
	case a.rejection != nil:
		return a.rejection
	case len(a.waiting) > 0:
		return fmt.Errorf("%w: epoch %d is missing (if the publisher trimmed it just now, audit again)", ErrUnsound, a.Last.Epoch+1)
	}
	return nil
}
