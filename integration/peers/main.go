// Peers measures vouch beside the alternatives: math/big, GMP, an IAVL Merkle tree
// with ICS23 proofs, one signature per key, NATS KV and a bare NATS echo.
//
//	go run . [--json] [--quick] [--only exp_vs_big,answers_vs_echo] [--cpuprofile cpu.prof]
//	go run -tags gmp .     # with GMP too, which needs cgo and libgmp-dev
//	go run -tags purego .  # the portable kernel
//
// Contenders take turns in one run, each one's figure is the median of its rounds, and
// a ratio is our speed over the other's. Settings are the defaults throughout, with
// keys of 8 bytes and values of 32. Synced files go in the temporary folder, so point
// TMPDIR at the disk that is to be measured.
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

// A lab is the conditions of one run.
type lab struct {
	trapdoor *accumulator.Trapdoor
	// The sizes of dictionaries, which the figures' names call 1k, 12k, 100k and 1m.
	small, usual, large, huge int
	// plan is for rounds of milliseconds. Rounds over NATS are counted instead, and each
	// lasts about a spell.
	plan   bench.Plan
	rounds int
	spell  time.Duration
	// interval is the publisher's.
	interval time.Duration
	// scaleRounds is how often each large dictionary is loaded through the pipeline.
	scaleRounds int
}

func newLab(quick bool) *lab {
	l := &lab{small: 1000, usual: 12_000, large: 100_000, huge: 1_000_000, interval: 200 * time.Millisecond, scaleRounds: 3,
		plan: bench.Plan{Least: 9, Most: 1000, Budget: 4 * time.Second}, rounds: 7, spell: time.Second}
	if quick {
		l.plan, l.rounds, l.spell = bench.Plan{Least: 5, Most: 1000, Budget: time.Second}, 3, 600*time.Millisecond
	}
	return l
}

func main() {
	playRoleIfAsked()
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
	if err := run(newLab(*quick), chosen, *asJSON, *profile); err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(1)
	}
}

func run(l *lab, chosen []section, asJSON bool, profile string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if l.trapdoor, err = accumulator.GenerateTrapdoor(ctx, 2048); err != nil {
		return err
	}
	if profile != "" {
		file, failure := os.Create(profile)
		if failure != nil {
			return failure
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	// What was measured before a failure is still worth printing.
	all, err := l.measure(ctx, chosen, os.Stderr)
	if asJSON {
		return errors.Join(err, all.writeJSON(os.Stdout))
	}
	return errors.Join(err, all.writeTable(os.Stdout))
}

func (l *lab) measure(ctx context.Context, chosen []section, notes io.Writer) (results, error) {
	all := make(results)
	for _, s := range chosen {
		_, _ = fmt.Fprintln(notes, "measuring:", s.title)
		runtime.GC() // no section pays for another's garbage
		found, err := s.measure(l, ctx)
		if err != nil {
			return all, fmt.Errorf("%s: %w", s.title, err)
		}
		maps.Copy(all, found)
	}
	return all, nil
}
