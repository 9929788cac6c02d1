package eventlog

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

// SnapshotDue reports whether state, the newest stored, calls for a snapshot.
// Each term gets one, for mirrors that had followed the last term further than
// the new publisher did.
func (a *Appender) SnapshotDue(state *State) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	v := a.view
	if v == nil || len(v.snapshots) == 0 {
		return false
	}
	newest := v.snapshots[len(v.snapshots)-1].basis
	return newest.Stamp != state.Basis.Stamp &&
		(a.tight || newest.Term < state.Basis.Term || state.outgrown(a.journal.logBytes.Load()+v.junk))
}

// Snapshot returns a function that stores a snapshot of state, the newest stored,
// and then trims the stream and the journal. Epochs can be appended while it runs.
func (a *Appender) Snapshot(state *State) func(context.Context) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	v := a.view
	if v == nil {
		return func(context.Context) error { return errDisturbed }
	}
	from := v.last + 1
	locked := func(f func() error) error {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.view != v {
			return errDisturbed
		}
		err := f()
		if err != nil && !errors.Is(err, ErrFull) {
			a.view = nil
		}
		return err
	}
	return func(ctx context.Context) error {
		r := state.Snapshot(a.signer)
		if err := a.journal.Add(r); err != nil {
			return err
		}
		for offset := 0; offset < len(r.Body); {
			err := locked(func() (err error) {
				offset, err = a.putPart(ctx, v, r, offset, from)
				if errors.Is(err, ErrFull) && len(v.snapshots) > 1 {
					a.tight = true
					return a.trim(ctx, v, 1)
				}
				return err
			})
			if err != nil {
				return errors.Join(err, a.journal.trim(a.retention.Keep()))
			}
		}
		err := locked(func() error {
			v.place(r.Basis, from)
			keep := a.retention.Keep()
			if a.tight {
				keep = 1
			}
			a.tight, v.junk = false, 0
			return a.trim(ctx, v, keep)
		})
		return errors.Join(err, a.journal.trim(a.retention.Keep()))
	}
}

// trim purges all that comes before the given number of newest snapshots. If
// everything is to be kept, not even a full store changes that.
func (a *Appender) trim(ctx context.Context, v *view, keep int) error {
	if a.retention.Snapshots < 0 || len(v.snapshots) < keep {
		return nil
	}
	// A loss must be noticed now, as the purge would hide it.
	if err := a.recheck(ctx, v); err != nil {
		return err
	}
	v.snapshots = v.snapshots[len(v.snapshots)-keep:]
	below := v.last
	for _, p := range v.snapshots {
		below = min(below, p.from)
	}
	if below <= max(v.first, 1) { // JetStream takes a sequence of 0 or 1 to mean everything
		return nil
	}
	request, cancel := context.WithTimeout(ctx, 4*requestTimeout)
	defer cancel()
	if err := v.handle.Purge(request, jetstream.WithPurgeSequence(below)); err != nil {
		return fmt.Errorf("trimming the stream: %w", err)
	}
	return v.refresh(ctx)
}

// Fits reports whether the stream's byte limit leaves room for an epoch and then
// for a snapshot of the given sizes. A growing dictionary must leave a margin as
// well, in which idle epochs and deletions go on.
func (a *Appender) Fits(epoch, snapshot int64, grows bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	v := a.view
	if v == nil || v.limit <= 0 {
		return true
	}
	margin := v.limit / 32
	if grows {
		margin *= 2
	}
	return v.bytes+epoch+snapshot+snapshot/128+margin <= v.limit
}

// Compact frees what room it can in a stream with a byte limit: first the older
// snapshots, then, if fits is still false, the epochs, by a snapshot of state. No
// other snapshot may be under way.
func (a *Appender) Compact(ctx context.Context, state *State, fits func() bool) error {
	a.mu.Lock()
	v, err := a.view, errDisturbed
	if v != nil {
		if err = a.trim(ctx, v, 1); err != nil {
			a.view = nil
		}
	}
	// Without this a full store would be rewritten at every epoch, to no end.
	worthwhile := err == nil && a.retention.Snapshots >= 0 && a.journal.logBytes.Load()+v.junk > v.limit/128
	a.mu.Unlock()
	if !worthwhile || fits() {
		return err
	}
	a.mu.Lock()
	a.tight = true
	a.mu.Unlock()
	return a.Snapshot(state)(ctx)
}
