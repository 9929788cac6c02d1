package mirror

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vouch/vouch/events"
)

// Bounds on the queries that wait at a mirror. The rest get "busy" at once.
const (
	maxQueued   = 1024            // for a worker
	maxParked   = 16 << 10        // for an epoch
	maxHeld     = 32 << 20        // bytes, in all
	longestWait = 5 * time.Second // for a worker, after which the client has given up
)

const (
	// urgentWait is the longest that an urgent query offers to wait for its epoch. A read
	// that follows a write offers less. A watcher that polls for the next epoch offers more,
	// and must not make the mirror rebuild for every epoch.
	urgentWait = 2 * time.Second
	// steadyDemandLasts is how long after a query the mirror expects more.
	steadyDemandLasts = 2 * time.Second
)

// A job is a query on its way to a reply.
type job struct {
	query    *events.Query
	size     int // of the query as it came
	maxReply int
	respond  func(*events.Reply) // called at most once; it must not block
	ended    <-chan struct{}     // closed if the asker has gone; may be nil
	since    time.Time
}

func (j *job) isAbandoned() bool {
	select {
	case <-j.ended:
		return true
	default:
		return false
	}
}

func (j *job) isUrgent() bool { return j.query.Wait <= urgentWait }

// isLaterPage reports whether the query names its state, and so gains nothing from a rebuild.
func (j *job) isLaterPage() bool { return j.query.Root != [32]byte{} }

// A queue holds the jobs that wait for a worker, and parks those that wait for an epoch.
type queue struct {
	hasReached func(least events.Stamp) bool

	arrived  chan *job
	released chan *job // apart, so that many watchers at once do not make the mirror busy
	held     atomic.Int64

	served     chan struct{} // signalled when a later epoch is being served
	demandRose chan struct{}
	lastAsked  atomic.Pointer[time.Time]

	mu     sync.Mutex
	parked []*job
}

func newQueue(hasReached func(events.Stamp) bool) *queue {
	q := &queue{
		hasReached: hasReached,
		arrived:    make(chan *job, maxQueued),
		released:   make(chan *job),
		served:     make(chan struct{}, 1),
		demandRose: make(chan struct{}, 1),
	}
	q.lastAsked.Store(new(time.Time))
	return q
}

// admit queues a job or parks it until its epoch comes, and reports false if there is no
// room. Either way, the job must be passed to forget in the end.
func (q *queue) admit(j *job, now time.Time) bool {
	j.since = now
	if !j.isLaterPage() {
		q.noteDemand(now)
	}
	if q.held.Add(int64(j.size)) > maxHeld {
		return false
	}
	if q.mustWaitForEpoch(j, now) {
		return q.park(j)
	}
	select {
	case q.arrived <- j:
		return true
	default:
		return false
	}
}

func (q *queue) noteDemand(now time.Time) {
	before := q.lastAsked.Swap(&now)
	if now.Sub(*before) > steadyDemandLasts {
		signal(q.demandRose)
	}
}

func (q *queue) forget(j *job) { q.held.Add(-int64(j.size)) }

func (q *queue) mustWaitForEpoch(j *job, now time.Time) bool {
	return !q.hasReached(j.query.Least) && now.Sub(j.since) < j.query.Wait
}

func (q *queue) park(j *job) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.parked) == maxParked {
		return false
	}
	q.parked = append(q.parked, j)
	if q.hasReached(j.query.Least) {
		q.epochServed() // it came just before the job was parked
	}
	if j.isUrgent() {
		signal(q.demandRose)
	}
	return true
}

func (q *queue) epochServed() { signal(q.served) }

// demand says how much the queries need a later epoch.
func (q *queue) demand() demand {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case slices.ContainsFunc(q.parked, func(j *job) bool { return j.isUrgent() && !q.hasReached(j.query.Least) }):
		return demandUrgent
	case len(q.parked) > 0 || time.Since(*q.lastAsked.Load()) <= steadyDemandLasts:
		return demandSteady
	}
	return demandNone
}

// releaseParked hands each parked job to a worker once its wait is over, until ctx ends.
func (q *queue) releaseParked(ctx context.Context) {
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-q.served:
		case <-tick.C:
		}
		now := time.Now()
		for _, j := range q.takeDue(now) {
			j.since = now
			select {
			case q.released <- j:
			case <-ctx.Done():
				return
			}
		}
	}
}

// takeDue removes and returns the parked jobs that have no more reason to wait.
func (q *queue) takeDue(now time.Time) (due []*job) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.parked = slices.DeleteFunc(q.parked, func(j *job) bool {
		if q.mustWaitForEpoch(j, now) && !j.isAbandoned() {
			return false
		}
		due = append(due, j)
		return true
	})
	return due
}

// next waits for a job that a worker can take. It returns nil when ctx ends.
func (q *queue) next(ctx context.Context) *job {
	select {
	case <-ctx.Done():
		return nil
	case j := <-q.arrived:
		return j
	case j := <-q.released:
		return j
	}
}
