package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"runtime"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/internal/bench"
)

const minKeys = 100

// A measurer holds the settings of one run.
type measurer struct {
	trapdoor *accumulator.Trapdoor
	maxKeys  int
	plan     bench.Plan
	notes    io.Writer
}

// A point holds the median costs at one size, in seconds and bytes.
type point struct {
	keys int
	cost [costs]float64
}

// results holds each setting's points, by growing size.
type results [len(settings)][]point

// sizes returns 100, 300, 1,000, 3,000 and so on, and last of all limit.
func sizes(limit int) (list []int) {
	for decade := minKeys; ; decade *= 10 {
		for _, n := range []int{decade, 3 * decade} {
			if n >= limit {
				return append(list, limit)
			}
			list = append(list, n)
		}
	}
}

func (m *measurer) series(ctx context.Context, s setting) (points []point, err error) {
	for _, keys := range sizes(min(m.maxKeys, s.maxKeys)) {
		_, _ = fmt.Fprintf(m.notes, "%s: %d keys\n", s.label, keys)
		p, err := m.point(ctx, s, keys)
		if err != nil {
			return nil, err
		}
		points = append(points, p)
	}
	return points, nil
}

// point loads a new dictionary, so that its groups have just the sizes asked for.
// Each round then inserts a new key, deletes the oldest and proves one of the rest,
// which keeps the size. Rounds run on one core, as the paper's did: a second one
// would help only the larger sizes, and so bend the curves.
func (m *measurer) point(ctx context.Context, s setting, keys int) (point, error) {
	p, err := bench.NewPublisher(m.trapdoor, "", s.scheme)
	if err != nil {
		return point{}, err
	}
	work := bench.NewWorkload(keys)
	if _, err := p.Publish(work.Writes(keys)); err != nil {
		return point{}, err
	}
	runtime.GC() // or the load's garbage is collected during the rounds
	defer bench.OneCore()()

	var oldest int
	var sent []float64
	insert := func() (float64, error) {
		epoch, seconds, err := p.Timed([]tree.Write{work.Put(bench.Key(oldest + keys))})
		sent = append(sent, float64(epoch.Bytes()))
		return seconds, err
	}
	remove := func() (float64, error) {
		_, seconds, err := p.Timed([]tree.Write{{Key: bench.Key(oldest), Delete: true}})
		oldest++
		return seconds, err
	}
	// A mirror's tree is the publisher's without the products, which a prover never reads.
	query := func() (float64, error) {
		var reply []byte
		key := bench.Key(oldest + keys/2)
		seconds, err := bench.Time(1, func() (err error) {
			reply, err = p.Prove(nil, key)
			return err
		})
		if err != nil {
			return 0, err
		}
		return seconds, p.Check(key, reply)
	}
	times, err := m.plan.Medians(ctx, insert, remove, query)
	if err != nil {
		return point{}, err
	}
	return point{keys, [costs]float64{times[0], times[1], times[2], bench.Quantile(sent, 0.5)}}, nil
}

// primeSearch returns the seconds that finding one representative takes on its own.
func (m *measurer) primeSearch(ctx context.Context) (float64, error) {
	defer bench.OneCore()()
	suite := accumulator.NonceSuite()
	digests := make([][32]byte, 256)
	for i := range digests {
		rand.Read(digests[i][:])
	}
	times, err := m.plan.Medians(ctx, bench.Each(len(digests), func(i int) error {
		suite.Find(digests[i : i+1])
		return nil
	}))
	if err != nil {
		return 0, err
	}
	return times[0], nil
}
