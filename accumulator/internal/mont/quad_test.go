package mont

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

func withQuads(t *testing.T, test func(rng *rand.Rand)) {
	if !ADX.Available() {
		t.Skipf("the %v kernel is not tested: this processor or build cannot run it", ADX)
	}
	With(ADX, func() { test(rand.New(rand.NewPCG(1, 2))) })
}

func allOnes(words int) nat.Nat { return slices.Repeat(nat.Nat{1<<64 - 1}, words) }

// Limbs that are all ones give the largest column sums.
func TestQuadProductsMatchBigAtExtremes(t *testing.T) {
	withQuads(t, func(rng *rand.Rand) {
		for words := 8; words <= maxQuadWords; words += 8 {
			for _, m := range []nat.Nat{allOnes(words), asModulus(nat.Small(0, words)), asModulus(extremeWords(rng, words))} {
				last := slices.Clone(m)
				last[0]--
				r := newQuadRing(m)
				operands := []nat.Nat{nat.Small(0, words), nat.Small(1, words), last, allOnes(words), extremeWords(rng, words)}
				for _, x := range operands {
					for _, y := range operands {
						checkProduct(t, r, x, y)
					}
				}
			}
		}
	})
}

func TestQuadLookupFindsEveryEntry(t *testing.T) {
	withQuads(t, func(rng *rand.Rand) {
		const words = 16
		for _, window := range TableWindows() {
			r := NewRing(moduli(rng, 1, words)...)
			table := NewTable(r, r.EnterLanes(several(rng, 1, words)...), window)
			q := table.quads()
			picked := q.ring.NewVecs(2)
			for first := range 1 << window {
				exponents := nat.Zeros(quadTableBatch, 1)
				for i, e := range exponents {
					e[0] = uint64(first+9*i) % (1 << window)
				}
				q.lookup(picked, 0, exponents)
				for i, e := range exponents {
					got := make(nat.Nat, words)
					q.ring.Store(got, picked[i/quadLanes], i%quadLanes)
					if want := table.rows[0][e[0]*words:][:words]; !slices.Equal(got, want) {
						t.Fatalf("window %d, lane %d, entry %d:\n got %x\nwant %x", window, i, e[0], got, want)
					}
				}
			}
		}
	})
}

// The largest modulus and operands make the unreduced numbers grow fastest.
func TestGatheredFactorsStayWithinBounds(t *testing.T) {
	eachKernel(t, func(t *testing.T, _ *rand.Rand) {
		for _, words := range []int{32, 48, 64} {
			m := allOnes(words)
			m[0] -= 1 << 20
			p := NewPair(m)
			last := slices.Clone(m)
			last[0]--
			x := p.Single.NewVec()
			p.Single.Load(x, 0, last)
			factor := nattest.Big(p.Single.LeaveLanes(x)[0])

			from := [MaxLanes]Vec(slices.Repeat([]Vec{x}, MaxLanes))
			gathered := p.Batch.NewVec()
			p.Gather(gathered, &from)
			z := p.Batch.EnterLanes(nat.Nat{1})
			want := big.NewInt(1)
			for range 8 {
				p.Batch.Mul(z, z, z)
				want.Mul(want, want)
				for range MaxGathered {
					p.Batch.Mul(z, z, gathered)
					want.Mul(want, factor).Mod(want, nattest.Big(m))
				}
			}
			got := p.Single.NewVecs(1)
			p.Extract(got, z)
			expect(t, p.Single, got[0], func(int, *big.Int) *big.Int { return want })
		}
	})
}

// BenchmarkQuad times four products at once, for comparison with BenchmarkMul.
func BenchmarkQuad(b *testing.B) {
	if !ADX.Available() {
		b.Skipf("this processor or build cannot run the %v kernel", ADX)
	}
	rng := rand.New(rand.NewPCG(1, 2))
	for name, words := range map[string]int{"4x1024": 16, "4x2048": 32} {
		r := newQuadRing(moduli(rng, 1, words)[0])
		z := r.EnterLanes(several(rng, quadLanes, words)...)
		x := r.EnterLanes(several(rng, quadLanes, words)...)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r.Mul(z, z, x)
			}
		})
	}
}
