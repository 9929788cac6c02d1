package parallel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Ranges cuts [0, n) into ranges of grain indices, the last perhaps fewer, and
// calls work on each. A single range runs on the caller's goroutine, so small
// batches pay nothing.
func Ranges(n, grain int, work func(start, end int)) {
	var next atomic.Int64
	drain := func() {
		for {
			start := int(next.Add(1)-1) * grain
			if start >= n {
				return
			}
			work(start, min(start+grain, n))
		}
	}
	var others sync.WaitGroup
	if n > grain {
		for range min(runtime.GOMAXPROCS(0), (n+grain-1)/grain) - 1 {
			others.Go(drain)
		}
	}
	drain()
	others.Wait()
}

// Each calls work on every index of [0, n).
func Each(n int, work func(i int)) {
	Ranges(n, 1, func(i, _ int) { work(i) })
}

// Grain returns a grain for Ranges that gives every core a share of n. It is
// a multiple of unit, and at most limit, which must be one too.
func Grain(n, unit, limit int) int {
	round := unit * runtime.GOMAXPROCS(0)
	return min(limit, unit*max(1, (n+round-1)/round))
}
