package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/vouch/vouch/internal/bench"
)

// A schedule says which tick is due when. Every process of a run works it out alike, so a
// tick needs to carry only its number.
type schedule struct {
	Symbols   int
	PerSecond int
	Ticks     int
	Start     time.Time
}

func (s schedule) due(tick int) time.Time {
	return s.Start.Add(time.Duration(tick) * time.Second / time.Duration(s.PerSecond))
}

// symbol returns a tick's symbol, which is drawn evenly from all of them.
func (s schedule) symbol(tick int) string {
	return bench.Key(rand.New(rand.NewPCG(uint64(tick), 1)).IntN(s.Symbols))
}

// tickValue returns a tick's value, which is its number in as many digits as any other value has bytes.
func tickValue(tick int) string { return fmt.Sprintf("%0*d", bench.ValueSize, tick) }

// tickOf returns the number in a tick's value. It reports false for a symbol's first value.
func tickOf(value []byte) (tick int, ok bool) {
	tick, err := strconv.Atoi(string(value))
	return tick, err == nil
}

// symbolsPerWatcher is the length of a watchlist.
const symbolsPerWatcher = 20

// watchlist returns the symbols of one watcher.
func (s schedule) watchlist(watcher int) []string {
	order := rand.New(rand.NewPCG(uint64(watcher), 2)).Perm(s.Symbols)
	symbols := make([]string, min(symbolsPerWatcher, s.Symbols))
	for i := range symbols {
		symbols[i] = bench.Key(order[i])
	}
	return symbols
}

// A feedReport is what a feed did.
type feedReport struct {
	// Stored lists the ticks that are in an epoch. Each other tick was merged: a later one
	// of its symbol came in the same epoch.
	Stored []int
	// Behind is how long after it was due the last tick was acknowledged.
	Behind time.Duration
}

// A watchReport is what all the watchers of a run saw.
type watchReport struct {
	Seen [][]int // the ticks of each watcher, in order
	// DelaysMs has the time from when each of those ticks was due until a watcher had it.
	DelaysMs []float64
	// QueuedMs sums the parts of those delays that passed before the tick's batch began.
	QueuedMs     float64
	Lapses, Gaps int
}

// missed counts the stored ticks that a watcher of their symbol did not see. With
// everything set, each watcher watches all symbols.
func (s schedule) missed(stored []int, seen [][]int, everything bool) (count int) {
	bySymbol := make(map[string][]int)
	for _, tick := range stored {
		bySymbol[s.symbol(tick)] = append(bySymbol[s.symbol(tick)], tick)
	}
	for watcher, ticks := range seen {
		wanted := stored
		if !everything {
			wanted = nil
			for _, symbol := range s.watchlist(watcher) {
				wanted = append(wanted, bySymbol[symbol]...)
			}
		}
		has := make(map[int]bool, len(ticks))
		for _, tick := range ticks {
			has[tick] = true
		}
		for _, tick := range wanted {
			if !has[tick] {
				count++
			}
		}
	}
	return count
}
