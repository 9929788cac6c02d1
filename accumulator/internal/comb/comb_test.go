package comb

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/mont/monttest"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

func pair(rng *rand.Rand, words int) (mont.Pair, nat.Nat) {
	m := nattest.Awkward(rng, words)
	m[0] |= 1
	m[words-1] |= 1 << 63
	return mont.NewPair(m), m
}

func TestEveryShapeMatchesBigUpToItsCapacity(t *testing.T) {
	monttest.EachKernel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(1, 2))
		rings, m := pair(rng, 32)
		x, entry := nattest.Awkward(rng, 32), 8*rings.Single.VecLen()
		b := newBase(rings, rings.Single.EnterLanes(x), []shape{{5, 64, 2 * entry << 5}, {3, 192, 3 * entry << 3}})
		if b.Capacity() != 27 {
			t.Fatalf("capacity is %d words, want 27", b.Capacity())
		}
		for words := range b.Capacity() + 1 {
			exponents := make([]nat.Nat, 1+words%mont.BatchLanes(32))
			for i := range exponents {
				exponents[i] = nattest.Awkward(rng, max(0, words-i%2))
			}
			for i, power := range b.ExpVarTime(exponents) {
				got := nattest.Big(rings.Single.LeaveLanes(power)[0])
				if want := new(big.Int).Exp(nattest.Big(x), nattest.Big(exponents[i]), nattest.Big(m)); got.Cmp(want) != 0 {
					t.Fatalf("exponent %x:\n got %x\nwant %x", exponents[i].Bytes(), got, want)
				}
			}
		}
	})
}

func TestTablesStartEmptyAndFitTheirBudget(t *testing.T) {
	monttest.EachKernel(t, func(t *testing.T) {
		for _, words := range []int{32, 48, 64} {
			rings, _ := pair(rand.New(rand.NewPCG(1, 2)), words)
			total, shorter := 0, 0
			for _, c := range New(rings, rings.Single.NewVec()).combs {
				if len(*c.segments.Load()) != 0 || c.capacity() <= shorter {
					t.Errorf("%d words: shape %v is built early, or of no use", words, c.shape)
				}
				shorter = c.capacity()
				total += c.capacity() / c.segmentWords() * 8 * rings.Single.VecLen() << c.teeth
			}
			if total > 42<<20 {
				t.Errorf("%d words: tables can grow to %d bytes", words, total)
			}
		}
	})
}
