package mirror

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

// workers outnumber the cores, so that a few slow proofs do not hold up cached ones.
func workers() int { return max(4, 2*runtime.GOMAXPROCS(0)) }

// submit queues a job, or turns it away.
func (m *generation) submit(j *job) {
	if m.leftBehind() != nil {
		j.query.Wait = 0 // no later epoch will come
	}
	if !m.queue.admit(j, time.Now()) {
		m.finish(j, busyReply())
	}
}

func busyReply() *events.Reply {
	return &events.Reply{Status: events.Busy, Reason: "busy: more queries are waiting than it can answer; try again, or add mirrors"}
}

// work answers queued jobs until ctx ends.
func (m *generation) work(ctx context.Context) {
	for j := m.queue.next(ctx); j != nil; j = m.queue.next(ctx) {
		switch {
		case j.isAbandoned():
			m.queue.forget(j)
			m.metrics.dropped.Inc()
		case time.Since(j.since) > longestWait:
			m.finish(j, busyReply())
		default:
			m.finish(j, m.answer(j.query, j.maxReply))
		}
	}
}

func (m *generation) finish(j *job, reply *events.Reply) {
	reply.Mirror = m.config.Name
	j.respond(reply)
	m.queue.forget(j)
	m.metrics.queries[reply.Status].Inc()
	m.metrics.latency.Observe(time.Since(j.since).Seconds())
}

// answer replies from the newest version even if that is too old for the query, unless a
// later one is on its way. The client can then tell a frozen mirror from a slow or a silent one.
func (m *generation) answer(q *events.Query, maxReply int) *events.Reply {
	v := m.versions.newest()
	if q.Health || v == nil || m.leftBehind() != nil {
		return m.health(v)
	}
	if v.basis.Before(q.Least) && !m.applied.Load().Basis.Before(q.Least) {
		reason := fmt.Sprintf("epoch %d has arrived but is not yet recomputed; try again, or allow a longer time-out", q.Least.Epoch)
		return &events.Reply{Status: events.Unready, Reason: reason}
	}
	if q.Root != [32]byte{} {
		v = m.versions.withRoot(q.Root)
	}
	if v == nil {
		return &events.Reply{Status: events.Gone}
	}
	return m.prove(v, &q.Question, maxReply)
}

func (m *generation) prove(v *version, q *proof.Question, maxReply int) *events.Reply {
	page, err := m.prover.Prove(v.tree, q, maxReply-events.ReplyOverhead)
	if errors.Is(err, tree.ErrMismatch) {
		m.reportMismatch(v.basis.Epoch, err)
		return &events.Reply{Status: events.Unready, Reason: err.Error()}
	}
	if err != nil {
		return &events.Reply{Status: events.Invalid, Reason: err.Error()}
	}
	if page.More || len(q.Keys) == proof.MaxKeys {
		m.versions.keepForPaging(v)
	}
	const usualSize = 1280
	answer := append(make([]byte, 0, usualSize), v.signed...)
	return &events.Reply{Answer: page.Append(answer)}
}

func (m *generation) health(v *version) *events.Reply {
	reply := new(events.Reply)
	if v != nil {
		reply.Answer = v.signed
	}
	if err := m.ready(); err != nil {
		reply.Reason = err.Error()
	}
	if v == nil || reply.Reason != "" {
		reply.Status = events.Unready
	}
	return reply
}
