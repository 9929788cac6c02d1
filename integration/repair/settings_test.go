package repair_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestAPublisherAppendsNothingToAStreamWithUnfitSettings(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := scenarioAt(t, start(t, ""))
		for setting, change := range map[string]func(*jetstream.StreamConfig){
			"max_age":              func(c *jetstream.StreamConfig) { c.MaxAge = time.Hour },
			"max_msgs must":        func(c *jetstream.StreamConfig) { c.MaxMsgs = 5 },
			"max_msgs_per_subject": func(c *jetstream.StreamConfig) { c.MaxMsgsPerSubject = 5 },
			"discard":              func(c *jetstream.StreamConfig) { c.MaxBytes = 1 << 20 },
			"retention":            func(c *jetstream.StreamConfig) { c.Retention = jetstream.InterestPolicy },
			"storage":              func(c *jetstream.StreamConfig) { c.Storage = jetstream.MemoryStorage },
			"no_ack":               func(c *jetstream.StreamConfig) { c.NoAck = true },
			"deny_purge":           func(c *jetstream.StreamConfig) { c.DenyPurge = true },
		} {
			config := operatorsStream(w)
			change(&config)
			createStream(w, config)
			p := w.StartPublisher(publisher.Config{})
			rig.Eventually(t, scenario.FailsWith(setting, p.Ready))
			p.Stop()
			if last := w.Stream().CachedInfo().State.LastSeq; last != 0 {
				t.Errorf("despite %s, it appended %d messages", setting, last)
			}
			rig.Must(t, w.JetStream.DeleteStream(t.Context(), config.Name))
		}
	})
}

func TestAnUnfitEditHoldsThePublisherUpUntilItIsUndone(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := scenarioAt(t, start(t, ""))
		p := w.Publisher(publisher.Config{})
		w.PutNewKeys(5)
		fit := w.Stream().CachedInfo().Config
		unfit := fit
		unfit.MaxMsgs = 3
		_, err := w.JetStream.UpdateStream(t.Context(), unfit)
		rig.Must(t, err)

		rig.Eventually(t, scenario.FailsWith("max_msgs must", p.Ready))
		_, err = w.Log().Audit(t.Context(), nil)
		if err == nil || errors.Is(err, eventlog.ErrUnsound) || !strings.Contains(err.Error(), "max_msgs must") {
			t.Errorf("the audit says %v", err)
		}
		_, err = w.JetStream.UpdateStream(t.Context(), fit)
		rig.Must(t, err)
		w.PutNewKeys(1)
		w.CheckLogComplete()
	})
}

func TestAByteLimitOnAnOperatorsStreamDropsNoOldMessages(t *testing.T) {
	w := scenario.New(t)
	createStream(w, operatorsStream(w))
	w.Publisher(publisher.Config{Retention: eventlog.Retention{MaxBytes: 1 << 20}})
	if config := w.Stream().CachedInfo().Config; config.Discard != jetstream.DiscardNew || config.MaxBytes != 1<<20 {
		t.Errorf("the stream discards %v at %d bytes", config.Discard, config.MaxBytes)
	}
}
