package pipeline

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var truth = state{"AAPL": "191.24", "MSFT": "402.56", "IBM": "163.55"}

func shift(by time.Duration) func(*events.Basis) {
	return func(b *events.Basis) { b.Issued, b.Expires = b.Issued.Add(by), b.Expires.Add(by) }
}

func cheaper(f *proof.Proof) { f.Entries[0].Value = []byte("1.24") }

// Each lie is told about AAPL, whose genuine answer it is given.
var lies = []struct {
	name  string
	alone error
	tell  func(s *system, genuine []byte) lie
}{
	{"an altered value", client.ErrForged, func(s *system, genuine []byte) lie { return replay(s.edit(genuine, cheaper)) }},
	{"an answer to another question", client.ErrForged, func(s *system, _ []byte) lie { return replay(s.capture("MSFT")) }},
	{"an absence from the gap before", client.ErrForged, func(s *system, _ []byte) lie { return replay(s.capture("AA")) }},
	{"an extra entry", client.ErrForged, func(s *system, _ []byte) lie { return replay(s.capture("AAPL", "MSFT")) }},
	{"steps dropped, repeated and swapped", client.ErrForged, func(s *system, genuine []byte) lie {
		return replay(
			s.edit(genuine, func(f *proof.Proof) { f.Levels = f.Levels[1:] }),
			s.edit(genuine, func(f *proof.Proof) { f.Levels = slices.Insert(f.Levels, 0, f.Levels[0]) }),
			s.edit(genuine, func(f *proof.Proof) { f.Levels[0], f.Levels[1] = f.Levels[1], f.Levels[0] }))
	}},
	{"each byte changed in turn", client.ErrForged, func(_ *system, genuine []byte) (l lie) {
		for i := range genuine {
			altered := bytes.Clone(genuine)
			altered[i] ^= 1 << (i % 8)
			l = append(l, replay(altered)...)
		}
		return l
	}},
	{"an empty message", client.ErrForged, func(*system, []byte) lie { return raw(nil) }},
	{"an empty answer", client.ErrForged, func(*system, []byte) lie { return replay(nil) }},
	{"a flood of junk", client.ErrForged, func(*system, []byte) lie {
		return raw(slices.Repeat([][]byte{bytes.Repeat([]byte{0xdd}, 200)}, 3000)...)
	}},
	{"a borrowed name", client.ErrForged, func(s *system, genuine []byte) lie {
		return raw((&events.Reply{Mirror: "m1", Answer: s.edit(genuine, cheaper)}).Encode())
	}},
	{"a frozen answer", client.ErrExpired, func(s *system, genuine []byte) lie { return replay(s.resign(genuine, shift(-2*time.Hour))) }},
	{"an answer from the future", client.ErrExpired, func(s *system, genuine []byte) lie { return replay(s.resign(genuine, shift(time.Hour))) }},
	{"no responders", client.ErrUnreachable, func(*system, []byte) lie { return lie{{Header: nats.Header{"Status": {"503"}}}} }},
	{"busy", client.ErrUnreachable, func(*system, []byte) lie { return raw((&events.Reply{Mirror: "liar", Status: events.Busy}).Encode()) }},
	{"gone", client.ErrUnreachable, func(*system, []byte) lie { return raw((&events.Reply{Mirror: "liar", Status: events.Gone}).Encode()) }},
	{"silence", client.ErrUnreachable, func(*system, []byte) lie { return nil }},
}

func TestALiarAloneGivesTheRightErrorAndBesideAnHonestMirrorTheTruth(t *testing.T) {
	t.Parallel()
	for _, l := range lies {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			s := startQuiet(t)
			s.put(truth)
			st := s.newStage()
			st.setLie(l.tell(s, s.capture("AAPL")))

			st.honest.Store(true)
			if r := proves(t, st.Client(client.Config{}), state{"AAPL": truth["AAPL"]}).Results[0]; r.Mirror != "m1" || st.lies.Load() == 0 {
				t.Fatalf("after %d lies the answer is %+v", st.lies.Load(), r)
			}
			st.honest.Store(false)
			if errors.Is(l.alone, client.ErrUnreachable) {
				_, err := st.Client(client.Config{Timeout: 200 * time.Millisecond}).Get(t.Context(), "AAPL")
				wantError(t, err, l.alone)
			} else {
				wantError(t, st.getImpatiently(client.Config{}, "AAPL"), l.alone)
			}
		})
	}
}

func TestAnEarlierEpochThanSeenIsRefused(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"AAPL": "old"})
	old := s.capture("AAPL")
	s.put(truth)
	s.get("AAPL")
	st, config := s.newStage(), client.Config{StateDir: t.TempDir()}
	c := st.Client(config)
	proves(t, c, truth)

	st.setLie(replay(old))
	wantError(t, st.getImpatiently(config, "AAPL"), client.ErrRolledBack)
	st.honest.Store(true)
	proves(t, c, state{"AAPL": truth["AAPL"]})
}

func TestAForkIsReportedWithBothBasesEvenBesideAnHonestMirror(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(truth)
	genuine, st := s.capture("AAPL"), s.newStage()
	c := st.Client(client.Config{})
	proves(t, c, truth)
	twin := s.resign(genuine, func(b *events.Basis) { b.Log[0] ^= 1 })
	st.setLie(replay(twin))
	st.honest.Store(true)

	_, err := c.Get(t.Context(), "AAPL")
	var fork *client.ForkError
	if !errors.As(err, &fork) || !errors.Is(err, client.ErrForged) || !bytes.HasPrefix(genuine, fork.Seen.Bytes()) || !bytes.HasPrefix(twin, fork.Offered.Bytes()) {
		t.Fatalf("got %v", err)
	}
	var yielded []error
	for _, err := range c.Watch(t.Context(), "AAPL") {
		yielded = append(yielded, err)
		if len(yielded) > 1 {
			break
		}
	}
	if len(yielded) != 1 || !errors.As(yielded[0], &fork) {
		t.Fatalf("a watch yields %v, want it to end with the fork", yielded)
	}
}

func TestAnswersExpireOnceThePublisherStops(t *testing.T) {
	t.Parallel()
	s := start(t, publisher.InitConfig{}, publisher.Config{ValidFor: 500 * time.Millisecond})
	s.put(truth)
	s.get("AAPL")
	s.publisher.Stop()
	c := s.Client(client.Config{Timeout: 200 * time.Millisecond})
	rig.Eventually(t, func() error {
		if r, err := c.Get(t.Context(), "AAPL"); !errors.Is(err, client.ErrExpired) || r.Value != nil {
			return errors.Join(errors.New("the answer has not expired"), err)
		}
		return nil
	})
}

func TestALiarUnderAMirrorsNameDoesNotShutThatMirrorOut(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(truth)
	forged := (&events.Reply{Mirror: "m1", Answer: s.edit(s.capture("AAPL"), cheaper)}).Encode()
	conn := s.Conn()
	sub, err := conn.Subscribe(s.Signer.Subject(events.SubjectQuery+".m1"), func(msg *nats.Msg) { _ = msg.Respond(forged) })
	rig.Must(t, errors.Join(err, conn.Flush()))
	c := s.Client(client.Config{Mirror: "m1"})
	for lies := int64(0); lies < 30; lies, _ = sub.Delivered() {
		proves(t, c, state{"AAPL": truth["AAPL"]})
	}
}
