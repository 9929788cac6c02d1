package eventlog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// A Follower replays the log. It starts from a given state or the newest whole
// snapshot, skips junk and repeats, and resyncs by itself when the chain breaks.
type Follower struct {
	stream *Stream
	state  *State

	created  time.Time // of the stream that position refers to
	position uint64    // every epoch up to this sequence has been read
	parts    assembler
	read     events.Stamp // the latest in the stream that led to a state, or that the state covers
	ahead    events.Stamp // the latest that could not be applied
	broken   error        // why not, if it was the very next epoch
	claim    events.Stamp // like ahead, for claims, which count only until the state reaches their epoch
	resyncs  int          // since the chain was last whole
}

// Follow returns a follower that goes on from state, which may be nil.
func (s *Stream) Follow(state *State) *Follower {
	return &Follower{stream: s, state: state, parts: assembler{dictionary: s.dictionary}}
}

// State returns the latest state, or nil.
func (f *Follower) State() *State { return f.state }

// Partial returns how many bytes of the next epoch have arrived.
func (f *Follower) Partial() (size int) {
	for _, d := range f.parts.drafts {
		size += len(d.body)
	}
	return size
}

// RolledBack reports, once the follower has caught up, whether the stream ends
// before the follower's state.
func (f *Follower) RolledBack() bool { return f.state != nil && f.read.Before(f.state.Basis.Stamp) }

// A Handler hears what a [Follower] finds. An error from it ends the run.
type Handler struct {
	// Advanced gets each new state, and the epoch or snapshot that led there.
	Advanced func(*State, *events.Record) error
	// Waiting is called, several times a second, while there is nothing more to
	// read. fault is nil if the state is as late as anything in the log.
	Waiting func(fault error) error
}

// stop marks a Handler's error.
type stop struct{ error }

// Run follows the log until ctx ends or the handler returns an error, and returns
// that. It may be called again.
func (f *Follower) Run(ctx context.Context, h Handler) error {
	for {
		began := time.Now()
		err := f.session(ctx, h)
		if halt := (stop{}); errors.As(err, &halt) {
			return halt.error
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		// A consumer that breaks after a while is routine. Failing to get going is a fault.
		if err != nil && (time.Since(began) < time.Second || !errors.Is(err, errInterrupted)) {
			if err := h.Waiting(err); err != nil {
				return err
			}
			bus.Sleep(ctx, 200*time.Millisecond)
		}
	}
}

var errInterrupted = errors.New("the follower was interrupted")

// session reads with one consumer. It returns nil when it is time to resync.
func (f *Follower) session(ctx context.Context, h Handler) error {
	handle, err := f.stream.lookup(ctx)
	if err != nil {
		return err
	}
	info := handle.CachedInfo()
	if !info.Created.Equal(f.created) || info.State.LastSeq < f.position {
		f.created, f.position, f.read = info.Created, 0, events.Stamp{}
	}
	if f.state == nil || f.fault() != nil {
		if err := f.resync(ctx, handle, h); err != nil {
			return err
		}
	}
	c, err := f.stream.open(ctx, handle, events.SubjectEpoch, f.position+1)
	if err != nil {
		return err
	}
	defer c.close()
	began := time.Now()
	for {
		if c.pending == 0 {
			fault := f.fault()
			if err := h.Waiting(fault); err != nil {
				return stop{err}
			}
			if fault == nil {
				f.resyncs = 0
			} else if time.Since(began) >= min(time.Duration(f.resyncs)*500*time.Millisecond, 10*time.Second) {
				f.resyncs++
				return nil
			}
		}
		part, err := c.next(ctx)
		if err != nil {
			return fmt.Errorf("%w: %w", errInterrupted, err)
		}
		if f.position = max(f.position, c.sequence); part != nil && !part.Snapshot {
			if err := f.take(part, h); err != nil {
				return err
			}
		}
	}
}

func (f *Follower) fault() error {
	if f.state == nil {
		return nil
	}
	ahead := f.ahead
	if f.claim.Epoch > f.state.Basis.Epoch {
		ahead = later(ahead, f.claim)
	}
	switch {
	case !f.state.Basis.Before(ahead):
		return nil
	case f.broken != nil:
		return f.broken
	}
	return fmt.Errorf("the log has a gap: nothing in it follows epoch %d, yet it goes on to epoch %d", f.state.Basis.Epoch, ahead.Epoch)
}

func (f *Follower) take(p *events.Part, h Handler) error {
	if !f.state.Basis.Before(p.Stamp) {
		f.read = later(f.read, p.Stamp)
		return nil
	}
	if p.Epoch == f.state.Basis.Epoch+1 {
		if r := f.parts.add(p); r != nil {
			return f.advance(r, h)
		}
		if len(p.Seal) == 0 {
			return nil
		}
	}
	f.missed(p.Stamp, f.stream.claims(p, f.state.Basis.Term))
	return nil
}

// missed notes an epoch that is later than the state and cannot be applied.
func (f *Follower) missed(stamp events.Stamp, claim bool) {
	if !claim {
		f.ahead = later(f.ahead, stamp)
	} else if stamp.Epoch > f.claim.Epoch {
		f.claim = stamp
	}
}

func (f *Follower) advance(r *events.Record, h Handler) error {
	next, err := f.state.apply(f.stream.dictionary, r)
	if err != nil {
		f.missed(r.Basis.Stamp, r.Basis.Claim())
		f.broken = fmt.Errorf("%w: %w", ErrUnsound, err)
		return nil
	}
	f.state, f.read, f.broken, f.parts.drafts = next, next.Basis.Stamp, nil, nil
	if err := h.Advanced(next, r); err != nil {
		return stop{err}
	}
	return nil
}

// resync moves on to the newest whole snapshot, if that is later than the state,
// and sets the position from which to read the epochs again.
func (f *Follower) resync(ctx context.Context, handle jetstream.Stream, h Handler) error {
	var after events.Stamp
	if f.state != nil {
		after = f.state.Basis.Stamp
	}
	// The last message says where the newest snapshot begins, which saves reading
	// the older ones. It may be junk or a replay, so a second try does without.
	starts, hinted := []uint64{1}, f.resyncs <= 1
	if hinted {
		err := f.stream.scan(ctx, handle, events.SubjectSnapshot, lastMessage, func(p *events.Part) error {
			starts = []uint64{max(p.From, 1), 1}
			return nil
		})
		if err != nil {
			return err
		}
	}
	var newest *events.Record
	f.position = 0
	for i := 0; i < len(starts) && newest == nil; i++ {
		err := f.stream.snapshots(ctx, handle, starts[i], after, func(r *events.Record, from uint64) {
			if newest == nil || newest.Basis.Before(r.Basis.Stamp) {
				if newest = r; hinted && from <= handle.CachedInfo().State.LastSeq {
					f.position = from - 1
				}
			}
		})
		if err != nil {
			return err
		}
	}
	if newest != nil {
		if err := f.advance(newest, h); err != nil {
			return err
		}
	}
	if f.state == nil {
		return errors.Join(fmt.Errorf("%w: the stream holds no whole snapshot that fits the trust file", ErrNoLog), f.broken)
	}
	return nil
}

func later(a, b events.Stamp) events.Stamp {
	if a.Before(b) {
		return b
	}
	return a
}
