package archive

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/vouch/vouch/events"
)

type metrics struct {
	requests      [events.Invalid + 1]prometheus.Counter
	gaps, damaged prometheus.Counter
	recording     prometheus.Gauge
	latency       prometheus.Histogram

	// damageLog keeps requests from flooding the log.
	damageLog rate.Sometimes
}

func newMetrics(f promauto.Factory, a *Archive) *metrics {
	gauge := func(name, help string, value func(extent) float64) {
		f.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return value(a.extent()) })
	}
	gauge("history_bytes", "Size of the history on disk.", func(e extent) float64 { return float64(e.bytes) })
	gauge("history_oldest_epoch", "The oldest epoch that can be proven.", func(e extent) float64 { return float64(e.oldest.Epoch) })
	gauge("history_oldest_timestamp_seconds", "When the oldest epoch that can be proven was issued; 0 if there is none.", func(e extent) float64 {
		return float64(max(e.oldest.Issued.UnixMilli(), 0)) / 1000
	})
	gauge("history_newest_epoch", "The newest epoch on disk.", func(e extent) float64 { return float64(e.newest.Epoch) })

	m := &metrics{
		gaps:      f.NewCounter(prometheus.CounterOpts{Name: "history_gaps_total", Help: "Runs of epochs that could not be recorded."}),
		damaged:   f.NewCounter(prometheus.CounterOpts{Name: "history_damaged_reads_total", Help: "Requests that met damage in the stored history."}),
		recording: f.NewGauge(prometheus.GaugeOpts{Name: "history_recording", Help: "1 unless writing history has failed."}),
		latency: f.NewHistogram(prometheus.HistogramOpts{Name: "history_request_seconds", Help: "Time to reply to a request for history.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 3, 9)}),
		damageLog: rate.Sometimes{Interval: time.Minute},
	}
	requests := f.NewCounterVec(prometheus.CounterOpts{Name: "history_requests_total", Help: "Requests for history, by outcome."}, []string{"outcome"})
	for status := range m.requests {
		m.requests[status] = requests.WithLabelValues(events.ReplyStatus(status).String())
	}
	return m
}

func (m *metrics) setRecording(isRecording bool) {
	if isRecording {
		m.recording.Set(1)
	} else {
		m.recording.Set(0)
	}
}

// An extent says how much history an archive holds. Its bases are zero if it holds none.
type extent struct {
	bytes          int64
	oldest, newest events.Basis
}

// extent returns how much history the archive holds, of all generations.
func (a *Archive) extent() (e extent) {
	for _, f := range a.loadedFolders() {
		lineage := f.lineage()
		for _, s := range f.list() {
			e.bytes += s.bytes
			if lineage.Keeps(s.first.Stamp) && (e.oldest.Term == 0 || s.first.Before(e.oldest.Stamp)) {
				e.oldest = s.first
			}
			if e.newest.Before(s.last.Stamp) {
				e.newest = s.last
			}
		}
	}
	return e
}
