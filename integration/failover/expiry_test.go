package failover_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// successions are the ways in which another publisher comes to lead. Each stops the leader,
// and returns its successor.
var successions = map[string]func(w *scenario.Scenario, leader rig.Publisher, c publisher.Config) rig.Publisher{
	"a restart": func(w *scenario.Scenario, leader rig.Publisher, c publisher.Config) rig.Publisher {
		leader.Stop()
		return w.Publisher(c)
	},
	"a standby": func(w *scenario.Scenario, leader rig.Publisher, c publisher.Config) rig.Publisher {
		c.Dir = w.StandbyDir()
		c.Standby = true
		standby := w.Publisher(c)
		leader.Stop()
		rig.Eventually(w.T, scenario.MetricReaches(standby.Run, 1, "vouch_publisher_leading"))
		return standby
	},
	"recovery from a snapshot": func(w *scenario.Scenario, leader rig.Publisher, c publisher.Config) rig.Publisher {
		w.Overwrite(1200 << 10)
		rig.Eventually(w.T, scenario.MetricReaches(leader.Run, 1, "vouch_publisher_snapshots_total"))
		leader.Stop()
		c.Dir = w.StandbyDir()
		c.Recover = true
		return w.Publisher(c)
	},
}

func TestDeadlinesAndPrefixesOutliveTheirPublisher(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for name, succeed := range successions {
		t.Run(name, func(t *testing.T) {
			w := scenario.New(t)
			// The lease outlasts the succession, however slow: only the test can bring its end.
			const lease = 4 * time.Minute // a larger step of the clock would pause the publisher
			clock := clockAhead(0)
			config := publisher.Config{ValidFor: 4 * time.Second, Now: clock.now}
			leader := w.Publisher(config)
			_, err := w.User.Write(t.Context(), client.Write{Changes: []client.Change{
				{Key: "lease", TTL: lease},
				{Key: "longer", TTL: time.Hour},
			}})
			rig.Must(t, err)
			vendorKey := addWriter(w, "eu/")

			successor := succeed(w, leader, config)
			vendor := w.Client(client.Config{WriterKey: vendorKey.File()})
			_, err = vendor.Put(t.Context(), "eu/a", nil)
			rig.Must(t, err)
			if _, err := vendor.Delete(t.Context(), "longer"); !errors.Is(err, client.ErrRefused) {
				t.Errorf("a deletion beyond the writer's prefix gave %v", err)
			}
			if got := successor.Metric("vouch_publisher_keys_with_ttl"); got != 2 {
				t.Errorf("%v keys have a deadline", got)
			}

			clock.set(lease)
			rig.Eventually(t, scenario.MetricReaches(successor.Run, 1, "vouch_publisher_expired_total"))
			w.Mirror(mirror.Config{Now: clock.now})
			answer, err := w.Client(client.Config{Now: clock.now}).Lookup(t.Context(), "lease", "longer")
			rig.Must(t, err)
			if answer.Results[0].Present || !answer.Results[1].Present {
				t.Errorf("the keys are %+v", answer.Results)
			}
		})
	}
}

// addWriter lists a new key that is held to a prefix.
func addWriter(w *scenario.Scenario, prefix string) *events.SigningKey {
	key := events.NewSigningKey(nil)
	prefixes, err := events.NewPrefixes(prefix)
	rig.Must(w.T, err)
	owner := w.Client(client.Config{WriterKey: w.Signer.KeyFile()})
	_, err = owner.Write(w.T.Context(), client.Write{Writers: []events.Writer{{Key: key.Public(), Name: "vendor", Prefixes: prefixes}}})
	rig.Must(w.T, err)
	return key
}

func TestAWatchStaysFreshWhileManyKeysExpireAtOnce(t *testing.T) {
	rig.Slow(t)
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	m := w.Mirror(mirror.Config{})
	const keys = 5000
	write := client.Write{KeepUnchanged: true}
	for i := range keys {
		write.Changes = append(write.Changes, client.Change{Key: fmt.Sprint("lease", i)})
	}
	_, err := w.User.Write(t.Context(), write)
	rig.Must(t, err)
	w.Put("stays", "1")

	hasSynced := false
	deleted := 0
	epochs := map[uint64]bool{}
	for event, err := range w.User.WatchEvents(t.Context(), client.WatchOptions{Every: true}) {
		rig.Must(t, err)
		switch {
		case event.Kind == client.Synced && !hasSynced:
			hasSynced = true
			for i := range write.Changes {
				write.Changes[i].TTL = time.Millisecond
			}
			_, err = w.User.Write(t.Context(), write)
			rig.Must(t, err)
		case event.Kind == client.Gap, hasSynced && event.Present:
			t.Fatalf("the watch gave %+v", event)
		case event.Kind == client.Changed && !event.Present:
			deleted++
			epochs[event.Epoch] = true
		}
		if deleted == keys {
			break
		}
	}
	if len(epochs) < 5 {
		t.Errorf("the keys went in %d epochs", len(epochs))
	}
	w.CheckServed(m)
	w.CheckLogComplete()
}
