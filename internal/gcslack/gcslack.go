package gcslack

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/vouch/vouch/internal/bus"
)

const (
	defaultPercent = 100
	leastPercent   = 5
	// leastSlack keeps a small heap from being collected more often than by default.
	leastSlack = 32 << 20
	// slackPerScanned is how many bytes of slack each byte that holds pointers earns. A
	// tree of small entries has a quarter or more of such bytes, and keeps the default.
	slackPerScanned = 4
	// mostFree is how much freed memory the process keeps at the least slack. The runtime
	// returns it only slowly, and seldom finds a large buffer's room in it.
	mostFree = 64 << 20
)

// percent returns the setting, as for GOGC, for a heap with that many live bytes, of
// which scanned must be searched for pointers.
func percent(live, scanned uint64) int {
	slack := max(leastSlack, slackPerScanned*scanned)
	if slack >= live {
		return defaultPercent
	}
	return max(int(100*slack/live), leastPercent)
}

// Run adjusts the collector until ctx ends. It does nothing if the user has set GOGC.
func Run(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}, {Name: "/memory/classes/heap/free:bytes"}}
	current := defaultPercent
	defer debug.SetGCPercent(defaultPercent)
	for bus.Sleep(ctx, 50*time.Millisecond) {
		metrics.Read(samples)
		// Setting it stops the world for a moment, so a repeat is left out.
		if wanted := percent(samples[0].Value.Uint64(), samples[1].Value.Uint64()); wanted != current {
			debug.SetGCPercent(wanted)
			current = wanted
		}
		if current == leastPercent && samples[2].Value.Uint64() > mostFree {
			debug.FreeOSMemory()
		}
	}
}
