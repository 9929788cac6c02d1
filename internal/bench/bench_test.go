package bench_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func testKey(t *testing.T) *accumulator.Trapdoor {
	return rig.Init(t, publisher.InitConfig{}).Signer.Trapdoor
}

func TestEverySettingGivesPositiveFigures(t *testing.T) {
	key := testKey(t)
	for name, c := range map[string]bench.Config{
		"default":         {Keys: 50},
		"one key":         {Keys: 1},
		"straightforward": {Keys: 20, Scheme: publisher.Scheme{Name: "straightforward"}},
		"precomputed":     {Keys: 20, Scheme: publisher.Scheme{Name: "precomputed"}},
		"parameterized":   {Keys: 20, Scheme: publisher.Scheme{Name: "parameterized"}},
		"two-universal":   {Keys: 4, Init: publisher.InitConfig{Representatives: "two-universal"}},
	} {
		t.Run(name, func(t *testing.T) {
			c.Init.Trapdoor = key
			c.Budget = time.Nanosecond
			report, err := bench.Run(t.Context(), c)
			rig.Must(t, err)
			encoded, err := json.Marshal(report) // which refuses what is not finite
			rig.Must(t, err)
			var figures map[string]any
			rig.Must(t, json.Unmarshal(encoded, &figures))
			for _, name := range []string{"cores", "keys", "epoch_keys", "load_s", "mirror_load_s", "updates_per_s", "rebuild_ms",
				"update_bytes", "proof_uncached_us", "proof_cached_us", "check_us", "proof_bytes"} {
				if value, _ := figures[name].(float64); value <= 0 {
					t.Errorf("%s is %v", name, figures[name])
				}
			}
			if figures["kernel"] != accumulator.Kernel() {
				t.Errorf("the kernel is given as %v", figures["kernel"])
			}
		})
	}
}

func TestRunEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c := bench.Config{Keys: 100, Init: publisher.InitConfig{Trapdoor: testKey(t)}, Progress: func(string) { cancel() }}
	if _, err := bench.Run(ctx, c); !errors.Is(err, context.Canceled) {
		t.Errorf("Run returned %v", err)
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for _, c := range []bench.Config{{Keys: -1}, {Keys: 1 << 30}, {Scheme: publisher.Scheme{Depth: 7}}, {Init: publisher.InitConfig{Bits: 1024}}} {
		if _, err := bench.Run(t.Context(), c); err == nil {
			t.Errorf("%+v was accepted", c)
		}
	}
}

func TestTheTimedRolesReallyCheck(t *testing.T) {
	p, err := bench.NewPublisher(testKey(t), "", publisher.Scheme{})
	rig.Must(t, err)
	m, err := p.NewMirror()
	rig.Must(t, err)
	epoch, err := p.Publish(bench.NewWorkload(30).Writes(30))
	rig.Must(t, err)
	rig.Must(t, m.Follow(t.Context(), epoch))
	if m.Follow(t.Context(), epoch) == nil {
		t.Error("an epoch followed itself")
	}
	reply, err := m.Prove(nil, bench.Key(1))
	rig.Must(t, err)
	rig.Must(t, m.Check(bench.Key(1), reply))
	reply[len(reply)-10] ^= 1
	if m.Check(bench.Key(1), reply) == nil {
		t.Error("an altered witness passed")
	}
}

func TestAnEpochHasDistinctKeysOfTheStatedSizes(t *testing.T) {
	seen := make(map[string]bool)
	for _, w := range bench.NewWorkload(500).Writes(bench.EpochSize) {
		seen[w.Key] = true
		if len(w.Key) != bench.KeySize || len(w.Value) != bench.ValueSize {
			t.Fatalf("a write is %q = %q", w.Key, w.Value)
		}
	}
	if len(seen) != 500 {
		t.Errorf("the epoch has %d of 500 keys", len(seen))
	}
}

func TestTrialsTakeTurnsAndTheFirstRoundDoesNotCount(t *testing.T) {
	script := []float64{100, 200, 3, 30, 1, 10, 2, 20}
	next := func() (seconds float64, _ error) {
		seconds = script[0]
		script = script[1:]
		return seconds, nil
	}
	medians, err := bench.Plan{Least: 3}.Medians(t.Context(), next, next)
	if err != nil || !slices.Equal(medians, []float64{2, 20}) {
		t.Errorf("the medians are %v, %v", medians, err)
	}
}

func ExampleQuantile() {
	fmt.Println(bench.Quantile([]float64{4, 1, 3, 2}, 0.5))
	// Output: 2.5
}

func ExampleFormatNumber() {
	fmt.Println(bench.FormatNumber(0.012345), bench.FormatNumber(12.345), bench.FormatNumber(12345.6))
	// Output: 0.0123 12.3 12346
}
