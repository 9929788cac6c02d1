package eventlog

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// This file holds what a publisher asks of the log around a takeover or a pause.

// FirstAfterTerm returns the basis of the lowest-numbered epoch in the stream whose term
// is later than the given one, or nil if there is none. Unless the stream has been
// trimmed since, that is the claim with which another publisher took over.
func (s *Stream) FirstAfterTerm(ctx context.Context, term uint64) (*events.Basis, error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return nil, err
	}
	later := laterTerms{after: term, terms: make(map[uint64]*laterTerm)}
	err = s.scan(ctx, handle, events.SubjectEpoch, 1, func(p *events.Part) error {
		later.add(p.Stamp, func() (events.Basis, error) { return s.dictionary.OpenBasis(p.Seal) })
		return nil
	})
	return later.first(), err
}

// laterTerms gathers what the stream shows of the terms after a given one.
type laterTerms struct {
	after   uint64
	highest uint64 // of the epoch numbers so far in the terms up to after
	terms   map[uint64]*laterTerm
}

type laterTerm struct {
	first events.Basis
	// lost says that all there is of the term is a claim that came after its number was taken.
	lost bool
}

// add takes the next part in the stream. open fails unless the part is an epoch's last.
func (l *laterTerms) add(stamp events.Stamp, open func() (events.Basis, error)) {
	if stamp.Term <= l.after {
		l.highest = max(l.highest, stamp.Epoch)
		return
	}
	known := l.terms[stamp.Term]
	if known != nil && known.first.Epoch <= stamp.Epoch {
		known.lost = known.lost && known.first.Epoch == stamp.Epoch
		return
	}
	if basis, err := open(); err == nil {
		l.terms[stamp.Term] = &laterTerm{first: basis, lost: known == nil && basis.IsClaim() && stamp.Epoch <= l.highest}
	}
}

func (l *laterTerms) first() (first *events.Basis) {
	for _, number := range slices.Sorted(maps.Keys(l.terms)) {
		if term := l.terms[number]; !term.lost && (first == nil || term.first.Epoch < first.Epoch) {
			first = &term.first
		}
	}
	return first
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
