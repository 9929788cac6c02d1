package repair_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// Most cases scale the limits down with the snapshots. A WebSocket frame may hold eight payloads.
func TestAResyncFinishesOnAnyLinkThatMakesProgress(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name      string
		config    string
		snapshot  int
		quality   linkQuality
		webSocket bool
	}{
		{name: "1 Mbit per second", snapshot: 1_100_000, quality: linkQuality{bitsPerSecond: 1e6}},
		{name: "WebSocket", config: "max_payload: 64KB", snapshot: 4e6, quality: linkQuality{bitsPerSecond: 50e6}, webSocket: true},
		{name: "low max_pending", config: "max_payload: 64KB\nmax_pending: 512KB", snapshot: 4e6, quality: linkQuality{bitsPerSecond: 16e6}},
		{name: "full size", config: "max_pending: 8MB", snapshot: 12e6, quality: linkQuality{bitsPerSecond: 16e6}, webSocket: true},
		{name: "a link that keeps breaking", snapshot: 3e6, quality: linkQuality{breaksAfter: 1_200_000}},
	} {
		t.Run(c.name, func(t *testing.T) {
			onBothBrokers(t, func(t *testing.T, start brokerKind) {
				config := c.config
				scheme := "nats://"
				var target string
				if c.webSocket {
					scheme = "ws://"
					target = freeAddress(t)
					config += fmt.Sprintf("\nwebsocket { listen: %q, no_tls: true }", target)
				}
				w := scenarioAt(t, start(t, config))
				if !c.webSocket {
					target = w.URL
				}
				storeOnlyASnapshot(w, c.snapshot)

				m := w.StartMirror(mirror.Config{Conn: dial(t, scheme+startProxy(t, target, c.quality).address)})
				rig.Eventually(t, scenario.MetricReaches(m.Run, float64(len(w.Want)), "vouch_mirror_keys"))
				w.PutNewKeys(1)
				rig.Eventually(t, scenario.MetricReaches(m.Run, float64(w.Epoch), "vouch_mirror_epoch"))
			})
		})
	}
}

// storeOnlyASnapshot starts a publisher whose stream holds one snapshot of about that size.
func storeOnlyASnapshot(w *scenario.Scenario, bytes int) {
	p := w.Publisher(publisher.Config{ValidFor: time.Hour, Retention: eventlog.Retention{Snapshots: 1}})
	putLargeValues(w, bytes)
	rig.Eventually(w.T, func() error {
		if p.Metric("vouch_publisher_snapshots_total") > 0 {
			return nil
		}
		w.Overwrite(50 << 10)
		return fmt.Errorf("there is no snapshot after epoch %d", w.Epoch)
	})
}

func TestAMirrorReadsPastAMessageLargerThanItsWindow(t *testing.T) {
	w := scenario.NewWithBrokerConfig(t, "max_payload: 4MB")
	w.Publisher(publisher.Config{})
	w.Append(w.Signer.Subject("log.epoch"), make([]byte, 3<<20))
	w.PutNewKeys(1)
	w.CheckLogComplete()
}
