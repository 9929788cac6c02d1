package accumulator

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"
)

// versus alternates ours, which does count operations, with a reference on
// math/big, on one core. Taking turns steadies the ratio on a busy machine.
func versus(b *testing.B, count, referenceCount int, ours, reference func()) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	ours()
	var ratios, times []float64
	for b.Loop() {
		start := time.Now()
		ours()
		each := time.Since(start).Seconds() / float64(count)
		start = time.Now()
		reference()
		ratios, times = append(ratios, time.Since(start).Seconds()/float64(referenceCount)/each), append(times, each)
	}
	slices.Sort(ratios)
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2]*1e9, "ns/op")
	b.ReportMetric(ratios[len(ratios)/2], "x-big")
}

func BenchmarkExp(b *testing.B) {
	for _, bits := range []int{2048, 3072} {
		g, set := testTrapdoor(b, bits).Group(), primes(seeded(), 1)
		b.Run(fmt.Sprint(bits), func(b *testing.B) {
			versus(b, 1, 1, func() { must(g.Raise([]Power{{g.Base(), set}})) }, func() { bigPower(g, g.Base(), set) })
		})
	}
}

func BenchmarkFind(b *testing.B) {
	for _, count := range []int{1, 256} {
		b.Run(fmt.Sprint("batch=", count), func(b *testing.B) {
			s, rng := NonceSuite(), seeded()
			// Searches differ in length, so each side runs several.
			versus(b, 256, 16, func() {
				for part := range slices.Chunk(digests(rng, 256), count) {
					s.Find(part)
				}
			}, func() {
				for _, digest := range digests(rng, 16) {
					bigFind(s, digest)
				}
			})
		})
	}
}

func BenchmarkGroupOf32(b *testing.B) {
	g := testTrapdoor(b, 2048).Group()
	for _, count := range []int{1, 16} {
		sets := slices.Collect(slices.Chunk(primes(seeded(), 32*count), 32))
		b.Run(fmt.Sprint("batch=", count), func(b *testing.B) {
			versus(b, count, 1, func() { g.Accumulate(sets) }, func() { bigPower(g, g.Base(), sets[0]) })
		})
	}
}

func BenchmarkNewGroup(b *testing.B) {
	g := testTrapdoor(b, 2048).Group()
	for b.Loop() {
		must(NewGroup(g.Modulus(), g.Base()))
	}
}

// BenchmarkFirstAccumulate is what a new mirror pays for its tables.
func BenchmarkFirstAccumulate(b *testing.B) {
	g, sets := testTrapdoor(b, 2048).Group(), [][]Representative{primes(seeded(), 32)}
	for b.Loop() {
		must(NewGroup(g.Modulus(), g.Base())).Accumulate(sets)
	}
}

// BenchmarkRaiseAndMerge proves 100 of 12,000 keys in the parameterized scheme.
func BenchmarkRaiseAndMerge(b *testing.B) {
	g, rng := testTrapdoor(b, 2048).Group(), seeded()
	var powers, parts []Power
	for _, key := range primes(rng, 100) {
		powers = append(powers, Power{g.Base(), numbers(rng, 110, shortSize)})
		parts = append(parts, Power{g.Base(), []Representative{key}})
	}
	b.Run("raise", func(b *testing.B) {
		for b.Loop() {
			must(g.Raise(powers))
		}
	})
	b.Run("merge", func(b *testing.B) {
		for b.Loop() {
			must(g.Merge(parts))
		}
	})
}

// BenchmarkEpoch is a publisher's arithmetic for 1,000 random updates to a tree
// of depth 3, on one core.
func BenchmarkEpoch(b *testing.B) {
	const updates = 1000
	for _, c := range []struct {
		keys, fanOut int
		touched      []int // groups per level, as expected of random keys
	}{{12_000, 23, []int{445, 23, 1}}, {1_000_000, 100, []int{950, 100, 1}}} {
		b.Run(fmt.Sprint("keys=", c.keys), func(b *testing.B) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
			td, rng := testTrapdoor(b, 2048), seeded()
			old := primes(rng, c.fanOut)
			from := must(td.Products([]Change{{Add: old}}))
			must(td.Accumulate(from))
			for b.Loop() {
				changed := updates
				for _, groups := range c.touched {
					fresh, changes := primes(rng, changed), make([]Change, groups)
					for i := range changes {
						add := fresh[i*changed/groups : (i+1)*changed/groups]
						if c.fanOut < 48 || 4*len(add) > c.fanOut {
							changes[i].Add = slices.Concat(add, old[len(add):])
						} else {
							changes[i] = Change{from[0], add, old[:len(add)]}
						}
					}
					changed = len(must(td.Accumulate(must(td.Products(changes)))))
				}
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*updates), "µs/update")
		})
	}
}

func BenchmarkGenerateTrapdoor(b *testing.B) {
	for b.Loop() {
		must(GenerateTrapdoor(b.Context(), 2048))
	}
}
