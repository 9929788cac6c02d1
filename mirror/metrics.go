package mirror

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/events"
)

type metrics struct {
	queries                      [events.Invalid + 1]prometheus.Counter
	dropped, mismatches, resyncs prometheus.Counter
	latency, build               prometheus.Histogram
}

// metricsFactory makes metrics that have the mirror's prefix and labels.
func (m *generation) metricsFactory() promauto.Factory {
	return metricsFactory(m.config.Metrics, m.dictionary, m.config.Name)
}

func (m *generation) newMetrics() *metrics {
	f := m.metricsFactory()
	served := func(name, help string, value func(*version) float64) {
		f.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if v := m.versions.newest(); v != nil {
				return value(v)
			}
			return 0
		})
	}
	served("epoch", "The newest epoch being served.", func(v *version) float64 { return float64(v.basis.Epoch) })
	served("keys", "Keys in the dictionary.", func(v *version) float64 { return float64(v.tree.Len()) })
	served("lag_seconds", "Age of the newest epoch being served.", func(v *version) float64 { return m.config.Now().Sub(v.basis.Issued).Seconds() })
	f.NewGaugeFunc(prometheus.GaugeOpts{Name: "unverified_epochs", Help: "How far recomputing the accumulations trails the log."}, func() float64 {
		var trail float64
		if good := m.verified.Load(); good != nil {
			trail -= float64(good.Basis.Epoch)
		}
		if applied := m.applied.Load(); applied != nil {
			trail += float64(applied.Basis.Epoch)
		}
		return max(trail, 0)
	})
	f.NewGaugeFunc(prometheus.GaugeOpts{Name: "ready", Help: "1 while keeping up with the log and serving an unexpired epoch."}, func() float64 {
		if m.ready() != nil {
			return 0
		}
		return 1
	})
	counted := func(name, help string, value func() uint64) {
		f.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	counted("messages_skipped_total", "Messages read in the stream that the publisher had not signed.", m.stream.Skipped)
	counted("cache_hits_total", "Witnesses found in the cache.", func() uint64 {
		hits, _ := m.prover.Stats()
		return hits
	})
	counted("cache_misses_total", "Witnesses that had to be computed.", func() uint64 {
		_, misses := m.prover.Stats()
		return misses
	})

	queries := f.NewCounterVec(prometheus.CounterOpts{Name: "queries_total", Help: "Queries, by outcome."}, []string{"outcome"})
	all := &metrics{
		dropped:    queries.WithLabelValues("dropped"),
		mismatches: f.NewCounter(prometheus.CounterOpts{Name: "root_mismatches_total", Help: "Accumulations or sent witnesses that did not give the signed root."}),
		resyncs:    f.NewCounter(prometheus.CounterOpts{Name: "resyncs_total", Help: "Starts from a snapshot in the stream."}),
		latency: f.NewHistogram(prometheus.HistogramOpts{Name: "query_seconds", Help: "Time to reply to a query, not counting any wait for its epoch.",
			Buckets: prometheus.ExponentialBuckets(0.00005, 3, 11)}),
		build: f.NewHistogram(prometheus.HistogramOpts{Name: "build_seconds", Help: "Time to recompute the changed accumulations.",
			Buckets: prometheus.ExponentialBuckets(0.001, 3, 11)}),
	}
	for status := range all.queries {
		all.queries[status] = queries.WithLabelValues(events.ReplyStatus(status).String())
	}
	return all
}
