package bench

import (
	"context"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/publisher"
)

// The sizes of the standard workload.
const (
	DefaultKeys = bench.DefaultKeys
	EpochSize   = bench.EpochSize
	KeySize     = bench.KeySize
	ValueSize   = bench.ValueSize
)

// The settings, results, roles and timing tools of a benchmark.
type (
	Config    = bench.Config
	Epoch     = bench.Epoch
	Mirror    = bench.Mirror
	Plan      = bench.Plan
	Publisher = bench.Publisher
	Reads     = bench.Reads
	Report    = bench.Report
	State     = bench.State
	Trial     = bench.Trial
	Workload  = bench.Workload
)

// Run measures a new dictionary.
func Run(ctx context.Context, c Config) (*Report, error) { return bench.Run(ctx, c) }

// NewPublisher returns a publisher of an empty dictionary, in memory.
func NewPublisher(trapdoor *accumulator.Trapdoor, representatives string, scheme publisher.Scheme) (*Publisher, error) {
	return bench.NewPublisher(trapdoor, representatives, scheme)
}

// NewWorkload returns a workload on Key(0) to Key(keys-1).
func NewWorkload(keys int) *Workload { return bench.NewWorkload(keys) }

// Key returns the i-th key of a workload.
func Key(i int) string { return bench.Key(i) }

// Time returns the seconds per operation of work, which does that many.
func Time(operations int, work func() error) (float64, error) { return bench.Time(operations, work) }

// Each returns a trial that calls operation with 0 to n-1.
func Each(n int, operation func(i int) error) Trial { return bench.Each(n, operation) }

// Quantile returns the q-quantile of one or more samples.
func Quantile(samples []float64, q float64) float64 { return bench.Quantile(samples, q) }

// OneCore confines the whole process to one core until restore is called.
func OneCore() (restore func()) { return bench.OneCore() }

// Figure writes a number with three significant digits, and no exponent.
func Figure(x float64) string { return bench.FormatNumber(x) }
