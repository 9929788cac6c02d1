package history

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/past"
	"github.com/vouch/vouch/internal/rig"
)

// A lie returns the liar's reply to a request.
type lie func(*past.Request) *events.Reply

// askKeeper returns the honest mirror's reply.
func (s *system) askKeeper(conn *nats.Conn, request *past.Request) *events.Reply {
	message, err := conn.Request(s.Signer.Subject(events.SubjectQuery+".keeper"), request.Encode(), rig.Patience)
	if err != nil {
		return &events.Reply{Status: events.Busy}
	}
	reply, _ := events.ParseReply(message.Data)
	return reply
}

// startLiar starts a mirror named "liar", and counts its replies.
func (s *system) startLiar(tell func(honest lie) lie) *atomic.Int64 {
	conn := s.Conn()
	answer := tell(func(request *past.Request) *events.Reply { return s.askKeeper(conn, request) })
	replies := new(atomic.Int64)
	handle := func(message *nats.Msg) {
		request, err := past.ParseRequest(message.Data)
		if err != nil {
			return
		}
		reply := *answer(request)
		reply.Mirror = "liar"
		replies.Add(1)
		_ = message.Respond(reply.Encode())
	}
	_, err := conn.Subscribe(s.Signer.Subject(events.SubjectQuery+".liar"), handle)
	rig.Must(s.T, err)
	// Outside the queue group, it hears every first request.
	_, err = conn.Subscribe(s.Signer.Subject(events.SubjectQuery), handle)
	rig.Must(s.T, errors.Join(err, conn.Flush()))
	return replies
}

var onlyLiar = client.Config{Mirror: "liar"}

func TestALiarCannotPassOffANeighbouringEpoch(t *testing.T) {
	for name, shift := range map[string]int{"before": -1, "after": 1} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.write("A=1")
			epoch := s.write("A=2")
			s.write("A=3")
			issued := s.expectAt(epoch, "A=2").Results[0].Issued
			lies := s.startLiar(func(honest lie) lie {
				return func(request *past.Request) *events.Reply {
					request.Moment = events.AtEpoch(uint64(int(epoch) + shift))
					return honest(request)
				}
			})
			s.expectFailure(onlyLiar, client.ErrForged, s.getAt(epoch, "A"))
			s.expectFailure(onlyLiar, client.ErrForged, func(c *client.Client) error {
				_, err := c.At(events.AtTime(issued)).LookupRange(t.Context(), client.Range{})
				return err
			})
			s.User = s.Client(client.Config{})
			s.expectAt(epoch, "A=2")
			if lies.Load() < 2 {
				t.Errorf("the liar replied %d times", lies.Load())
			}
		})
	}
}

// withoutEpoch passes on change proofs, but for the one of an epoch's own statement.
func (s *system) withoutEpoch(epoch uint64) func(lie) lie {
	return func(honest lie) lie {
		return func(request *past.Request) *events.Reply {
			reply := honest(request)
			if request.Kind != past.Changes || reply.Status != events.Answered {
				return reply
			}
			var kept []byte
			for rest := reply.Answer; len(rest) > 0; {
				size := int(rest[0])<<16 | int(rest[1])<<8 | int(rest[2])
				one := rest[past.ProofOverhead:][:size]
				rest = rest[past.ProofOverhead+size:]
				if p, _ := changes.OpenProof(s.Signer.Dictionary, one); p.Basis.Epoch != epoch || p.From.Epoch != epoch-1 {
					kept = past.AppendProof(kept, one)
				}
			}
			return &events.Reply{Answer: kept}
		}
	}
}

// expectNothingFrom fails the test if the liar alone gets a change of an epoch or later
// through a history or a watch, or gets either to end well.
func (s *system) expectNothingFrom(epoch, since uint64, key string) {
	check := func(r client.Result) {
		if r.Epoch >= epoch {
			s.T.Errorf("%s of epoch %d came through", describe(r), r.Epoch)
		}
	}
	c := s.Client(client.Config{Mirror: "liar", Timeout: time.Second})
	var historyErr, watchErr error
	for r, err := range c.History(s.T.Context(), key, after(since)) {
		check(r)
		historyErr = err
	}
	for event, err := range c.WatchEvents(s.T.Context(), client.WatchOptions{Since: events.AtEpoch(since)}) {
		check(event.Result)
		watchErr = err
	}
	if historyErr == nil || watchErr == nil {
		s.T.Errorf("the history ended with %v, and the watch with %v", historyErr, watchErr)
	}
}

func TestALiarCannotDropAChangeFromAHistory(t *testing.T) {
	s := start(t)
	since := s.write("A=1", "B=1")
	s.write("A=2")
	dropped := s.write("A=3")
	s.write("B=2") // it fits the state without the dropped change
	s.expectAt(s.write("A=4"), "A=4")
	s.startLiar(s.withoutEpoch(dropped))
	s.expectNothingFrom(dropped, since, "A")

	// A client that has not yet learnt which mirror has history hears the liar too.
	s.User = s.Client(client.Config{})
	s.expectHistory("A", after(since), "A=1 A=2 A=3 A=4")
}

func TestALiarCannotHideAnExpiry(t *testing.T) {
	s := start(t)
	put, err := s.User.Write(t.Context(), client.Write{Changes: []client.Change{{Key: "A", Value: []byte("1"), TTL: 50 * time.Millisecond}}})
	rig.Must(t, err)
	expiry := s.watchSince(put.Epoch, client.WatchOptions{Keys: []string{"A"}}, 1, nil)[0]
	if expiry.Present {
		t.Fatalf("the watch gave %+v", expiry)
	}
	s.expectAt(expiry.Epoch, "A")
	s.startLiar(func(honest lie) lie {
		dropping := s.withoutEpoch(expiry.Epoch)(honest)
		return func(request *past.Request) *events.Reply {
			if request.Kind == past.FirstPage {
				request.Moment = events.AtEpoch(put.Epoch)
			}
			return dropping(request)
		}
	})
	s.expectFailure(onlyLiar, client.ErrForged, s.getAt(expiry.Epoch, "A"))
	s.expectNothingFrom(expiry.Epoch, put.Epoch, "A")
}

// The liar replays an answer that was true of the old term, with all its evidence.
func TestAnAbandonedEpochIsNotProvenToHaveBeenInForce(t *testing.T) {
	rig.Slow(t)
	s := start(t)
	s.write("A=kept")
	var lost uint64
	var captured *client.Answer
	s.abandon(func() {
		lost = s.write("A=lost")
		captured = s.expectAt(lost, "A=lost")
	})
	for s.write("B=later") <= lost {
	}
	s.expectAt(lost, "A=kept")
	s.expectHistory("A", after(0), "A A=kept")

	receipt := captured.Receipt
	evidence := *receipt.Evidence
	replay := func() *events.Reply {
		return &events.Reply{Answer: slices.Concat(evidence.Append(nil), receipt.Pages[0].Answer)}
	}
	var reply atomic.Pointer[events.Reply]
	reply.Store(replay())
	s.startLiar(func(lie) lie { return func(*past.Request) *events.Reply { return reply.Load() } })

	// A client that has seen the new term refuses it while the head is fresh, and any client after that.
	stateDir := t.TempDir()
	_, err := s.Client(client.Config{StateDir: stateDir}).Get(t.Context(), "B")
	rig.Must(t, err)
	whileFresh := func() time.Time { return evidence.Head.Issued }
	s.expectFailure(client.Config{Mirror: "liar", StateDir: stateDir, Now: whileFresh}, client.ErrRolledBack, s.getAt(lost, "A"))
	afterwards := func() time.Time { return receipt.Evidence.Head.Expires }
	s.expectFailure(client.Config{Mirror: "liar", Now: afterwards}, client.ErrExpired, s.getAt(lost, "A"))

	// Nor does the new term's own lineage help.
	evidence.Lineage = s.expectAt(0, "A").Receipt.Evidence.Lineage
	reply.Store(replay())
	s.expectFailure(onlyLiar, client.ErrForged, s.getAt(lost, "A"))
}

func TestAFalseRefusalOrOfferIsNotBelieved(t *testing.T) {
	s := start(t)
	first := s.write("A=1")
	late := s.expectAt(s.write("A=2"), "A=2").Receipt.Basis.Bytes()
	s.startLiar(func(lie) lie {
		return func(request *past.Request) *events.Reply {
			if request.Kind == past.Start {
				return &events.Reply{Answer: late}
			}
			return &events.Reply{Status: events.Gone, Answer: late}
		}
	})
	s.User = s.Client(client.Config{})
	s.expectAt(first, "A=1")
	s.User = s.Client(client.Config{})
	s.expectHistory("A", client.HistoryOptions{}, "A A=1 A=2")
}

func TestAPastAnswerLeavesTheLatestEpochSeenAlone(t *testing.T) {
	s := start(t)
	epoch := s.write("A=1")
	stateDir := t.TempDir()
	reader := s.Client(client.Config{StateDir: stateDir})
	r, err := reader.At(events.AtEpoch(epoch)).Get(t.Context(), "A")
	rig.Must(t, errors.Join(err, s.historyAfter(0, "A")(reader), reader.Close()))
	if !r.Past || r.Until.Before(r.Issued) || len(filesIn(t, stateDir, "*")) > 0 {
		t.Errorf("the result is %+v, and the client kept %v", r, filesIn(t, stateDir, "*"))
	}
}
