package rootmetrics

import (
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/roots"
)

// Register adds gauges of the newest delegation that a holder has.
func Register(f promauto.Factory, holder *roots.Holder, now func() time.Time) {
	gauge := func(name, help string, withoutRoot float64, value func(*events.Delegation) float64) {
		f.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if root := holder.Root(); root != nil {
				return value(root.Newest())
			}
			return withoutRoot
		})
	}
	gauge("generation", "The generation that the newest delegation names; 0 without a root.", 0,
		func(d *events.Delegation) float64 { return float64(d.Generation) })
	gauge("delegation_left_seconds", "Time until the newest delegation expires; infinite without a root.", math.Inf(1),
		func(d *events.Delegation) float64 { return d.Expires.Sub(now()).Seconds() })
	gauge("delegation_renewal_due", "1 once less than a third of the newest delegation's life is left.", 0,
		func(d *events.Delegation) float64 {
			if d.RenewalDue(now()) {
				return 1
			}
			return 0
		})
}
