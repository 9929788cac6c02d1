package main

import (
	"context"
	"errors"
	"math"
	"runtime"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bench"
)

var millionInPipeline = section{title: "1,000,000 keys through the pipeline", million: true, measure: (*measurer).millionInPipeline, figures: []figure{
	{name: "publisher_bytes_per_key", what: "live heap beyond key, value and the fixed part", most: 250},
	{name: "mirror_bytes_per_key", what: "the same", most: 250},
	{name: "publisher_fixed_mib", what: "live heap with no keys, tables included"},
	{name: "mirror_fixed_mib", what: "the same, with the tables for this size and an empty witness cache"},
	{name: "publisher_live_mib_1m", what: "all live heap"},
	{name: "mirror_live_mib_1m", what: "all live heap"},
	{name: "load_time_1m_over_100k", what: "one write of every key, from sent to acknowledged", most: 12},
	{name: "load_s_1m"},
	{name: "load_s_100k"},
	{name: "load_peak_1m_over_100k", what: "the publisher's peak memory", most: 12},
	{name: "load_peak_mib_1m"},
	{name: "load_peak_mib_100k"},
	{name: "resync_time_1m_over_100k", what: "a new mirror, from started to a verified read", most: 12},
	{name: "resync_s_1m"},
	{name: "resync_s_100k"},
	{name: "resync_peak_1m_over_100k", what: "that mirror's peak memory", most: 12},
	{name: "resync_peak_mib_1m"},
	{name: "resync_peak_mib_100k"},
	{name: "load_epoch_gap_max_s", what: "the longest wait for an epoch in any load; idle ones are 2 s apart", most: validFor.Seconds()},
}}

const mib = 1 << 20

// A loadCost is what it costs to load one size of dictionary.
type loadCost struct {
	load, resync, gap           float64 // seconds
	publisher, mirror           usage
	emptyPublisher, emptyMirror usage
}

// millionInPipeline alternates between the two sizes, with new processes each time.
func (m *measurer) millionInPipeline(ctx context.Context) (results, error) {
	runs := make(map[int][]loadCost)
	var gap float64
	for range m.scaleRounds {
		for _, keys := range []int{m.large, m.huge} {
			var run loadCost
			if err := m.withDeployment(ctx, func(ctx context.Context, d *deployment) error { return m.load(ctx, d, keys, &run) }); err != nil {
				return nil, err
			}
			runs[keys] = append(runs[keys], run)
			gap = max(gap, run.gap)
			runtime.GC()
		}
	}
	median := func(keys int, of func(loadCost) float64) float64 {
		var samples []float64
		for _, run := range runs[keys] {
			samples = append(samples, of(run))
		}
		return bench.Quantile(samples, 0.5)
	}
	r := results{"load_epoch_gap_max_s": gap}
	growth := func(ratio, name string, of func(loadCost) float64) {
		r[name+"_1m"] = median(m.huge, of)
		r[name+"_100k"] = median(m.large, of)
		r[ratio+"_1m_over_100k"] = r[name+"_1m"] / r[name+"_100k"]
	}
	growth("load_time", "load_s", func(run loadCost) float64 { return run.load })
	growth("resync_time", "resync_s", func(run loadCost) float64 { return run.resync })
	growth("load_peak", "load_peak_mib", func(run loadCost) float64 { return run.publisher.Peak / mib })
	growth("resync_peak", "resync_peak_mib", func(run loadCost) float64 { return run.mirror.Peak / mib })

	heap := func(who string, live, fixed float64) {
		r[who+"_live_mib_1m"] = live / mib
		r[who+"_fixed_mib"] = fixed / mib
		r[who+"_bytes_per_key"] = (live-fixed)/float64(m.huge) - bench.KeySize - bench.ValueSize
	}
	tables, err := m.tableGrowth(int(math.Cbrt(float64(m.huge))))
	if err != nil {
		return nil, err
	}
	heap("publisher", median(m.huge, func(run loadCost) float64 { return run.publisher.Live }),
		median(m.huge, func(run loadCost) float64 { return run.emptyPublisher.Live }))
	heap("mirror", median(m.huge, func(run loadCost) float64 { return run.mirror.Live }),
		median(m.huge, func(run loadCost) float64 { return run.emptyMirror.Live })+tables)
	return r, nil
}

// tableGrowth returns the bytes that a mirror's fixed-base tables gain when its groups
// grow from one member to so many. Any more that it builds count against its keys.
func (m *measurer) tableGrowth(members int) (float64, error) {
	group, err := accumulator.NewGroup(m.trapdoor.Group().Modulus(), m.trapdoor.Group().Base())
	if err != nil {
		return 0, err
	}
	defer runtime.KeepAlive(group)
	set := accumulator.NonceSuite().Find(randomDigests(members))
	group.Accumulate([][]accumulator.Representative{set[:1]})
	before := liveHeap()
	group.Accumulate([][]accumulator.Representative{set})
	return max(0, liveHeap()-before), nil
}

// load writes all keys at once to a publisher, and then starts a mirror with no state.
// Each has a process to itself, and runs while the other is idle. The broker and the writer
// are in this process, so their time counts and their memory does not.
func (m *measurer) load(ctx context.Context, d *deployment, keys int, run *loadCost) error {
	longestGap, err := d.watchEpochs()
	if err != nil {
		return err
	}
	publisher, err := d.start(ctx, role{Settle: m.roundTime})
	if err != nil {
		return err
	}
	idle, err := d.start(ctx, role{Mirror: "empty"})
	if err != nil {
		return err
	}
	if run.emptyMirror, err = idle.usage(); err != nil {
		return err
	}
	if err := idle.stop(); err != nil {
		return err
	}
	// A publisher builds its tables for its first write.
	if _, err := d.client.Put(ctx, bench.Key(0), nil); err != nil {
		return err
	}
	if _, err := d.client.Delete(ctx, bench.Key(0)); err != nil {
		return err
	}
	if run.emptyPublisher, err = publisher.usage(); err != nil {
		return err
	}

	writes := bench.NewWorkload(keys).Writes(keys)
	write := asWrite(writes)
	began := time.Now()
	commit, err := d.client.Write(ctx, write)
	if err != nil {
		return err
	}
	run.load = time.Since(began).Seconds()
	run.gap = longestGap(began)
	if commit.Added != keys {
		return errors.New("the load did not add every key")
	}
	if run.publisher, err = publisher.usage(); err != nil {
		return err
	}

	began = time.Now()
	mirror, err := d.start(ctx, role{Mirror: "new", Settle: m.roundTime})
	if err != nil {
		return err
	}
	if err := d.readBack(ctx, writes[0], commit.Epoch); err != nil {
		return err
	}
	run.resync = time.Since(began).Seconds()
	run.mirror, err = mirror.usage()
	return err
}

// watchEpochs notes when each epoch's last message reaches the broker. The function that
// it returns gives the longest wait for one that was still going on at a time, or began
// after it, up to now.
func (d *deployment) watchEpochs() (longestGap func(since time.Time) float64, err error) {
	conn, err := d.dial()
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	arrivals := []time.Time{time.Now()}
	subscription, err := conn.Subscribe(d.dictionary.Subject(events.SubjectEpoch), func(m *nats.Msg) {
		now := time.Now()
		if part, err := d.dictionary.OpenPart(m.Data); err == nil && len(part.Seal) > 0 {
			mu.Lock()
			defer mu.Unlock()
			arrivals = append(arrivals, now)
		}
	})
	if err != nil {
		return nil, err
	}
	return func(since time.Time) (longest float64) {
		mu.Lock()
		defer mu.Unlock()
		ends := append(arrivals[1:len(arrivals):len(arrivals)], time.Now())
		for i, end := range ends {
			if end.After(since) {
				longest = max(longest, end.Sub(arrivals[i]).Seconds())
			}
		}
		return longest
	}, errors.Join(subscription.SetPendingLimits(-1, -1), conn.Flush())
}
