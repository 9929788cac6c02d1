package repair_test

import (
	"context"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// startRelay copies the log of the domain "hub" to the broker at an address.
func startRelay(t *testing.T, w *scenario.Scenario, address string) (relay *eventlog.Relay, stop func()) {
	relay, err := eventlog.NewRelay(eventlog.RelayConfig{
		Conn: dial(t, address), Trust: w.Trust, Source: eventlog.JetStreamOptions{Domain: "hub"},
		Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
	})
	rig.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := relay.Run(ctx); err != nil {
			t.Error(err)
		}
	}()
	stop = func() {
		cancel()
		<-ended
	}
	t.Cleanup(stop)
	return relay, stop
}

func TestARelayFollowsASourceThatWasRolledBackAndHasGrownAgain(t *testing.T) {
	rig.Slow(t)
	leafPort := freeAddress(t)
	w := scenario.NewWithBrokerConfig(t, fmt.Sprintf("jetstream { domain: hub }\nleafnodes { listen: %q, no_advertise: true }", leafPort))
	uplink := startProxy(t, leafPort, linkQuality{})
	edge := startEmbedded(t, fmt.Sprintf("jetstream { domain: edge }\nleafnodes { remotes: [{url: \"nats://%s\"}] }", uplink.address))
	config := publisher.Config{ValidFor: time.Hour}
	p := w.Publisher(config)
	w.PutNewKeys(2)
	w.StopBroker()
	backup := scenario.CopyDir(t, w.BrokerConfig.Dir)
	w.StartBroker()
	for range 10 { // so that the same sequences will hold other messages
		w.Append(w.Signer.Subject("log.epoch"), []byte("junk"))
	}
	w.PutNewKeys(1)
	startRelay(t, w, edge)
	m := w.Mirror(mirror.Config{Conn: dial(t, edge)})
	w.CheckServed(m)

	p.Stop()
	uplink.down.Store(true)
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()
	w.Publisher(config)
	w.PutNewKeys(15)
	uplink.down.Store(false)
	w.CheckServed(m)
}

func TestARelayNeverReplacesTheLogItself(t *testing.T) {
	w := scenario.NewWithBrokerConfig(t, "jetstream { domain: hub }")
	p := w.Publisher(publisher.Config{})
	w.PutNewKeys(1)
	p.Stop() // so that nothing would restore the stream
	relay, stop := startRelay(t, w, w.URL)
	rig.Eventually(t, scenario.FailsWith("this broker's own stream", relay.Ready))
	stop()
	w.CheckLogComplete()
}
