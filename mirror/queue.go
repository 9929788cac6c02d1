package mirror

import (
	"context"
	"runtime"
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

// workers outnumber the cores, so that a few slow proofs do not hold up cached ones.
func workers() int { return max(4, 2*runtime.GOMAXPROCS(0)) }

// A job is a query on its way to a reply.
type job struct {
	query    *events.Query
	size     int // of the query as it came
	maxReply int
	respond  func(*events.Reply) // called at most once; it must not block
	ended    <-chan struct{}     // closed if the asker has gone; may be nil
	since    time.Time
}

func (j *job) abandoned() bool {
	select {
	case <-j.ended:
		return true
	default:
		return false
	}
}

type queue struct {
	fresh    chan *job
	released chan *job // apart, so that many watchers at once do not make the mirror busy
	held     atomic.Int64
	woken    chan struct{}

	mu     sync.Mutex
	parked []*job
}

func newQueue() *queue {
	return &queue{fresh: make(chan *job, maxQueued), released: make(chan *job), woken: make(chan struct{}, 1)}
}

func (q *queue) wake() {
	select {
	case q.woken <- struct{}{}:
	default:
	}
}

// submit queues a job, parks it until its epoch comes, or turns it away.
func (m *Mirror) submit(j *job) {
	j.since = time.Now()
	if m.queue.held.Add(int64(j.size)) > maxHeld || !m.admit(j) {
		m.finish(j, &events.Reply{Status: events.Busy})
	}
}

func (m *Mirror) admit(j *job) bool {
	q := m.queue
	if !m.early(j, j.since) {
		select {
		case q.fresh <- j:
			return true
		default:
			return false
		}
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.parked) == maxParked {
		return false
	}
	q.parked = append(q.parked, j)
	if !m.early(j, j.since) {
		q.wake() // its epoch came just now
	}
	return true
}

// early reports whether a job is still to wait for a later epoch.
func (m *Mirror) early(j *job, now time.Time) bool {
	v := m.newest()
	return (v == nil || v.basis.Before(j.query.Least)) && now.Sub(j.since) < j.query.Wait
}

func (m *Mirror) releaseParked(ctx context.Context) {
	q := m.queue
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-q.woken:
		case <-tick.C:
		}
		var due []*job
		now := time.Now()
		q.mu.Lock()
		q.parked = slices.DeleteFunc(q.parked, func(j *job) bool {
			early := m.early(j, now) && !j.abandoned()
			if !early {
				due = append(due, j)
			}
			return !early
		})
		q.mu.Unlock()
		for _, j := range due {
			j.since = now
			select {
			case q.released <- j:
			case <-ctx.Done():
				return
			}
		}
	}
}

func (m *Mirror) work(ctx context.Context) {
	for {
		var j *job
		select {
		case <-ctx.Done():
			return
		case j = <-m.queue.fresh:
		case j = <-m.queue.released:
		}
		switch {
		case j.abandoned():
			m.queue.held.Add(-int64(j.size))
			m.metrics.dropped.Inc()
		case time.Since(j.since) > longestWait:
			m.finish(j, &events.Reply{Status: events.Busy})
		default:
			m.finish(j, m.answer(j.query, j.maxReply))
		}
	}
}

func (m *Mirror) finish(j *job, reply *events.Reply) {
	reply.Mirror = m.config.Name
	j.respond(reply)
	m.queue.held.Add(-int64(j.size))
	m.metrics.queries[reply.Status].Inc()
	m.metrics.latency.Observe(time.Since(j.since).Seconds())
}
