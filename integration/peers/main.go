package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"runtime"
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
)

// A measurer holds the settings of one run.
type measurer struct {
	trapdoor *accumulator.Trapdoor
	// The sizes of dictionaries, which the figures' names call 1k, 12k, 100k and 1m.
	small, usual, large, huge int
	// plan says how many rounds to run of what is measured in memory.
	plan bench.Plan
	// What is measured over NATS runs for this many rounds, of about roundTime each.
	rounds    int
	roundTime time.Duration
	// A market usually runs for marketTime with this many watchers, who then get
	// marketDrain to receive its last ticks.
	watchers                int
	marketTime, marketDrain time.Duration
	// scaleRounds is how often each large dictionary is loaded through the pipeline.
	scaleRounds int
}

func newMeasurer(quick bool) *measurer {
	m := &measurer{
		small:       1000,
		usual:       12_000,
		large:       100_000,
		huge:        1_000_000,
		plan:        bench.Plan{Least: 9, Most: 1000, Budget: 4 * time.Second},
		rounds:      7,
		roundTime:   time.Second,
		watchers:    100,
		marketTime:  20 * time.Second,
		marketDrain: 3 * time.Second,
		scaleRounds: 3,
	}
	if quick {
		m.plan = bench.Plan{Least: 5, Most: 1000, Budget: time.Second}
		m.rounds = 3
		m.marketTime = 4 * time.Second
		m.roundTime = 600 * time.Millisecond
	}
	return m
}

func main() {
	runRoleIfAsked()
	asJSON := flag.Bool("json", false, "print one JSON object instead of a table")
	quick := flag.Bool("quick", false, "run fewer rounds, and leave out the million keys unless --only names them")
	only := flag.String("only", "", "measure only these comma-separated `figures`, and those that come with them")
	profile := flag.String("cpuprofile", "", "write this process's CPU profile to `file`")
	flag.Parse()
	chosen, err := choose(*only, *quick)
	if flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(2)
	}
	if err := run(newMeasurer(*quick), chosen, *asJSON, *profile); err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func run(m *measurer, chosen []section, asJSON bool, profile string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if m.trapdoor, err = accumulator.GenerateTrapdoor(ctx, 2048); err != nil {
		return err
	}
	if profile != "" {
		file, createErr := os.Create(profile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	// What was measured before a failure is still worth printing.
	all, err := m.measure(ctx, chosen, os.Stderr)
	if asJSON {
		return errors.Join(err, all.writeJSON(os.Stdout))
	}
	return errors.Join(err, all.writeTable(os.Stdout))
}

func (m *measurer) measure(ctx context.Context, chosen []section, notes io.Writer) (results, error) {
	all := make(results)
	for _, s := range chosen {
		_, _ = fmt.Fprintln(notes, "measuring:", s.title)
		runtime.GC() // no section pays for another's garbage
		found, err := s.measure(m, ctx)
		if err != nil {
			return all, fmt.Errorf("%s: %w", s.title, err)
		}
		maps.Copy(all, found)
	}
	return all, nil
}
