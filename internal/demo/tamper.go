package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

// alter returns a value that differs in one character, a digit if there is one.
func alter(value []byte) []byte {
	altered := bytes.Clone(value)
	if i := bytes.LastIndexAny(altered, "123456789"); i >= 0 {
		altered[i]--
		return altered
	}
	return append(altered[:max(len(altered)-1, 0)], '1')
}

// answerFalsely passes on m1's answer to a query, with each value altered.
func (d *demo) answerFalsely(conn *nats.Conn, query *nats.Msg) error {
	ctx, cancel := context.WithTimeout(d.ctx, maxWait)
	defer cancel()
	honest, err := conn.RequestWithContext(ctx, d.dictionary.Subject(events.SubjectQuery+".m1"), query.Data)
	if err != nil {
		return err
	}
	reply, err := events.ParseReply(honest.Data)
	if err != nil {
		return err
	}
	if len(reply.Answer) <= events.BasisSize {
		return errors.New("m1 gave no proof")
	}
	proof, err := d.dictionary.Params.Parse(reply.Answer[events.BasisSize:])
	if err != nil {
		return err
	}
	for i := range proof.Entries {
		proof.Entries[i].Value = alter(proof.Entries[i].Value)
	}
	reply.Mirror = "liar"
	reply.Answer = proof.Append(bytes.Clone(reply.Answer[:events.BasisSize]))
	return query.Respond(reply.Encode())
}

// rejectTampering asks a lying mirror alone, and then with the honest ones beside it.
func (d *demo) rejectTampering() error {
	conn, err := d.dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	var lies atomic.Int64
	handler := func(query *nats.Msg) {
		if d.answerFalsely(conn, query) == nil { // otherwise the client asks again
			lies.Add(1)
		}
	}
	subject := d.dictionary.Subject(events.SubjectQuery)
	key := d.keys[0]
	_, directErr := conn.Subscribe(subject+".liar", handler)
	_, queueErr := conn.QueueSubscribe(subject, "mirrors", handler)
	if err := errors.Join(directErr, queueErr, conn.Flush()); err != nil {
		return err
	}

	var honest client.Result
	for lies.Load() == 0 {
		if honest, err = d.client.Get(d.ctx, key); err != nil {
			return err
		}
		if !bytes.Equal(honest.Value, d.latest[key]) {
			return errors.New("an altered answer was accepted")
		}
	}
	pinned, err := d.newClient(client.Config{Mirror: "liar", Timeout: 500 * time.Millisecond})
	if err != nil {
		return err
	}
	var verdict error
	_ = d.await(func() error { // on a busy machine the lie may come too late
		if _, verdict = pinned.Get(d.ctx, key); errors.Is(verdict, client.ErrUnreachable) {
			return verdict
		}
		return nil
	})
	if verdict == nil {
		return errors.New("an altered answer was accepted")
	}
	if !errors.Is(verdict, client.ErrForged) {
		return fmt.Errorf("the lying mirror was not caught: %w", verdict)
	}
	d.report("tamper", figures{"key": key, "rejected": true, "reason": verdict.Error(), "mirror": honest.Mirror},
		"a third mirror altered the value of %s: rejected as forged\nwith that liar among the mirrors, the true value came from %s", shorten(key, 10), honest.Mirror)
	return nil
}
