package failover_test

import (
	"context"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// A leader that keeps one snapshot leaves such a stream if it stops just after trimming.
func TestAStandbyAcceptsAStreamThatHoldsOnlyASnapshot(t *testing.T) {
	for name, missedWrites := range map[string]int{"its own state": 0, "a later state": 2} {
		t.Run(name, func(t *testing.T) {
			w := scenario.New(t)
			leader := w.Publisher(publisher.Config{ValidFor: time.Hour})
			w.PutNewKeys(2)
			config := publisher.Config{Dir: w.StandbyDir(), Standby: true, ValidFor: time.Hour}
			standby := w.Publisher(config)
			rig.Eventually(t, scenario.MetricReaches(standby.Run, float64(w.Epoch), "vouch_publisher_epoch"))
			standby.Stop()
			w.PutNewKeys(missedWrites)
			leader.Stop()

			follower := w.Log().Follow(nil)
			_ = follower.Run(t.Context(), eventlog.Handler{
				Advanced: func(*eventlog.State, *events.Record) error { return nil },
				Waiting:  func(error) error { return context.Canceled },
			})
			w.ReplaceStream(follower.State().Snapshot(w.Signer))

			// Being ready, it would take over once the leader's silence had lasted.
			standby = w.Publisher(config)
			if got := standby.Metric("vouch_publisher_epoch"); got != float64(w.Epoch) {
				t.Errorf("the standby is at epoch %v, want %d", got, w.Epoch)
			}
		})
	}
}
