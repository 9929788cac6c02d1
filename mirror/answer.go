package mirror

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// listen keeps the mirror's micro service running until ctx ends.
func (m *Mirror) listen(ctx context.Context) {
	m.link.Serve(ctx, m.startService, func(err error) { m.report(&m.unheard, err) })
}

func (m *Mirror) startService(conn *nats.Conn) (bus.Service, error) {
	service, err := micro.AddService(conn, micro.Config{
		Name: "vouch-mirror", Version: "1.0.0", Description: "Answers queries about a vouch dictionary, with proofs",
		Metadata: map[string]string{"dictionary": m.dictionary.Name(), "mirror": m.config.Name},
	})
	if err != nil {
		return nil, err
	}
	handler := micro.HandlerFunc(func(request micro.Request) { m.receive(conn, request) })
	add := func(name, subject string, queue micro.EndpointOpt) error {
		return service.AddEndpoint(name, handler, micro.WithEndpointSubject(m.dictionary.Subject(subject)), queue)
	}
	err = errors.Join(
		add("query", events.SubjectQuery, micro.WithEndpointQueueGroup("mirrors")),
		add("query-one", events.SubjectQuery+"."+m.config.Name, micro.WithEndpointQueueGroupDisabled()),
		add("query-all", events.SubjectQueryAll, micro.WithEndpointQueueGroupDisabled()),
	)
	if err != nil {
		return nil, errors.Join(err, service.Stop())
	}
	return service, nil
}

// receive only decodes and queues, as micro runs one handler at a time.
func (m *Mirror) receive(conn *nats.Conn, request micro.Request) {
	subject := request.Reply()
	if !bus.IsSafeReplySubject(subject) {
		m.metrics.dropped.Inc()
		return
	}
	respond := func(reply *events.Reply) {
		_ = conn.Publish(subject, reply.Encode()) // a client that hears nothing asks again
	}
	query, err := events.ParseQuery(request.Data())
	if err != nil {
		m.metrics.queries[events.Invalid].Inc()
		respond(&events.Reply{Status: events.Invalid, Mirror: m.config.Name, Reason: "a query has up to 1,000 keys of up to 1,024 bytes, and this one is unreadable: " + err.Error()})
		return
	}
	const keyOverhead = 16
	m.submit(&job{query: query, size: len(request.Data()) + keyOverhead*len(query.Keys), maxReply: int(min(conn.MaxPayload(), maxReply)), respond: respond})
}

// maxReply bounds a reply, whatever the broker would carry.
const maxReply = 1 << 20

// answer replies from the newest version even if that is too old for the query,
// unless a later one is on its way: the client can then tell a frozen mirror from
// a slow or a silent one.
func (m *Mirror) answer(q *events.Query, maxReply int) *events.Reply {
	v := m.newest()
	if q.Health || v == nil {
		return m.health(v)
	}
	if applied := m.applied.Load(); v.basis.Before(q.Least) && !applied.Basis.Before(q.Least) {
		return &events.Reply{Status: events.Unready, Reason: fmt.Sprintf("epoch %d has arrived but is not yet recomputed; try again, or allow a longer time-out", q.Least.Epoch)}
	}
	if q.Root != [32]byte{} {
		if v = m.withRoot(q.Root); v == nil {
			return &events.Reply{Status: events.Gone}
		}
	}
	f, err := m.prover.Prove(v.tree, &q.Question, maxReply-events.ReplyOverhead)
	if errors.Is(err, tree.ErrMismatch) {
		m.metrics.mismatches.Inc()
		m.report(&m.mismatch, fmt.Errorf("epoch %d: %w", v.basis.Epoch, err))
		return &events.Reply{Status: events.Unready, Reason: err.Error()}
	}
	if err != nil {
		return &events.Reply{Status: events.Invalid, Reason: err.Error()}
	}
	if f.More || len(q.Keys) == proof.MaxKeys {
		v.paged.Store(true)
	}
	return &events.Reply{Answer: f.Append(append(make([]byte, 0, 1280), v.signed...))}
}

func (m *Mirror) health(v *version) *events.Reply {
	reply := new(events.Reply)
	if v != nil {
		reply.Answer = v.signed
	}
	if err := m.Ready(); err != nil {
		reply.Reason = err.Error()
	}
	if v == nil || reply.Reason != "" {
		reply.Status = events.Unready
	}
	return reply
}
