package push

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/internal/changes"
)

type metrics struct {
	requests      map[changes.PushKind]prometheus.Counter // by the kind of their last push
	pushes, bytes prometheus.Counter
	delay         prometheus.Histogram
}

func newMetrics(f promauto.Factory, h *Hub) *metrics {
	gauge := func(name, help string, value func() int) {
		f.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			h.mu.Lock()
			defer h.mu.Unlock()
			return float64(value())
		})
	}
	gauge("watchers", "Watchers' requests being served.", func() int { return len(h.watchers.all) })
	gauge("held_statement_epochs", "Recent epochs whose change statements are held.", func() int { return len(h.history.steps) })
	gauge("held_statement_bytes", "Memory that the held change statements take, roughly.", func() int { return h.history.bytes })

	requests := f.NewCounterVec(prometheus.CounterOpts{Name: "watch_requests_total", Help: "Watchers' requests, by how they ended."}, []string{"outcome"})
	return &metrics{
		requests: map[changes.PushKind]prometheus.Counter{
			changes.PushEnd:    requests.WithLabelValues("served"),
			changes.PushBusy:   requests.WithLabelValues("busy"),
			changes.PushUnable: requests.WithLabelValues("unable"),
		},
		pushes: f.NewCounter(prometheus.CounterOpts{Name: "pushes_total", Help: "Change proofs pushed to watchers."}),
		bytes:  f.NewCounter(prometheus.CounterOpts{Name: "push_bytes_total", Help: "Bytes of the change proofs pushed to watchers."}),
		delay: f.NewHistogram(prometheus.HistogramOpts{
			Name:    "push_delay_seconds",
			Help:    "Time from an epoch's issue to the push of its proof, for watchers that were caught up.",
			Buckets: prometheus.ExponentialBuckets(0.001, 2, 14),
		}),
	}
}
