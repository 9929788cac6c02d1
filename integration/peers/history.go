package main

import (
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bench"
)

// Two mirrors follow one market, and only one keeps history. The market runs for a while, and
// then nine times as long again. Reads are timed after each run, while the market stands still.

var history = section{group: "history", title: "history: 1,000 ticks a second", measure: (*measurer).history, figures: []figure{
	{name: "history_cpu_ratio", what: "a mirror's processor time with history, over that without", most: 1.2},
	{name: "history_bytes_per_change", what: "on disk, beyond key and value", most: 200},
	{name: "history_changes_per_epoch", what: "fewer would cost more bytes each"},
	{name: "history_day_gb", what: "on disk for 6.5 hours, with keys and values"},
	{name: "history_at_vs_get", what: "a read of a random past moment, over one of the present with no cached witness", most: 3},
	{name: "history_at_growth", what: "that ratio with ten times the history, over the first", most: 1.5},
	{name: "history_at_ms", what: "the read of the past, with ten times the history"},
	{name: "history_get_ms", what: "the read of the present"},
	{name: "history_hour_s", what: "to prove every change of one key, for each hour of the market"},
}}

const keeperName = "keeper"

// A historyRun is a deployment whose market can be run several times.
type historyRun struct {
	*measurer
	*deployment
	servers      [3]*child // the publisher, the plain mirror, and the one that keeps history
	random       *rand.Rand
	began, ended time.Time // of the latest run
}

// A marketCost is what one run of the market has taken.
type marketCost struct {
	plainCPU, keeperCPU time.Duration
	epochs, changes     float64
	bytes, payload      float64 // on disk; and of the changes' keys and values
}

func (m *measurer) history(ctx context.Context) (r results, err error) {
	err = m.withDeployment(ctx, func(ctx context.Context, d *deployment) (err error) {
		h := &historyRun{measurer: m, deployment: d, random: rand.New(rand.NewPCG(1, 2))}
		for i, server := range []role{{}, {Mirror: "plain"}, {Mirror: keeperName, History: true}} {
			if h.servers[i], err = d.start(ctx, server); err != nil {
				return err
			}
		}
		// All reads go to one mirror, so that the present and the past are read from the same.
		if d.client, err = d.newClient(keeperName); err != nil {
			return err
		}
		if _, err := d.client.Write(ctx, asWrite(bench.NewWorkload(m.usual).Writes(m.usual))); err != nil {
			return err
		}
		r, err = h.measureAll(ctx, m.marketTime/4)
		return err
	})
	return r, err
}

func (h *historyRun) measureAll(ctx context.Context, firstRun time.Duration) (results, error) {
	if _, err := h.runMarket(ctx, firstRun); err != nil {
		return nil, err
	}
	firstAt, firstGet, err := h.timeReads(ctx)
	if err != nil {
		return nil, err
	}
	cost, err := h.runMarket(ctx, 9*firstRun)
	if err != nil {
		return nil, err
	}
	at, get, err := h.timeReads(ctx)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	_, err = h.client.LookupHistory(ctx, bench.Key(h.usual/2), client.HistoryOptions{After: events.AtTime(h.began), Until: events.AtTime(h.ended)})
	const tradingDay = 6*time.Hour + 30*time.Minute
	return results{
		"history_cpu_ratio":         cost.keeperCPU.Seconds() / cost.plainCPU.Seconds(),
		"history_bytes_per_change":  (cost.bytes - cost.payload) / cost.changes,
		"history_changes_per_epoch": cost.changes / cost.epochs,
		"history_day_gb":            cost.bytes / cost.changes * 1000 * tradingDay.Seconds() / 1e9,
		"history_at_vs_get":         at / get,
		"history_at_growth":         (at / get) / (firstAt / firstGet),
		"history_at_ms":             at,
		"history_get_ms":            get,
		"history_hour_s":            time.Since(began).Seconds() / h.ended.Sub(h.began).Hours(),
	}, err
}

func (h *historyRun) runMarket(ctx context.Context, lasts time.Duration) (cost marketCost, err error) {
	load := marketLoad{perSecond: 1000, lasts: lasts}
	run := &marketRun{schedule: schedule{Symbols: h.usual, PerSecond: load.perSecond, Ticks: int(lasts.Seconds() * float64(load.perSecond))}}
	bytesBefore, err := h.historyBytes(ctx)
	if err != nil {
		return cost, err
	}
	var usages [3][3]usage // by sample, then by server
	sample := func(i int) (err error) {
		for j, server := range h.servers {
			if usages[i][j], err = server.usage(); err != nil {
				return err
			}
		}
		return nil
	}
	if err := h.runUsers(ctx, h.deployment, load, run, sample); err != nil {
		return cost, err
	}
	before, after := usages[0], usages[2]
	h.began = before[0].At
	h.ended = after[0].At
	cost.plainCPU = after[1].CPU - before[1].CPU
	cost.keeperCPU = after[2].CPU - before[2].CPU
	cost.changes = float64(len(run.fed.Stored))
	for _, tick := range run.fed.Stored {
		cost.payload += float64(len(run.schedule.symbol(tick)) + len(tickValue(tick)))
	}
	end, usageErr := h.servers[0].usage()
	cost.epochs = end.Stages["build"].Count - before[0].Stages["build"].Count
	bytesAfter, err := h.historyBytes(ctx)
	cost.bytes = bytesAfter - bytesBefore
	return cost, errors.Join(usageErr, err)
}

// historyBytes returns the size of the files, once they hold all the epochs so far.
func (h *historyRun) historyBytes(ctx context.Context) (size float64, err error) {
	if _, err := h.client.At(events.AtTime(time.Now())).Lookup(ctx, bench.Key(0)); err != nil {
		return 0, err
	}
	err = filepath.WalkDir(historyDir(h.dir, keeperName), func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			size += float64(info.Size())
		}
		return err
	})
	return size, err
}

func historyDir(dir, mirror string) string { return filepath.Join(dir, "history-"+mirror) }

// timeReads returns the medians, in milliseconds, of reads that take turns. A mirror keeps no
// witness of the past. For the present, a write to the key makes all of its witnesses new.
func (h *historyRun) timeReads(ctx context.Context) (at, get float64, err error) {
	var ats, gets []float64
	timed := func(times *[]float64, read func(context.Context, string) (client.Result, error), key string) error {
		began := time.Now()
		_, err := read(ctx, key)
		*times = append(*times, 1e3*time.Since(began).Seconds())
		return err
	}
	for range 15 * h.rounds {
		key := h.random.IntN(h.usual)
		_, writeErr := h.client.Put(ctx, bench.Key(key), []byte("new"))
		// A read of a distant key waits until the mirror serves the write.
		_, waitErr := h.client.Get(ctx, bench.Key((key+h.usual/2)%h.usual))
		getErr := timed(&gets, h.client.Get, bench.Key(key))
		atErr := timed(&ats, h.client.At(h.randomMoment()).Get, bench.Key(h.random.IntN(h.usual)))
		if err := errors.Join(writeErr, waitErr, getErr, atErr); err != nil {
			return 0, 0, err
		}
	}
	return bench.Quantile(ats, 0.5), bench.Quantile(gets, 0.5), nil
}

// randomMoment returns one of the latest run.
func (h *historyRun) randomMoment() events.Moment {
	return events.AtTime(h.began.Add(time.Duration(h.random.Int64N(int64(h.ended.Sub(h.began))))))
}
