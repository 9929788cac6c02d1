package main

import (
	"math"
	"slices"
)

// A sample is one timed run.
type sample struct {
	fixed       bool // whether the secret was the fixed one
	nanoseconds float64
}

// leakThreshold is the size of t beyond which two classes count as different.
// Chance takes one test that far about once in 150,000 times.
const leakThreshold = 4.5

// minClassSize is the fewest samples of each class for which t is close enough
// to a normal variable.
const minClassSize = 30

// crops are the shares of the fastest samples that are tested. Interrupts and
// other programs add a long tail of slow runs, which would hide a small leak.
var crops = []float64{1, 0.99, 0.95, 0.9, 0.75, 0.5, 0.25, 0.1}

// moments accumulates a mean and a variance by Welford's method, which stays
// precise when the spread is far smaller than the mean.
type moments struct {
	count, mean, squaredDeviations float64
}

func (m *moments) add(x float64) {
	m.count++
	deviation := x - m.mean
	m.mean += deviation / m.count
	m.squaredDeviations += deviation * (x - m.mean)
}

func (m *moments) varianceOfMean() float64 { return m.squaredDeviations / (m.count - 1) / m.count }

// welch returns the difference of two means, in units of its standard error.
func welch(a, b moments) float64 {
	if a.mean == b.mean {
		return 0
	}
	return (a.mean - b.mean) / math.Sqrt(a.varianceOfMean()+b.varianceOfMean())
}

// largestT returns the greatest size of Welch's t over all the crops. It reports
// false if there are too few samples for any test.
func largestT(samples []sample) (t float64, tested bool) {
	times := make([]float64, len(samples))
	for i, s := range samples {
		times[i] = s.nanoseconds
	}
	slices.Sort(times)
	for _, share := range crops {
		kept := int(share * float64(len(times)))
		if kept == 0 {
			continue
		}
		// One limit serves both classes, so that cropping cannot tell them apart.
		limit := times[kept-1]
		var fixed, random moments
		for _, s := range samples {
			switch {
			case s.nanoseconds > limit:
			case s.fixed:
				fixed.add(s.nanoseconds)
			default:
				random.add(s.nanoseconds)
			}
		}
		if min(fixed.count, random.count) >= minClassSize {
			t = max(t, math.Abs(welch(fixed, random)))
			tested = true
		}
	}
	return t, tested
}
