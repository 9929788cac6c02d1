package bench

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/publisher"
)

// The usual and the greatest size of a dictionary to measure.
const (
	DefaultKeys = 12_000
	maxKeys     = 100_000_000
)

// Config says what to measure. The zero value is the default dictionary with
// [DefaultKeys] keys.
type Config struct {
	Keys   int
	Scheme publisher.Scheme
	// Init gives the modulus's size, or a trapdoor, and the representatives.
	Init publisher.InitConfig
	// Budget is roughly how long each timing goes on: a second by default.
	Budget time.Duration
	// Progress, if not nil, is told what is about to be done.
	Progress func(step string)
}

// Check reports what is wrong with the settings.
func (c *Config) Check() error {
	if c.Keys < 0 || c.Keys > maxKeys {
		return fmt.Errorf("%d keys is outside the limit of 1 to 100,000,000", c.Keys)
	}
	_, err := c.Scheme.Layout()
	return cmp.Or(err, c.Init.Check())
}

// A Report holds one machine's figures. Apart from the two loads, each time is a
// median of rounds, on all cores.
type Report struct {
	Kernel string `json:"kernel"`
	Cores  int    `json:"cores"`
	Keys   int    `json:"keys"`
	// EpochKeys is how many distinct random keys each measured epoch changes.
	EpochKeys int `json:"epoch_keys"`

	// The epoch that puts all keys, at the publisher and at a new mirror.
	LoadSeconds       float64 `json:"load_s"`
	MirrorLoadSeconds float64 `json:"mirror_load_s"`

	UpdatesPerSecond float64 `json:"updates_per_s"`
	// RebuildMillis is a mirror's time for one epoch.
	RebuildMillis float64 `json:"rebuild_ms"`
	// UpdateBytes is the size of an epoch's messages, values included, per key changed.
	UpdateBytes float64 `json:"update_bytes"`

	// Reads of one present key. A check has nothing cached, and includes the signature.
	UncachedProofMicros float64 `json:"proof_uncached_us"`
	CachedProofMicros   float64 `json:"proof_cached_us"`
	CheckMicros         float64 `json:"check_us"`
	ProofBytes          float64 `json:"proof_bytes"`
}

// Run measures a new dictionary. It returns as soon as ctx ends; a step that is under
// way cannot be interrupted, and finishes in the background.
func Run(ctx context.Context, c Config) (*Report, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	c.Keys = cmp.Or(c.Keys, DefaultKeys)
	c.Budget = cmp.Or(c.Budget, time.Second)
	r := &Report{Kernel: accumulator.Kernel(), Cores: runtime.GOMAXPROCS(0), Keys: c.Keys, EpochKeys: min(EpochSize, c.Keys)}
	steps := make(chan string)
	done := make(chan error, 1)
	go func() {
		done <- r.measure(ctx, c, func(step string) {
			select {
			case steps <- step:
			case <-ctx.Done():
			}
		})
	}()
	for {
		select {
		case step := <-steps:
			if c.Progress != nil {
				c.Progress(step)
			}
		case <-ctx.Done():
			return nil, ctx.Err()
		case err := <-done:
			if err != nil {
				return nil, err
			}
			return r, nil
		}
	}
}

func (r *Report) measure(ctx context.Context, c Config, progress func(string)) (err error) {
	trapdoor := c.Init.Trapdoor
	if trapdoor == nil {
		progress("making a key")
		if trapdoor, err = accumulator.GenerateTrapdoor(ctx, cmp.Or(c.Init.Bits, 2048)); err != nil {
			return err
		}
	}
	p, err := NewPublisher(trapdoor, c.Init.Representatives, c.Scheme)
	if err != nil {
		return err
	}
	m, err := p.NewMirror()
	if err != nil {
		return err
	}
	work := NewWorkload(c.Keys)
	var epoch Epoch
	follow := func() (float64, error) { return Time(1, func() error { return m.Follow(ctx, epoch) }) }

	progress("loading")
	epoch, seconds, err := p.Timed(work.Writes(c.Keys))
	if err != nil {
		return err
	}
	r.LoadSeconds = seconds * float64(c.Keys)
	if r.MirrorLoadSeconds, err = follow(); err != nil {
		return err
	}

	progress("updating")
	plan := Plan{Least: 3, Most: 100, Budget: c.Budget}
	times, err := plan.Medians(ctx, func() (seconds float64, err error) {
		epoch, seconds, err = p.Timed(work.Writes(r.EpochKeys))
		return seconds, err
	}, follow)
	if err != nil {
		return err
	}
	r.UpdatesPerSecond = 1 / times[0]
	r.RebuildMillis = 1e3 * times[1]
	r.UpdateBytes = float64(epoch.Bytes()) / float64(r.EpochKeys)

	progress("reading")
	// A proof can take seconds in a linear scheme, so one is timed to learn how many fit a round.
	seconds, err = Time(1, func() error {
		_, err := m.Prove(nil, Key(0))
		return err
	})
	if err != nil {
		return err
	}
	const roundsInBudget = 10
	const mostKeys = 64
	keysInRound := int(min(1+c.Budget.Seconds()/roundsInBudget/seconds, mostKeys))
	reads, err := m.Reads(ctx, work.Keys(keysInRound))
	if err != nil {
		return err
	}
	if times, err = plan.Medians(ctx, reads.Uncached, reads.Cached, reads.Check); err != nil {
		return err
	}
	r.UncachedProofMicros = 1e6 * times[0]
	r.CachedProofMicros = 1e6 * times[1]
	r.CheckMicros = 1e6 * times[2]
	r.ProofBytes = reads.ProofBytes
	return nil
}
