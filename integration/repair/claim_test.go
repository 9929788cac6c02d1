package repair_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// A steppedStandby follows and claims only when the test says so.
type steppedStandby struct {
	w        *scenario.Scenario
	follower *eventlog.Follower
	appender *eventlog.Appender
}

func newSteppedStandby(w *scenario.Scenario, options eventlog.JetStreamOptions) steppedStandby {
	journal, err := eventlog.OpenStore(filepath.Join(w.T.TempDir(), "journal.db"), w.Signer.Dictionary, eventlog.StoreOptions{Create: true})
	rig.Must(w.T, err)
	w.T.Cleanup(func() { rig.Must(w.T, journal.Close()) })
	stream := eventlog.NewStreamAt(bus.NewLink(w.Conn()), w.Signer.Dictionary, options)
	appender := eventlog.NewAppender(stream, w.Signer, journal, eventlog.Retention{}, slog.New(slog.DiscardHandler))
	return steppedStandby{w, stream.Follow(nil), appender}
}

// follow returns the records that it reads until it believes that it has caught up.
func follow(t testing.TB, follower *eventlog.Follower) (records []*events.Record) {
	t.Helper()
	caughtUp := errors.New("caught up")
	rig.Eventually(t, func() error {
		err := follower.Run(t.Context(), eventlog.Handler{
			Advanced: func(_ *eventlog.State, r *events.Record) error {
				records = append(records, r)
				return nil
			},
			Waiting: func(fault error) error {
				if fault != nil {
					return fault
				}
				return caughtUp
			},
		})
		if errors.Is(err, caughtUp) {
			return nil
		}
		return err
	})
	return records
}

func (s steppedStandby) claim() error {
	previous := &s.follower.State().Basis
	now := time.Now()
	basis := events.Basis{Stamp: events.Stamp{Term: 2, Epoch: previous.Epoch + 1}, Issued: now, Expires: now.Add(-time.Second)}
	return s.appender.Claim(s.w.T.Context(), s.follower, s.w.Signer.SignEpoch(previous, basis, []byte("never applied")))
}

func TestALaggingCopyOfTheStreamCannotHideAWriteFromAClaim(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := scenarioAt(t, start(t, ""))
		stream := createStream(w, operatorsStream(w))
		// This copy answers direct gets for the stream, and never gets any epoch.
		createStream(w, jetstream.StreamConfig{
			Name: "COPY", AllowDirect: true, MirrorDirect: true,
			Mirror: &jetstream.StreamSource{Name: w.Signer.Stream(), FilterSubject: w.Signer.Subject(events.SubjectSnapshot)},
		})
		p := w.Publisher(publisher.Config{ValidFor: time.Hour})
		w.PutNewKeys(1)
		standby := newSteppedStandby(w, eventlog.JetStreamOptions{})
		follow(t, standby.follower)
		w.PutNewKeys(1)
		p.Stop()
		rig.Eventually(t, scenario.FailsWith("message not found", func() error {
			_, err := stream.GetLastMsgForSubject(t.Context(), w.Signer.Subject(events.SubjectEpoch))
			return err
		}))

		for range 20 { // The broker picks at random who answers a direct get.
			if standby.claim() == nil {
				t.Fatal("the claim left out an acknowledged write")
			}
		}
		follow(t, standby.follower)
		rig.Eventually(t, standby.claim)
	})
}

func TestAConsumerOnALaggingReplicaCannotHideAWriteFromAClaim(t *testing.T) {
	w := scenario.New(t)
	// The relay passes requests on to JetStream. While it lags, it has new consumers
	// start past the end, so that they say that nothing is waiting.
	var lags atomic.Bool
	relay := w.Conn()
	_, err := relay.Subscribe("relay.>", func(request *nats.Msg) {
		var fields map[string]any
		if lags.Load() && strings.Contains(request.Subject, "CONSUMER.CREATE") && json.Unmarshal(request.Data, &fields) == nil {
			fields["config"].(map[string]any)["opt_start_seq"] = 1000
			request.Data, _ = json.Marshal(fields) // It was JSON a moment ago.
		}
		_ = relay.PublishRequest(fmt.Sprint("$JS.API", strings.TrimPrefix(request.Subject, "relay")), request.Reply, request.Data)
	})
	rig.Must(t, errors.Join(err, relay.Flush()))

	p := w.Publisher(publisher.Config{ValidFor: time.Hour})
	w.PutNewKeys(1)
	standby := newSteppedStandby(w, eventlog.JetStreamOptions{APIPrefix: "relay"})
	follow(t, standby.follower)
	w.PutNewKeys(1)
	p.Stop()

	lags.Store(true)
	if read := follow(t, standby.follower); len(read) > 0 {
		t.Fatal("the consumer does not lag")
	}
	if standby.claim() == nil {
		t.Fatal("the claim left out an acknowledged write")
	}
	lags.Store(false)
	follow(t, standby.follower)
	rig.Eventually(t, standby.claim)
}
