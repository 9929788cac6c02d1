package main

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/testdata"
)

const (
	exitLeak         = 1
	exitUsage        = 2
	exitInconclusive = 3
)

func main() {
	bits := flag.Int("bits", 2048, "size of the modulus: 2048, 3072 or 4096")
	duration := flag.Duration("time", 5*time.Second, "time to spend on each operation")
	only := flag.String("kernel", "", "check only the kernel with this name")
	flag.Parse()

	kernels := mont.Kernels()
	if *only != "" {
		kernels = slices.DeleteFunc(kernels, func(k mont.Kernel) bool { return k.String() != *only || !k.Available() })
	}
	switch {
	case flag.NArg() > 0:
		refuse("it takes no arguments; see -help")
	case !slices.Contains([]int{2048, 3072, 4096}, *bits):
		refuse("-bits must be 2048, 3072 or 4096")
	case len(kernels) == 0:
		refuse(fmt.Sprintf("no kernel called %q runs here; leave out -kernel to check all that do", *only))
	}

	// Neither other goroutines nor the collector may run during a measurement.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(-1)
	var verdicts []verdict
	for _, k := range kernels {
		if !k.Available() {
			fmt.Printf("%v: not checked, as this processor or build cannot run it\n", k)
			continue
		}
		fmt.Printf("%v:\n", k)
		mont.With(k, func() {
			for _, op := range operations(testdata.Trapdoor(*bits)) {
				verdicts = append(verdicts, report(os.Stdout, op, measure(op, *duration)))
			}
		})
	}
	os.Exit(exitCode(verdicts))
}

func refuse(reason string) {
	fmt.Fprintln(os.Stderr, "timingcheck:", reason)
	os.Exit(exitUsage)
}

// batchSize is how many runs are prepared before any of them is timed.
const batchSize = 128

// measure times an operation in batches, for at least the given duration.
func measure(op operation, duration time.Duration) (samples []sample) {
	op.prepare(false)() // builds the tables that are built on first use
	for start := time.Now(); len(samples) == 0 || time.Since(start) < duration; {
		var batch [batchSize]sample
		var runs [batchSize]func()
		for i := range batch {
			batch[i].fixed = rand.IntN(2) == 0
			runs[i] = op.prepare(batch[i].fixed)
		}
		runtime.GC()
		for i, run := range runs {
			before := time.Now()
			run()
			batch[i].nanoseconds = float64(time.Since(before))
		}
		samples = append(samples, batch[:]...)
	}
	return samples
}

// A verdict is the outcome for one operation on one kernel.
type verdict string

const (
	noLeakFound   verdict = "no leak found"
	leaks         verdict = "LEAKS"
	controlCaught verdict = "caught, as it should be"
	controlMissed verdict = "MISSED: raise -time"
	tooFewRuns    verdict = "TOO FEW RUNS: raise -time"
)

func judge(control bool, samples []sample) (v verdict, t float64) {
	t, tested := largestT(samples)
	switch {
	case !tested:
		return tooFewRuns, t
	case control && t > leakThreshold:
		return controlCaught, t
	case control:
		return controlMissed, t
	case t > leakThreshold:
		return leaks, t
	}
	return noLeakFound, t
}

func report(w io.Writer, op operation, samples []sample) verdict {
	v, t := judge(op.control, samples)
	_, _ = fmt.Fprintf(w, "  %-32s %9d runs   |t| = %6.1f   %s\n", op.name, len(samples), t, v)
	return v
}

func exitCode(verdicts []verdict) int {
	switch {
	case slices.Contains(verdicts, leaks):
		return exitLeak
	case slices.Contains(verdicts, controlMissed), slices.Contains(verdicts, tooFewRuns):
		return exitInconclusive
	}
	return 0
}
