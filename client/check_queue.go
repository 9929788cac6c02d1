package client

import (
	"cmp"
	"slices"

	"github.com/vouch/vouch/events"
)

// A pageCheck is the part of [events.PageCheck] that a checkQueue uses.
type pageCheck interface {
	Work() int
	Continue() (*events.Page, error)
}

// A candidate is a reply that has passed the cheap checks, and awaits its exponentiations.
type candidate struct {
	check  pageCheck
	mirror string
	size   int  // on the wire
	stale  bool // its basis is unacceptable, so it cannot end the query

	work   int // the exponentiations that remain
	memory int // an estimate, in bytes
}

// A checkQueue shares the client's time among the replies to one query.
//
// A forged proof can cost as much to refute as an honest one does to verify, and only
// the last exponentiation tells them apart. Half the work therefore goes to the reply
// with the least left to do, so that costly forgeries cannot delay a small answer. The
// other half goes to the oldest reply, so that later forgeries cannot starve a large one.
type checkQueue struct {
	waiting []*candidate // in order of arrival
	memory  int
	// cheapestLead is how much more work has gone to cheapest replies than to oldest ones.
	cheapestLead int
}

// The bound on a queue's memory, and estimates of what a parsed reply adds to its bytes.
const (
	checkQueueBytes   = 32 << 20
	bytesPerCandidate = 2048
	bytesPerMember    = 256
)

func (q *checkQueue) isEmpty() bool { return len(q.waiting) == 0 }

// hasPromising reports whether some waiting reply could end the query.
func (q *checkQueue) hasPromising() bool {
	return slices.ContainsFunc(q.waiting, func(c *candidate) bool { return !c.stale })
}

// add queues a reply. A full queue drops its largest replies, but not its last one.
func (q *checkQueue) add(c *candidate) {
	c.work = c.check.Work()
	c.memory = c.size + bytesPerCandidate + c.work*bytesPerMember
	q.waiting = append(q.waiting, c)
	q.memory += c.memory
	for q.memory > checkQueueBytes && len(q.waiting) > 1 {
		// The oldest is kept, because work has already gone into it.
		q.remove(slices.MaxFunc(q.waiting[1:], func(a, b *candidate) int { return cmp.Compare(a.memory, b.memory) }))
	}
}

func (q *checkQueue) remove(c *candidate) {
	i := slices.Index(q.waiting, c)
	q.waiting = slices.Delete(q.waiting, i, i+1)
	q.memory -= c.memory
}

// takeTurn lets one reply do a bounded amount of work. It returns the reply if that
// proves it, an error if that refutes it, and otherwise neither.
func (q *checkQueue) takeTurn() (*reply, error) {
	if q.isEmpty() {
		return nil, nil
	}
	forCheapest := q.cheapestLead <= 0
	c := q.pick(forCheapest)
	page, err := c.check.Continue()
	left := c.check.Work()
	spent := max(c.work-left, 1)
	c.work = left
	if forCheapest {
		q.cheapestLead += spent
	} else {
		q.cheapestLead -= spent
	}

	switch {
	case err != nil:
		q.remove(c)
		return nil, forgedBy(c.mirror, err)
	case page != nil:
		q.remove(c)
		return &reply{Page: page, mirror: c.mirror, size: c.size}, nil
	}
	return nil, nil
}

// pick returns the cheapest or the oldest reply. It passes over stale ones if it can.
func (q *checkQueue) pick(cheapest bool) *candidate {
	var best *candidate
	for _, c := range q.waiting {
		if !c.stale && (best == nil || cheapest && c.work < best.work) {
			best = c
		}
	}
	return cmp.Or(best, q.waiting[0])
}
