package pipeline

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// costlyForgery answers the range of all keys, under a genuine basis. It passes every
// cheap check, and takes one exponentiation for each entry to refute. Forgeries with
// different serial numbers share no work.
func (s *system) costlyForgery(genuine []byte, entries, serial int) []byte {
	params := s.Signer.Params
	f := &proof.Proof{Levels: [][]proof.Step{{{Count: entries}}}}
	key := ""
	for i := range entries {
		e := proof.Entry{Key: key, Shown: i > 0, Updated: int64(serial), Nonce: make([]byte, params.Suite.NonceSize())}
		if i < entries-1 {
			e.Next = fmt.Sprintf("%04d", i)
		}
		e.Nonce[0] = 1
		for {
			if _, err := params.Suite.Build(params.EntryDigest(&e), e.Nonce); err == nil {
				break
			}
			e.Nonce[len(e.Nonce)-1]++
		}
		f.Entries = append(f.Entries, e)
		key = e.Next
	}
	return f.Append(bytes.Clone(genuine[:events.BasisSize]))
}

// fourForgers returns the replies of four mirrors, which send some forgeries each.
func (s *system) fourForgers(entries, each int) (l lie) {
	genuine := s.capture("AAPL")
	for serial := range 4 * each {
		reply := events.Reply{Mirror: fmt.Sprint("forger", serial%4), Answer: s.costlyForgery(genuine, entries, serial)}
		l = append(l, raw(reply.Encode())...)
	}
	return l
}

func TestWithFourForgersAnsweringEveryQueryFirstAnHonestAnswerIsVerifiedInTime(t *testing.T) {
	rig.Slow(t)
	for _, c := range []struct {
		name          string
		suite         string
		content       state
		entries, each int
	}{
		// To refute these in order of arrival takes several times the time-out.
		{"a small answer behind many costly forgeries", "two-universal", truth, proof.MaxKeys + 1, 30},
		{"an answer that costs more than the forgeries", "nonce", tickers(600), 500, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := start(t, publisher.InitConfig{Representatives: c.suite}, quiet)
			s.put(c.content)
			st := s.newStage()
			st.setLie(s.fourForgers(c.entries, c.each))
			st.honest.Store(true)

			answer, err := st.Client(client.Config{Timeout: 20 * time.Second}).LookupRange(t.Context(), client.Range{})
			rig.Must(t, err)
			if !maps.Equal(stateOf(answer.Results), c.content) || answer.Results[0].Mirror != "m1" || st.lies.Load() < 2 {
				t.Fatalf("after %d rounds of lies, %d results came from %s", st.lies.Load(), len(answer.Results), answer.Results[0].Mirror)
			}
		})
	}
}

// The client's clock is read once a reply has passed the cheap checks. That is the moment
// to end the context, without depending on how fast the machine is.
func TestAReadEndsWithItsContextInTheMiddleOfACheck(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(tickers(600))
	s.get("AAAA") // waits until the mirror has the write
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c := s.Client(client.Config{Now: func() time.Time {
		cancel()
		return time.Now()
	}})
	_, err := c.LookupRange(ctx, client.Range{})
	wantError(t, err, context.Canceled)
}

func TestAStaleAnswerWithAFalseProofIsCalledForged(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(truth)
	st := s.newStage()
	st.setLie(replay(s.resign(s.edit(s.capture("AAPL"), cheaper), shift(-2*time.Hour))))
	wantError(t, st.getImpatiently(client.Config{}, "AAPL"), client.ErrForged)
}
