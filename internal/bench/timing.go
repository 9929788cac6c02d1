package bench

import (
	"context"
	"math"
	"runtime"
	"slices"
	"time"
)

// A Trial runs one round of some operation, and returns the seconds that each took.
// It does not time its own preparations.
type Trial func() (seconds float64, err error)

// Time returns the seconds per operation of work, which does that many.
func Time(operations int, work func() error) (float64, error) {
	began := time.Now()
	err := work()
	// A coarse clock can read zero, and figures get divided by one another.
	return max(time.Since(began), 1).Seconds() / float64(operations), err
}

// Each returns a trial that calls operation with 0 to n-1.
func Each(n int, operation func(i int) error) Trial {
	return func() (float64, error) {
		return Time(n, func() error {
			for i := range n {
				if err := operation(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
}

// A Plan says how many rounds to run: at least Least, and more up to Most for as
// long as the Budget lasts.
type Plan struct {
	Least, Most int
	Budget      time.Duration
}

// includes reports whether to run a round. Round 0 is the one that does not count.
func (p Plan) includes(round int, elapsed time.Duration) bool {
	if round <= max(p.Least, 1) {
		return true
	}
	return round <= p.Most && elapsed < p.Budget
}

// Medians lets the trials take turns, so that a busy period of the machine affects
// them all, and returns each one's median. A first round builds tables and fills pools,
// and does not count.
func (p Plan) Medians(ctx context.Context, trials ...Trial) ([]float64, error) {
	samples := make([][]float64, len(trials))
	began := time.Now()
	for round := 0; p.includes(round, time.Since(began)); round++ {
		for i, trial := range trials {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			seconds, err := trial()
			if err != nil {
				return nil, err
			}
			if round > 0 {
				samples[i] = append(samples[i], seconds)
			}
		}
	}
	medians := make([]float64, len(trials))
	for i := range medians {
		medians[i] = Quantile(samples[i], 0.5)
	}
	return medians, nil
}

// Quantile returns the q-quantile of one or more samples, interpolating between the
// two nearest.
func Quantile(samples []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	whole, part := math.Modf(q * float64(len(sorted)-1))
	below := sorted[int(whole)]
	above := sorted[min(int(whole)+1, len(sorted)-1)]
	return below + part*(above-below)
}

// OneCore confines the whole process to one core until restore is called.
func OneCore() (restore func()) {
	before := runtime.GOMAXPROCS(1)
	return func() { runtime.GOMAXPROCS(before) }
}
