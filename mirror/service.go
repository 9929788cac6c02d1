package mirror

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/past"
)

// startService listens for queries and for watchers' requests, which share their subjects.
func (m *generation) startService(conn *nats.Conn) (bus.Service, error) {
	service, err := micro.AddService(conn, micro.Config{
		Name:        "vouch-mirror",
		Version:     "1.0.0",
		Description: "Answers queries about a vouch dictionary, with proofs",
		Metadata:    map[string]string{"dictionary": m.dictionary.Name(), "mirror": m.config.Name},
	})
	if err != nil {
		return nil, err
	}
	handler := micro.HandlerFunc(func(request micro.Request) { m.receive(conn, request.Data(), request.Reply()) })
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

// maxReply bounds a reply or a push, whatever the broker would carry.
const maxReply = 1 << 20

// receive only decodes and queues, because micro runs one handler at a time.
func (m *generation) receive(conn *nats.Conn, message []byte, replySubject string) {
	if !bus.IsSafeReplySubject(replySubject) {
		m.metrics.dropped.Inc()
		return
	}
	send := func(data []byte) {
		_ = conn.Publish(replySubject, data) // a client that hears nothing asks again
	}
	limit := int(min(m.link.MaxPayload(context.Background()), maxReply))
	if m.generations.receiveRootRequest(message, replySubject, limit, send) {
		return
	}
	switch {
	case past.IsRequest(message):
		m.receiveHistoryRequest(message, limit, send)
	case changes.IsMessage(message):
		m.receiveWatch(message, limit, send)
	default:
		if sendToAll := m.repeats.share(newQueryID(replySubject, message), send); sendToAll != nil {
			m.receiveQuery(message, limit, sendToAll)
		}
	}
}

func (m *generation) receiveQuery(message []byte, limit int, send func([]byte)) {
	respond := func(reply *events.Reply) { send(reply.Encode()) }
	query, err := events.ParseQuery(message)
	if err != nil {
		m.metrics.queries[events.Invalid].Inc()
		reason := "a query has up to 1,000 keys of up to 1,024 bytes, and this one is unreadable: " + err.Error()
		respond(&events.Reply{Status: events.Invalid, Mirror: m.config.Name, Reason: reason})
		return
	}
	const keyOverhead = 16
	m.submit(&job{query: query, size: len(message) + keyOverhead*len(query.Keys), maxReply: limit, respond: respond})
}

func (m *generation) receiveWatch(message []byte, limit int, send func([]byte)) {
	push := func(p *changes.Push) { send(p.Encode()) }
	request, err := changes.ParseRequest(message)
	if err != nil {
		m.metrics.queries[events.Invalid].Inc()
		push(&changes.Push{Kind: changes.PushUnable, Mirror: m.config.Name, Body: []byte("the request for changes is unreadable, or past a limit")})
		return
	}
	if err := m.leftBehind(); err != nil {
		push(&changes.Push{Kind: changes.PushUnable, Mirror: m.config.Name, Body: []byte(err.Error())})
		return
	}
	m.watchers.Watch(request, limit, push)
}
