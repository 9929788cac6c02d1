package eventlog

import (
	"context"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// This file holds what a publisher asks of the log around a takeover or a pause.

// FirstAfterTerm returns the basis of the lowest-numbered epoch in the stream whose term
// is later than the given one, or nil if there is none. Unless the stream has been
// trimmed since, that is the claim with which another publisher took over.
func (s *Stream) FirstAfterTerm(ctx context.Context, term uint64) (first *events.Basis, err error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return nil, err
	}
	err = s.scan(ctx, handle, events.SubjectEpoch, 1, func(p *events.Part) error {
		if p.Term <= term || first != nil && first.Epoch <= p.Epoch {
			return nil
		}
		if basis, err := s.dictionary.OpenBasis(p.Seal); err == nil {
			first = &basis
		}
		return nil
	})
	return first, err
}

// LoadAt returns the state at an epoch, or nil if that is not in the store.
func (s *Store) LoadAt(epoch uint64) (*State, error) {
	snapshots, err := s.list(kindSnapshot, 0)
	snapshots = slices.DeleteFunc(snapshots, func(number uint64) bool { return number > epoch })
	if err != nil || len(snapshots) == 0 {
		return nil, err
	}
	start := snapshots[len(snapshots)-1]
	epochs, err := s.list(kindEpoch, start+1)
	if err != nil || epoch != start && !slices.Contains(epochs, epoch) {
		return nil, err
	}
	state := new(State)
	kind := byte(kindSnapshot)
	for number := start; number <= epoch; number++ {
		r, err := s.record(kind, number)
		if err != nil {
			return nil, err
		}
		if state, err = state.apply(s.dictionary, r); err != nil {
			return nil, err
		}
		kind = kindEpoch
	}
	return state, nil
}

// BrokerTime returns the time by the clock of the broker that holds the stream. Like
// all that the broker says, it may be false.
func (s *Stream) BrokerTime(ctx context.Context) (time.Time, error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return time.Time{}, err
	}
	if stamped := handle.CachedInfo().TimeStamp; !stamped.IsZero() {
		return stamped, nil
	}
	// Before version 2.10 a broker does not date its responses, but it dates a new consumer.
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	made, err := handle.CreateOrUpdateConsumer(ctx, jetstream.ConsumerConfig{
		FilterSubject:     s.dictionary.Subject(events.SubjectEpoch),
		AckPolicy:         jetstream.AckNonePolicy,
		DeliverPolicy:     jetstream.DeliverNewPolicy,
		InactiveThreshold: time.Second,
		MemoryStorage:     true,
		Replicas:          1,
	})
	if err != nil {
		return time.Time{}, err
	}
	return made.CachedInfo().Created, nil
}
