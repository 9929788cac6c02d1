package publisher

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

type metrics struct {
	leading, clockPaused                 prometheus.Gauge
	updates, snapshots, snapshotFailures prometheus.Counter
	expired                              prometheus.Counter
	writes                               *prometheus.CounterVec
	build, journal, append               prometheus.Histogram
}

// metricsFactory makes metrics that have a publisher's prefix and label.
func metricsFactory(registry prometheus.Registerer, d *events.Dictionary) promauto.Factory {
	labels := prometheus.Labels{"dictionary": d.Name()}
	return promauto.With(prometheus.WrapRegistererWithPrefix("vouch_publisher_", prometheus.WrapRegistererWith(labels, registry)))
}

func (p *generation) newMetrics() *metrics {
	f := metricsFactory(p.config.Metrics, p.signer.Dictionary)
	ofState := func(name, help string, value func(*eventlog.State) float64) {
		f.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if state := p.state.Load(); state != nil {
				return value(state)
			}
			return 0
		})
	}
	ofState("epoch", "The newest stored epoch.", func(s *eventlog.State) float64 { return float64(s.Basis.Epoch) })
	ofState("term", "The term of the newest stored epoch.", func(s *eventlog.State) float64 { return float64(s.Basis.Term) })
	ofState("keys", "Keys in the dictionary.", func(s *eventlog.State) float64 { return float64(s.Tree.Len()) })
	ofState("keys_with_ttl", "Keys that have a time to live.", func(s *eventlog.State) float64 { return float64(s.Deadlines().Len()) })
	ofState("lag_seconds", "Age of the newest stored epoch.", func(s *eventlog.State) float64 { return p.config.Now().Sub(s.Basis.Issued).Seconds() })
	f.NewGaugeFunc(prometheus.GaugeOpts{Name: "ready", Help: "1 while storing epochs or, as a standby, keeping up with them."}, func() float64 {
		if p.readiness.Err() != nil {
			return 0
		}
		return 1
	})
	f.NewCounterFunc(prometheus.CounterOpts{Name: "messages_skipped_total", Help: "Messages read in the stream that the publisher had not signed."},
		func() float64 { return float64(p.stream.Skipped()) })
	f.NewCounterFunc(prometheus.CounterOpts{Name: "repairs_total", Help: "Times that the stream had lost epochs."},
		func() float64 { return float64(p.appender.Repairs()) })
	f.NewGaugeFunc(prometheus.GaugeOpts{Name: "left_out_files", Help: "Files of acknowledged changes that a takeover left out, and that the operator has not cleared."},
		func() float64 { return float64(p.countLeftOut()) })
	ofStage := func(name, help string) prometheus.Histogram {
		return f.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.001, 3, 11)})
	}
	m := &metrics{
		clockPaused:      f.NewGauge(prometheus.GaugeOpts{Name: "clock_paused", Help: "1 while the clock is far ahead of both the publisher's timers and the broker's clock."}),
		leading:          f.NewGauge(prometheus.GaugeOpts{Name: "leading", Help: "1 while leading, 0 while standing by."}),
		updates:          f.NewCounter(prometheus.CounterOpts{Name: "updates_total", Help: "Keys put or deleted, after merging repeats within an epoch."}),
		expired:          f.NewCounter(prometheus.CounterOpts{Name: "expired_total", Help: "Keys deleted because their time to live had passed."}),
		snapshots:        f.NewCounter(prometheus.CounterOpts{Name: "snapshots_total", Help: "Snapshots stored."}),
		snapshotFailures: f.NewCounter(prometheus.CounterOpts{Name: "snapshot_failures_total", Help: "Snapshots that could not be stored."}),
		writes:           f.NewCounterVec(prometheus.CounterOpts{Name: "writes_total", Help: "Responses to writes, and junk on their subject."}, []string{"outcome"}),
		build:            ofStage("build_seconds", "Time to turn a batch of writes into an epoch."),
		journal:          ofStage("journal_seconds", "Time to write and sync an epoch in the journal."),
		append:           ofStage("append_seconds", "Time to append an epoch to the stream."),
	}
	for status := events.Stored; status <= events.Unknown; status++ {
		m.writes.WithLabelValues(status.String())
	}
	m.writes.WithLabelValues("junk")
	return m
}
