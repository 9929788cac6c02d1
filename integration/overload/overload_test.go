package overload_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// first returns the first part of a write of that size, from a new sender.
func first(w *scenario.Scenario, sender byte, size int) *events.WritePart {
	key, err := events.ParseSigningKey(w.WriterKey)
	rig.Must(w.T, err)
	now := time.Now()
	return &events.WritePart{Chunk: []byte{0}, WriteHeader: events.WriteHeader{
		Sender: events.Sender{Writer: key.Public(), ID: [16]byte{sender}}, Sequence: 1, Created: now, Deadline: now.Add(5 * time.Minute), Size: size}}
}

func seal(w *scenario.Scenario, part *events.WritePart) []byte {
	key, err := events.ParseSigningKey(w.WriterKey)
	rig.Must(w.T, err)
	return w.Signer.SealWritePart(part, key)
}

func send(w *scenario.Scenario, data []byte) *events.Ack {
	w.T.Helper()
	msg, err := w.JetStream.Conn().Request(w.Signer.Subject(events.SubjectWrite), data, rig.Patience)
	rig.Must(w.T, err)
	ack, err := w.Signer.OpenAck(msg.Data)
	rig.Must(w.T, err)
	return ack
}

func TestUnsignedAndUnfinishedWritesAreBounded(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{})

	forged := seal(w, first(w, 0, events.MaxWrite))
	forged[len(forged)-1] ^= 1
	for range 100 {
		rig.Must(t, w.JetStream.Conn().PublishRequest(w.Signer.Subject(events.SubjectWrite), "nowhere", forged))
	}
	rig.Eventually(t, scenario.MetricReaches(p.Run, 100, "vouch_publisher_writes_total", "junk"))

	// The publisher drops an upload that pauses, so after a stall the second write may be the one held.
	rig.Eventually(t, func() error {
		responses := map[events.WriteStatus]int{}
		for _, sender := range []byte{1, 2} {
			responses[send(w, seal(w, first(w, sender, events.MaxWrite))).Status]++
		}
		if responses[events.Continue] != 1 || responses[events.WriteBusy] != 1 {
			return fmt.Errorf("two writes at the limit were answered %v, want one taken in and one busy", responses)
		}
		return nil
	})
	w.PutNewKeys(1)
}

func TestAWriteOutsideItsTimeChangesNothing(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	body, err := (&events.Write{Changes: []events.Change{{Key: "late", Value: []byte("x")}}}).Encode()
	rig.Must(t, err)
	for offset, want := range map[time.Duration]events.WriteStatus{-30 * time.Second: events.Expired, -time.Hour: events.Unknown, time.Hour: events.Unknown} {
		part := first(w, 1, len(body))
		part.Chunk, part.BodyHash, part.Deadline = body, w.Signer.BodyHash(body), time.Now().Add(offset)
		if ack := send(w, seal(w, part)); ack.Status != want {
			t.Errorf("a deadline %v from now: %+v", offset, ack.Outcome)
		}
	}
	part := first(w, 1, len(body))
	part.Chunk = body
	if send(w, seal(w, part)).Status != events.Malformed {
		t.Error("a body that does not match its hash was not refused")
	}
	w.CheckLogComplete()
}

func TestARefusalIsNotOverturnedByListingTheKey(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	stranger := events.NewSigningKey(nil)
	body, err := (&events.Write{Changes: []events.Change{{Key: "refused", Value: []byte("x")}}}).Encode()
	rig.Must(t, err)
	part := first(w, 1, len(body))
	part.Writer, part.Chunk, part.BodyHash = stranger.Public(), body, w.Signer.BodyHash(body)
	part.Created = time.Now().Add(time.Second) // its clock is fast
	captured := w.Signer.SealWritePart(part, stranger)
	refused := func() error {
		if ack := send(w, captured); ack.Status != events.Refused {
			return fmt.Errorf("the write is %v", ack.Status)
		}
		return nil
	}
	rig.Eventually(t, refused)

	owner := w.Client(client.Config{WriterKey: rig.ReadFile(t, w.Dir, publisher.KeyFile)})
	_, err = owner.Write(t.Context(), client.Write{Writers: []events.Writer{{Key: stranger.Public(), Name: "new"}}})
	rig.Must(t, err)
	rig.Must(t, refused())
	w.User = w.Client(client.Config{WriterKey: stranger.File()})
	w.PutNewKeys(1)
	w.CheckLogComplete()
}

func TestFastWritersAreSlowedNotDropped(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{Interval: 50 * time.Millisecond})
	var writers sync.WaitGroup
	for i := range 300 {
		key := fmt.Sprint("key", i)
		w.Want[key] = "2"
		writers.Go(func() {
			for n := range 3 {
				if _, err := w.User.Put(t.Context(), key, fmt.Append(nil, n)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	w.CheckLogComplete()
}

// newAsker returns a function that sends a query without waiting, and the inbox for all the replies.
func newAsker(t *testing.T, conn *nats.Conn, subject string) (ask func(*events.Query), replies *nats.Subscription) {
	replies, err := conn.SubscribeSync(conn.NewInbox())
	rig.Must(t, err)
	return func(query *events.Query) {
		rig.Must(t, conn.PublishRequest(subject, replies.Subject, query.Encode()))
	}, replies
}

func TestAnOverloadedMirrorSaysBusy(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	m := w.Mirror(mirror.Config{})
	ask, replies := newAsker(t, w.Conn(), w.Signer.Subject(events.SubjectQuery))

	// Queries for an epoch that never comes stay put, so the bound can be met exactly.
	const bound = 16 << 10
	query := events.Query{Least: events.Stamp{Term: 1 << 50}, Wait: events.MaxWait}
	for i := range bound + 1 {
		query.Keys = []string{fmt.Sprint("key", i)}
		ask(&query)
	}
	msg, err := replies.NextMsg(rig.Patience)
	rig.Must(t, err)
	if reply, err := events.ParseReply(msg.Data); err != nil || reply.Status != events.Busy {
		t.Errorf("the query past the bound got %+v, %v", reply, err)
	}
	w.PutNewKeys(1)
	w.CheckServed(m)
	if busy := m.Metric("vouch_mirror_queries_total", "busy"); busy != 1 {
		t.Errorf("%v queries were turned away, want 1", busy)
	}
}

func TestCopiesOfAWaitingQueryAreProvenOnceAndEachAnswered(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	m := w.Mirror(mirror.Config{})
	ask, replies := newAsker(t, w.Conn(), w.Signer.Subject(events.SubjectQuery))

	const copies = 3
	query := events.Query{Least: events.Stamp{Term: 1 << 50}, Wait: 2 * time.Second}
	query.Keys = []string{"key"}
	for range copies {
		ask(&query)
	}
	for range copies {
		_, err := replies.NextMsg(rig.Patience)
		rig.Must(t, err)
	}
	m.Stop()
	if proven := m.Metric("vouch_mirror_queries_total", "answered"); proven != 1 {
		t.Errorf("the query was proven %v times", proven)
	}
}

func TestAQueryWhoseAskerHasHungUpIsDropped(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	m := w.Mirror(mirror.Config{})
	ctx, hangUp := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer hangUp()
	m.Gateway().ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, http.MethodGet, "/v1/watch?key=A&seen=99.99", nil))
	rig.Eventually(t, scenario.MetricReaches(m.Run, 1, "vouch_mirror_queries_total", "dropped"))
}

func TestDangerousReplySubjectsGetNoReply(t *testing.T) {
	w := scenario.New(t)
	p, m, conn := w.Publisher(publisher.Config{ValidFor: time.Hour}), w.Mirror(mirror.Config{}), w.Conn()
	before := w.Stream().CachedInfo().State.Msgs
	query, write := (&events.Query{Health: true}).Encode(), seal(w, first(w, 1, 10))
	subjects := []string{w.Signer.Subject(events.SubjectEpoch), "$KV.bucket.key", strings.Repeat("x", 4000)}
	for _, reply := range subjects {
		rig.Must(t, conn.PublishRequest(w.Signer.Subject(events.SubjectQuery), reply, query))
		rig.Must(t, conn.PublishRequest(w.Signer.Subject(events.SubjectWrite), reply, write))
	}
	rig.Eventually(t, scenario.MetricReaches(m.Run, float64(len(subjects)), "vouch_mirror_queries_total", "dropped"))
	rig.Eventually(t, scenario.MetricReaches(p.Run, float64(len(subjects)), "vouch_publisher_writes_total", "junk"))
	if after := w.Stream().CachedInfo().State.Msgs; after != before {
		t.Errorf("the stream went from %d to %d messages", before, after)
	}
}

func TestRolesRedialAConnectionThatClosedForGood(t *testing.T) {
	w := scenario.New(t)
	conns := []*nats.Conn{w.Conn(), w.Conn(), w.Conn()}
	w.Publisher(publisher.Config{Conn: conns[0]})
	m := w.Mirror(mirror.Config{Conn: conns[1]})
	w.User = w.Client(client.Config{Conn: conns[2]})
	w.PutNewKeys(1)
	for _, conn := range conns {
		conn.Close()
	}
	w.PutNewKeys(1)
	w.CheckServed(m)
}
