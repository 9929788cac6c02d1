package main

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/internal/bus"
)

// In the market's sections the broker, the publisher, the mirror, the feed and the watchers
// are five processes. Ticks are due on a fixed schedule, and a delay counts from then.

var marketDelay = section{group: "market", title: "a market: 1,000 ticks a second, 100 watchers of 20 symbols", measure: (*measurer).marketDelay, figures: []figure{
	{name: "market_delay_vs_kv", what: "our median delay over NATS KV's", most: 20},
	{name: "market_median_ms", what: "from when a tick is due until a watcher has verified it"},
	{name: "market_p99_ms", what: "the 99th percentile of that"},
	{name: "market_kv_median_ms", what: "until a KV watcher has it"},
	{name: "market_kv_p99_ms", what: "the 99th percentile of that"},
	{name: "market_faults", what: "lapses, gaps, and stored ticks that a watcher missed", none: true},
	{name: "market_stage_queue_ms", what: "the mean delay by stages: until the tick's batch begins"},
	{name: "market_stage_build_ms", what: "computing the epoch"},
	{name: "market_stage_journal_ms", what: "syncing it in the journal"},
	{name: "market_stage_append_ms", what: "appending it to the stream"},
	{name: "market_stage_rest_ms", what: "the rest: signing, the mirror, the push and its check", mayBeZero: true},
}}

var marketCrowd = section{group: "market", title: "the same market, 1,000 watchers", measure: (*measurer).marketCrowd, figures: []figure{
	{name: "crowd_watchers_cores", what: "the mirror's processor time, less that with no watcher", most: 0.5, mayBeZero: true},
	{name: "crowd_mirror_cores", what: "the mirror's in all"},
	{name: "crowd_median_ms", what: "the delay"},
	{name: "crowd_p99_ms", what: "its 99th percentile"},
	{name: "crowd_faults", what: "lapses, gaps and missed ticks", none: true},
}}

var marketGets = section{group: "market", title: "the same market, 100 watchers, and 64 gets at a time", measure: (*measurer).marketGets, figures: []figure{
	{name: "gets_faults", what: "lapses, gaps and missed ticks", none: true},
	{name: "gets_per_s", what: "verified reads"},
	{name: "gets_median_ms", what: "the watchers' delay"},
	{name: "gets_p99_ms", what: "its 99th percentile"},
}}

var marketFlood = section{group: "market", title: "10,000 ticks a second, one watcher of everything", measure: (*measurer).marketFlood, figures: []figure{
	{name: "flood_median_ms", what: "the delay", most: 500},
	{name: "flood_p99_ms", what: "its 99th percentile"},
	{name: "flood_behind_ms", what: "from when the last tick is due to its acknowledgement"},
	{name: "flood_faults", what: "lapses, gaps and missed ticks", none: true},
	{name: "flood_merged_percent", what: "ticks that a later one replaced within an epoch", mayBeZero: true},
	{name: "flood_publisher_growth", what: "the publisher's peak memory at the end over that halfway"},
	{name: "flood_mirror_growth", what: "the mirror's"},
	{name: "flood_mirror_mb", what: "the mirror's peak memory"},
}}

// A marketLoad is what one run puts on the system.
type marketLoad struct {
	perSecond  int
	lasts      time.Duration
	watchers   int
	everything bool
	gets       bool
	kv         bool // the feed and the watchers use NATS KV instead
}

// A marketRun is what came of one.
type marketRun struct {
	schedule schedule
	fed      feedReport
	watched  watchReport
	gets     float64
	faults   float64
	// The servers' usage at the start, halfway, and at the end of the feed.
	publisher, mirror [3]usage
}

func (r *marketRun) delayMs(quantile float64) float64 {
	return bench.Quantile(r.watched.DelaysMs, quantile)
}

func (r *marketRun) mirrorCores() float64 {
	return (r.mirror[2].CPU - r.mirror[0].CPU).Seconds() / r.mirror[2].At.Sub(r.mirror[0].At).Seconds()
}

// stageMs returns the mean time of one of the publisher's stages.
func (r *marketRun) stageMs(stage string) float64 {
	before := r.publisher[0].Stages[stage]
	after := r.publisher[2].Stages[stage]
	return 1e3 * (after.Seconds - before.Seconds) / (after.Count - before.Count)
}

func (m *measurer) usualMarket() marketLoad {
	return marketLoad{perSecond: 1000, lasts: m.marketTime, watchers: m.watchers}
}

func (m *measurer) marketDelay(ctx context.Context) (results, error) {
	load := m.usualMarket()
	ours, err := m.runMarket(ctx, load)
	if err != nil {
		return nil, err
	}
	load.kv = true
	theirs, err := m.runMarket(ctx, load)
	if err != nil {
		return nil, err
	}
	r := results{
		"market_delay_vs_kv":      ours.delayMs(0.5) / theirs.delayMs(0.5),
		"market_median_ms":        ours.delayMs(0.5),
		"market_p99_ms":           ours.delayMs(0.99),
		"market_kv_median_ms":     theirs.delayMs(0.5),
		"market_kv_p99_ms":        theirs.delayMs(0.99),
		"market_faults":           ours.faults,
		"market_stage_queue_ms":   ours.watched.QueuedMs / float64(len(ours.watched.DelaysMs)),
		"market_stage_build_ms":   ours.stageMs("build"),
		"market_stage_journal_ms": ours.stageMs("journal"),
		"market_stage_append_ms":  ours.stageMs("append"),
	}
	var rest float64
	for _, delay := range ours.watched.DelaysMs {
		rest += delay / float64(len(ours.watched.DelaysMs))
	}
	for _, stage := range []string{"queue", "build", "journal", "append"} {
		rest -= r["market_stage_"+stage+"_ms"]
	}
	r["market_stage_rest_ms"] = rest
	return r, nil
}

func (m *measurer) marketCrowd(ctx context.Context) (results, error) {
	load := m.usualMarket()
	load.watchers = 0
	alone, err := m.runMarket(ctx, load)
	if err != nil {
		return nil, err
	}
	load.watchers = 10 * m.watchers
	crowd, err := m.runMarket(ctx, load)
	if err != nil {
		return nil, err
	}
	return results{
		"crowd_watchers_cores": crowd.mirrorCores() - alone.mirrorCores(),
		"crowd_mirror_cores":   crowd.mirrorCores(),
		"crowd_median_ms":      crowd.delayMs(0.5),
		"crowd_p99_ms":         crowd.delayMs(0.99),
		"crowd_faults":         crowd.faults,
	}, nil
}

func (m *measurer) marketGets(ctx context.Context) (results, error) {
	load := m.usualMarket()
	load.gets = true
	r, err := m.runMarket(ctx, load)
	if err != nil {
		return nil, err
	}
	return results{"gets_faults": r.faults, "gets_per_s": r.gets, "gets_median_ms": r.delayMs(0.5), "gets_p99_ms": r.delayMs(0.99)}, nil
}

func (m *measurer) marketFlood(ctx context.Context) (results, error) {
	r, err := m.runMarket(ctx, marketLoad{perSecond: 10_000, lasts: 3 * m.marketTime, watchers: 1, everything: true})
	if err != nil {
		return nil, err
	}
	return results{
		"flood_median_ms":        r.delayMs(0.5),
		"flood_p99_ms":           r.delayMs(0.99),
		"flood_behind_ms":        1e3 * r.fed.Behind.Seconds(),
		"flood_faults":           r.faults,
		"flood_merged_percent":   100 * (1 - float64(len(r.fed.Stored))/float64(r.schedule.Ticks)),
		"flood_publisher_growth": r.publisher[2].Peak / r.publisher[1].Peak,
		"flood_mirror_growth":    r.mirror[2].Peak / r.mirror[1].Peak,
		"flood_mirror_mb":        r.mirror[2].Peak / 1e6,
	}, nil
}

func (m *measurer) runMarket(ctx context.Context, load marketLoad) (*marketRun, error) {
	r := &marketRun{schedule: schedule{Symbols: m.usual, PerSecond: load.perSecond, Ticks: int(load.lasts.Seconds() * float64(load.perSecond))}}
	err := m.withDeployment(ctx, func(ctx context.Context, d *deployment) error {
		sample := func(int) error { return nil }
		if !load.kv {
			var err error
			if sample, err = m.startServers(ctx, d, r); err != nil {
				return err
			}
		}
		return m.runUsers(ctx, d, load, r, sample)
	})
	if err == nil && load.watchers > 0 && len(r.watched.DelaysMs) == 0 {
		err = errors.New("no watcher saw any tick")
	}
	missed := r.schedule.missed(r.fed.Stored, r.watched.Seen, load.everything)
	r.faults = float64(r.watched.Lapses + r.watched.Gaps + missed)
	return r, err
}

// startServers starts a publisher and a mirror with all the symbols. The function that it
// returns notes their usage in r.
func (m *measurer) startServers(ctx context.Context, d *deployment, r *marketRun) (sample func(i int) error, err error) {
	publisher, err := d.start(ctx, role{})
	if err != nil {
		return nil, err
	}
	if _, err := d.client.Write(ctx, asWrite(bench.NewWorkload(m.usual).Writes(m.usual))); err != nil {
		return nil, err
	}
	mirror, err := d.start(ctx, role{Mirror: "market"})
	if err != nil {
		return nil, err
	}
	_, err = d.client.Get(ctx, bench.Key(0))
	return func(i int) error {
		var publisherErr, mirrorErr error
		r.publisher[i], publisherErr = publisher.usage()
		r.mirror[i], mirrorErr = mirror.usage()
		return errors.Join(publisherErr, mirrorErr)
	}, err
}

func (m *measurer) runUsers(ctx context.Context, d *deployment, load marketLoad, r *marketRun, sample func(i int) error) error {
	type participant struct {
		kind   userKind
		report any
	}
	// The feed comes first, so that the others are asked for their reports only after it has ended.
	participants := []participant{{feeder, &r.fed}, {watchers, &r.watched}}
	if load.kv {
		participants = []participant{{kvFeeder, &r.fed}, {kvWatcher, &r.watched}}
	}
	if load.gets {
		participants = append(participants, participant{getter, &r.gets})
	}
	var children []*child
	for _, p := range participants {
		c, err := d.start(ctx, role{User: &user{Kind: p.kind, Schedule: r.schedule, Watchers: load.watchers, Everything: load.everything}})
		if err != nil {
			return err
		}
		children = append(children, c)
	}
	start := time.Now().Add(m.roundTime / 4)
	for _, c := range children {
		if err := json.NewEncoder(c.in).Encode(start); err != nil {
			return err
		}
	}
	for i := range 3 {
		bus.Sleep(ctx, time.Until(start.Add(time.Duration(i)*load.lasts/2)))
		if err := sample(i); err != nil {
			return err
		}
	}
	for i, c := range children {
		if err := errors.Join(json.NewEncoder(c.in).Encode(time.Now()), c.reports.Decode(participants[i].report)); err != nil {
			return err
		}
		if i == 0 {
			bus.Sleep(ctx, m.marketDrain) // for the last ticks to reach the watchers
		}
	}
	return nil
}
