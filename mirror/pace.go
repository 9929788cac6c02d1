package mirror

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/vouch/vouch/events/eventlog"
)

// A demand says how much queries need a later epoch than the one being served.
type demand int

const (
	demandNone   demand = iota // nobody has asked anything lately
	demandSteady               // queries are coming, and the epoch being served will do for now
	demandUrgent               // a query is waiting for a later epoch, and will not wait long
)

// steadyPeriod is the time from one served epoch to the next under steady demand. Every
// new epoch makes the cached witnesses useless, and costs each polling watcher a proof.
const steadyPeriod = 200 * time.Millisecond

// rest returns how long to pause after a rebuild that took the time cost. Epochs may come
// every few milliseconds, and under a live feed a rebuild of each would take the processor
// from the pushes to watchers.
func rest(d demand, cost, validity time.Duration) time.Duration {
	var pause time.Duration
	switch d {
	case demandUrgent:
		pause = min(cost, steadyPeriod)
	case demandSteady:
		pause = max(steadyPeriod-cost, cost)
	case demandNone:
		pause = max(steadyPeriod-cost, 8*cost)
	}
	// Freshness comes first. A claim's validity is negative, and it gets no pause.
	return max(min(pause, validity/10, time.Second), 0)
}

// A backlog tells a live feed from writes that come now and then, or in a short run. It
// grows with each epoch, and shrinks by one in each steadyPeriod.
type backlog struct {
	epochs float64
	at     time.Time
}

// A feed is live while the backlog is over liveBacklog.
const (
	liveBacklog = 64
	maxBacklog  = 100
)

// The heavier a feed is, the fewer and larger its epochs are. So an epoch counts once more
// for each bytesPerCount in it, up to maxCount, which keeps a few large writes from being a feed.
const (
	bytesPerCount = 8 << 10
	maxCount      = 8
)

// add counts an epoch of the given size, and reports whether the feed is live.
func (b *backlog) add(now time.Time, bytes int) bool {
	count := min(1+bytes/bytesPerCount, maxCount)
	left := max(b.epochs-float64(now.Sub(b.at))/float64(steadyPeriod), 0)
	b.epochs = min(left+float64(count), maxBacklog)
	b.at = now
	return b.epochs > liveBacklog
}

// A pacer passes states to some slow work, always the newest, with rests in between.
type pacer struct {
	demand func() demand
	next   atomic.Pointer[eventlog.State] // nil if the work has had the newest
	woken  chan struct{}
}

func newPacer(demand func() demand) *pacer {
	return &pacer{demand: demand, woken: make(chan struct{}, 1)}
}

// offer replaces the state that is waiting for the work, if there is one.
func (p *pacer) offer(state *eventlog.State) {
	if p.next.Swap(state) == nil {
		signal(p.woken)
	}
}

// run returns when ctx ends or the work fails. A signal on demandRose ends a rest early
// if the demand then calls for it.
func (p *pacer) run(ctx context.Context, demandRose <-chan struct{}, work func(*eventlog.State) error) {
	var finished time.Time
	var cost, validity time.Duration
	for ctx.Err() == nil {
		var rested <-chan time.Time
		if p.next.Load() != nil {
			left := rest(p.demand(), cost, validity) - time.Since(finished)
			if left <= 0 {
				state := p.next.Swap(nil)
				began := time.Now()
				if work(state) != nil {
					return
				}
				finished = time.Now()
				cost = finished.Sub(began)
				validity = state.Basis.Expires.Sub(state.Basis.Issued)
				continue
			}
			rested = time.After(left)
		}
		select {
		case <-ctx.Done():
		case <-p.woken:
		case <-demandRose:
		case <-rested:
		}
	}
}

// signal wakes whoever waits on a channel with room for one, and never blocks.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
