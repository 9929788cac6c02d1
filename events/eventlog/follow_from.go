package eventlog

import (
	"context"
	"fmt"

	"github.com/vouch/vouch/events"
)

// FollowFrom returns a follower that replays as many as it can of the epochs after a given one.
// Its state is the latest whole snapshot that is not after that epoch or, if the stream has none,
// the earliest.
func (s *Stream) FollowFrom(ctx context.Context, epoch events.Stamp) (*Follower, error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return nil, err
	}
	var best *events.Record
	var begins uint64
	err = s.scanSnapshots(ctx, handle, 1, events.Stamp{}, func(r *events.Record, from uint64) {
		if best == nil || isBetterStart(r.Basis.Stamp, best.Basis.Stamp, epoch) {
			best = r
			begins = from
		}
	})
	if err != nil {
		return nil, err
	}
	if best == nil {
		return nil, fmt.Errorf("%w: the stream holds no whole snapshot that fits the trust file", ErrNoLog)
	}
	state, err := new(State).apply(s.dictionary, best)
	if err != nil {
		return nil, err
	}
	f := s.Follow(state)
	f.position = streamPosition{created: handle.CachedInfo().Created, sequence: begins - 1}
	return f, nil
}

// isBetterStart reports whether the epochs after a given one are better replayed from
// snapshot a than from snapshot b.
func isBetterStart(a, b, epoch events.Stamp) bool {
	if epoch.Before(a) || epoch.Before(b) {
		return a.Before(b)
	}
	return b.Before(a)
}
