package main

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/mont/monttest"
	"github.com/vouch/vouch/accumulator/testdata"
)

func momentsOf(offset float64, values ...float64) (m moments) {
	for _, x := range values {
		m.add(offset + x)
	}
	return m
}

func TestWelchMatchesAWorkedExample(t *testing.T) {
	// The means are 3 and 6, and the variances 2.5 and 16.
	want := -3 / math.Sqrt(2.5/5+16.0/3)
	for _, offset := range []float64{0, 1e9} {
		got := welch(momentsOf(offset, 1, 2, 3, 4, 5), momentsOf(offset, 2, 6, 10))
		if math.Abs(got-want) > 1e-6 {
			t.Errorf("with %g added to every value, t is %v, want %v", offset, got, want)
		}
	}
}

func TestWelchCopesWithNoSpread(t *testing.T) {
	if got := welch(momentsOf(0, 7, 7), momentsOf(0, 7, 7)); got != 0 {
		t.Errorf("equal constants give %v", got)
	}
	if got := welch(momentsOf(0, 8, 8), momentsOf(0, 7, 7)); !math.IsInf(got, 1) {
		t.Errorf("different constants give %v", got)
	}
}

// simulated returns runs of about a microsecond, of which one in fifty is
// interrupted for far longer. The fixed class is slower by leak.
func simulated(seed uint64, count int, leak float64) []sample {
	rng := rand.New(rand.NewPCG(seed, 2))
	samples := make([]sample, count)
	for i := range samples {
		s := sample{fixed: rng.IntN(2) == 0, nanoseconds: 1000 + 20*rng.NormFloat64()}
		if s.fixed {
			s.nanoseconds += leak
		}
		if rng.IntN(50) == 0 {
			s.nanoseconds += 1e6 * rng.Float64()
		}
		samples[i] = s
	}
	return samples
}

func TestCroppingFindsALeakThatOutliersHide(t *testing.T) {
	samples := simulated(1, 20_000, 3)
	classes := map[bool]*moments{true: {}, false: {}}
	for _, s := range samples {
		classes[s.fixed].add(s.nanoseconds)
	}
	if whole := welch(*classes[true], *classes[false]); math.Abs(whole) > leakThreshold {
		t.Fatalf("the outliers do not hide the leak: t is %v", whole)
	}
	if cropped, _ := largestT(samples); cropped <= leakThreshold {
		t.Errorf("t is only %v", cropped)
	}
}

func TestEqualClassesAreNotCalledALeak(t *testing.T) {
	for seed := range uint64(50) {
		if v, got := judge(false, simulated(seed, 2000, 0)); v != noLeakFound {
			t.Errorf("seed %d: %s, with t = %v", seed, v, got)
		}
	}
}

func TestVerdictsAndExitCodes(t *testing.T) {
	for _, c := range []struct {
		name    string
		control bool
		runs    int
		leak    float64
		want    verdict
		code    int
	}{
		{"constant time", false, 5000, 0, noLeakFound, 0},
		{"slower when fixed", false, 5000, 10, leaks, exitLeak},
		{"faster when fixed", false, 5000, -10, leaks, exitLeak},
		{"classes that do not overlap", false, 5000, -900, leaks, exitLeak},
		{"control that shows", true, 5000, 10, controlCaught, 0},
		{"control that does not show", true, 5000, 0, controlMissed, exitInconclusive},
		{"few runs", false, minClassSize, 0, tooFewRuns, exitInconclusive},
		{"no runs", false, 0, 0, tooFewRuns, exitInconclusive},
	} {
		got, _ := judge(c.control, simulated(1, c.runs, c.leak))
		code := exitCode([]verdict{noLeakFound, got, controlCaught})
		if got != c.want || code != c.code {
			t.Errorf("%s: got %q and code %d, want %q and %d", c.name, got, code, c.want, c.code)
		}
	}
	if code := exitCode([]verdict{controlMissed, leaks}); code != exitLeak {
		t.Errorf("a missed control turns a leak into code %d", code)
	}
}

func TestOnlyTheFixedClassRepeatsItsSecrets(t *testing.T) {
	s := secrets{trapdoor: testdata.Trapdoor(2048), words: 16}
	for _, fixed := range []bool{true, false} {
		accumulations := must(s.trapdoor.Accumulate(s.products(fixed)))
		sameProduct := string(accumulations[0]) == string(accumulations[1])
		sameModulus := s.modulus(fixed).Equal(s.modulus(fixed)) == 1
		if sameProduct != fixed || sameModulus != fixed {
			t.Errorf("fixed %v: products equal %v, moduli equal %v", fixed, sameProduct, sameModulus)
		}
	}
}

// An operation panics if the trapdoor refuses its inputs.
func TestEveryOperationRunsOnBothClasses(t *testing.T) {
	monttest.EachKernel(t, func(*testing.T) {
		for _, op := range operations(testdata.Trapdoor(2048)) {
			op.prepare(true)()
			op.prepare(false)()
		}
	})
}
