package pipeline

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
)

// upstream returns a function that asks a real mirror once, and gives nil for no answer.
func (s *system) upstream() func(*events.Query) *events.Reply {
	conn := s.Conn()
	return func(q *events.Query) *events.Reply {
		msg, err := conn.RequestWithContext(s.T.Context(), s.Signer.Subject(events.SubjectQuery), q.Encode())
		if err != nil {
			return nil
		}
		reply, err := events.ParseReply(msg.Data)
		if err != nil || reply.Status != events.Answered {
			return nil
		}
		return reply
	}
}

// capture returns the genuine answer to a question about some keys.
func (s *system) capture(keys ...string) []byte {
	s.T.Helper()
	answer, err := s.client.Lookup(s.T.Context(), keys...)
	rig.Must(s.T, err)
	return answer.Receipt.Pages[0].Answer
}

// edit returns an answer whose proof has been changed.
func (s *system) edit(answer []byte, change func(*proof.Proof)) []byte {
	s.T.Helper()
	parsed, err := s.Signer.Params.Parse(bytes.Clone(answer[events.BasisSize:]))
	rig.Must(s.T, err)
	change(parsed)
	return parsed.Append(bytes.Clone(answer[:events.BasisSize]))
}

// resign returns an answer whose basis has been changed with the publisher's own key.
func (s *system) resign(answer []byte, change func(*events.Basis)) []byte {
	s.T.Helper()
	basis, err := s.Signer.OpenBasis(answer[:events.BasisSize])
	rig.Must(s.T, err)
	change(&basis)
	basis = s.Signer.SignBasis(basis)
	return append(basis.Bytes(), answer[events.BasisSize:]...)
}

// A lie is the messages with which a lying mirror meets every query.
type lie []*nats.Msg

func raw(data ...[]byte) (l lie) {
	for _, d := range data {
		l = append(l, &nats.Msg{Data: d})
	}
	return l
}

func replay(answers ...[]byte) (l lie) {
	for _, answer := range answers {
		l = append(l, raw((&events.Reply{Mirror: "liar", Answer: answer}).Encode())...)
	}
	return l
}

// A stage is a second broker, on which a liar always speaks first. While there is
// no lie, it passes every query on to the system's real mirror. So it does, after
// the lie, with a query to all mirrors if an honest one is said to be there.
type stage struct {
	*rig.Rig
	lie    atomic.Pointer[lie]
	honest atomic.Bool
	lies   atomic.Int64
}

func (s *system) newStage() *stage {
	s.T.Helper()
	st := &stage{Rig: rig.Open(s.T, s.Dir)}
	st.StartBroker()
	conn, ask, all := st.Conn(), s.upstream(), s.Signer.Subject(events.SubjectQueryAll)
	var relays sync.WaitGroup
	var mu sync.Mutex // keeps a relay from starting during the wait for them
	handle := func(msg *nats.Msg) {
		l := st.lie.Load()
		if l != nil {
			for _, m := range *l {
				_ = conn.PublishMsg(&nats.Msg{Subject: msg.Reply, Header: m.Header, Data: m.Data}) // fails only once the test is over
			}
			st.lies.Add(1)
		}
		query, err := events.ParseQuery(msg.Data)
		mu.Lock()
		defer mu.Unlock()
		if err == nil && s.T.Context().Err() == nil && (l == nil || msg.Subject == all && st.honest.Load()) {
			relays.Go(func() {
				// A query from before the lie began gets no honest answer after it.
				if reply := ask(query); reply != nil && st.lie.Load() == l {
					_ = msg.Respond(reply.Encode())
				}
			})
		}
	}
	_, err := conn.Subscribe(s.Signer.Subject("*"), handle)
	rig.Must(s.T, errors.Join(err, conn.Flush()))
	s.T.Cleanup(func() {
		mu.Lock()
		defer mu.Unlock()
		relays.Wait()
	})
	return st
}

func (st *stage) setLie(l lie) { st.lie.Store(&l) }

func (st *stage) getImpatiently(c client.Config, key string) error {
	return impatiently(func(timeout time.Duration) error {
		c.Timeout = timeout
		_, err := st.Client(c).Get(st.T.Context(), key)
		return err
	})
}
