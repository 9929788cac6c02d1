package tree

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

// quotes returns writes of 32-byte values to the keys with the given numbers.
func quotes(r *rand.Rand, numbers []int) []Write {
	writes := make([]Write, len(numbers))
	for i, n := range numbers {
		writes[i] = Write{Key: key(n), Value: fmt.Sprintf("%032x", r.Uint64())}
	}
	return writes
}

// BenchmarkEpoch changes from 1 to 1,000 random keys among 12,000.
func BenchmarkEpoch(b *testing.B) {
	const size = 12_000
	r := rand.New(rand.NewPCG(1, 1))
	old := build(b, standard, quotes(r, r.Perm(size))...)
	for _, changed := range []int{1, 2, 3, 10, 100, 1000} {
		// Searches for primes differ much in length, so small epochs need many samples.
		epochs := make([][]Write, max(8, 500/changed))
		for i := range epochs {
			epochs[i] = quotes(r, r.Perm(size)[:changed])
		}
		tree, delta := update(b, old, standard, epochs[0]...)
		run := func(name string, epoch func(b *testing.B, i int)) {
			b.Run(fmt.Sprintf("%s/%d", name, changed), func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					epoch(b, i)
				}
				b.ReportMetric(float64(changed*b.N)/b.Elapsed().Seconds(), "updates/s")
			})
		}
		run("Update", func(b *testing.B, i int) { update(b, old, standard, epochs[i%len(epochs)]...) })
		run("Apply", func(b *testing.B, _ int) { apply(b, old, delta) })
		run("Verify", func(b *testing.B, _ int) {
			if err := tree.Verify(b.Context(), old); err != nil {
				b.Fatal(err)
			}
		})
	}
}

// BenchmarkProve answers among 12,000 keys of 8 bytes, with no witness cached.
func BenchmarkProve(b *testing.B) {
	r := rand.New(rand.NewPCG(1, 3))
	writes := quotes(r, r.Perm(12_000))
	m := model{}.write(writes...)
	var hundred []string
	for _, w := range writes[:100] {
		hundred = append(hundred, w.Key)
	}
	for _, s := range []scheme{{"hierarchical", standard}, {"parameterized", parameterized}} {
		tree := build(b, s.Layout, writes...)
		for name, q := range map[string]proof.Question{
			"1 key": keys(hundred[0]), "100 keys": keys(hundred...), "range of 100": {From: key(5000), To: key(5100)},
		} {
			size := newAsker().ask(b, tree, m, q, roomy)[0]
			for _, fact := range m.facts(q) {
				size -= len(fact.Key) + len(fact.Value)
			}
			b.Run(s.name+"/"+name, func(b *testing.B) {
				for b.Loop() {
					must(NewProver(1024).Prove(tree, &q, roomy))
				}
				b.ReportMetric(float64(size), "proof-B")
			})
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // the second empties the pools
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// heapPerKey returns the live heap that a publisher's and a mirror's tree each
// hold beyond keys and values, after a load and some epochs of changes.
func heapPerKey(tb testing.TB, size, epochs int) (publisher, mirror float64) {
	r := rand.New(rand.NewPCG(1, 2))
	params := newParams()
	updated, applied := New(params), New(params)
	for epoch := range 1 + epochs {
		numbers := r.Perm(size)
		if epoch > 0 {
			numbers = numbers[:size/4]
		}
		var delta *Delta
		updated, delta = update(tb, updated, standard, quotes(r, numbers)...)
		d := newDraft(delta)
		for i := range d.entries { // as if off the wire
			c := &d.entries[i]
			c.Key, c.Value = strings.Clone(c.Key), strings.Clone(c.Value)
		}
		applied = apply(tb, applied, d.delta())
	}
	payload := updated.bytes
	both := liveHeap()
	runtime.KeepAlive(updated)
	one := liveHeap()
	runtime.KeepAlive(applied)
	none := liveHeap()
	return float64(both-one-payload) / float64(size), float64(one-none-payload) / float64(size)
}

func TestAKeyCostsAtMost250BytesAfterManyEpochs(t *testing.T) {
	if publisher, mirror := heapPerKey(t, 2000, 10); publisher > 250 || mirror > 250 {
		t.Errorf("a key costs %.0f bytes after Update and %.0f after Apply", publisher, mirror)
	}
}

func BenchmarkHeapPerKey(b *testing.B) {
	for b.Loop() {
		publisher, mirror := heapPerKey(b, 200_000, 2)
		b.ReportMetric(publisher, "publisher-B/key")
		b.ReportMetric(mirror, "mirror-B/key")
	}
}
