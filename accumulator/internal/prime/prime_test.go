package prime

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/mont/monttest"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

var one, two = big.NewInt(1), big.NewInt(2)

func nextPrime(x *big.Int) *big.Int {
	for x = new(big.Int).SetBit(x, 0, 1); !x.ProbablyPrime(0); {
		x.Add(x, two)
	}
	return x
}

// strongPseudoprimes returns 256-bit composites that pass Miller-Rabin to base
// 2. They are common among the products p(2p-1).
func strongPseudoprimes(count int) (found []nat.Nat) {
	for p := new(big.Int).Lsh(big.NewInt(9), 124); len(found) < count; p.Add(p, two) {
		p = nextPrime(p)
		q := new(big.Int).Lsh(p, 1)
		n := new(big.Int).Mul(p, q.Sub(q, one))
		last := new(big.Int).Sub(n, one)
		twos := last.TrailingZeroBits()
		x := new(big.Int).Exp(two, new(big.Int).Rsh(last, twos), n)
		passes := x.Cmp(one) == 0
		for range twos {
			passes = passes || x.Cmp(last) == 0
			x.Exp(x, two, n)
		}
		if passes {
			found = append(found, nattest.FromBig(n, 4))
		}
	}
	return found
}

type list []nat.Nat

func (l list) Next(z nat.Nat, from int) int {
	copy(z, l[min(from, len(l)-1)])
	return from
}

func TestSearchPassesOverStrongPseudoprimes(t *testing.T) {
	liars := strongPseudoprimes(4)
	monttest.EachKernel(t, func(t *testing.T) {
		for _, n := range liars {
			tester := newTester([]nat.Nat{n})
			if mont.FermatVarTime([]nat.Nat{n}) != 1 || tester.strongBaseTwo() != 1 {
				t.Fatalf("%x should pass the tests to base 2", n)
			}
			survived := uint64(1)
			for range 2 * safeRounds {
				survived &= tester.strongRandom()
			}
			if survived != 0 {
				t.Errorf("%x passes Miller-Rabin to random bases", n)
			}
		}
		var sequences []Sequence
		var want []nat.Nat
		for i := range 20 {
			p := nattest.FromBig(nextPrime(new(big.Int).Lsh(big.NewInt(int64(128+i)), 248)), 4)
			sequences = append(sequences, append(list(slices.Clone(liars[:i%5])), p))
			want = append(want, p)
		}
		if got := FirstVarTime(4, sequences); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %x\nwant %x", got, want)
		}
	})
}

// Either half would hide a fault that made the other accept too much.
func TestBothHalvesOfBailliePSWMatchBig(t *testing.T) {
	monttest.EachKernel(t, func(t *testing.T) {
		rng := rand.New(rand.NewPCG(1, 2))
		for _, c := range []struct{ words, rounds int }{{4, 60}, {12, 2}} {
			for range c.rounds {
				candidates := make([]nat.Nat, 1+rng.IntN(mont.MaxLanes))
				var want uint64
				for lane := range candidates {
					n := nattest.Awkward(rng, c.words)
					n[0] |= 1
					n[c.words-1] = n[c.words-1]&^1 | 1<<63
					if rng.IntN(2) == 0 {
						n = nattest.FromBig(nextPrime(nattest.Big(n)), c.words)
					}
					candidates[lane] = n
					if nattest.Big(n).ProbablyPrime(0) {
						want |= 1 << lane
					}
				}
				tester := newTester(candidates)
				if strong, lucas := tester.strongBaseTwo(), tester.extraStrongLucas(); strong != want || lucas != want {
					t.Fatalf("%x: Miller-Rabin %b, Lucas %b, want %b", candidates, strong, lucas, want)
				}
			}
		}
	})
}

func TestPrimesNextToAPowerOfTwoPass(t *testing.T) {
	monttest.EachKernel(t, func(t *testing.T) {
		for _, sign := range []int64{1, -1} {
			for k := int64(1 << 15); k < 1<<15+400; k++ {
				n := new(big.Int).Lsh(big.NewInt(k), 240)
				n.Add(n, big.NewInt(sign)).SetBit(n, 255, 1)
				candidates := []nat.Nat{nattest.FromBig(n, 4)}
				whole := bailliePSW(candidates) == 1
				inSteps := mont.FermatVarTime(candidates)&finishBailliePSW(candidates) == 1
				if want := n.ProbablyPrime(0); whole != want || inSteps != want {
					t.Errorf("%x: got %v at once and %v in steps", n, whole, inSteps)
				}
			}
		}
	})
}

func TestLucasRejectsASquare(t *testing.T) {
	monttest.EachKernel(t, func(t *testing.T) {
		root := nextPrime(new(big.Int).Lsh(big.NewInt(3), 126))
		if newTester([]nat.Nat{nattest.FromBig(root.Mul(root, root), 4)}).extraStrongLucas() != 0 {
			t.Error("a square passed")
		}
	})
}

func TestSieveStrikesExactlyTheMultiples(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	primes := oddPrimes(deepSieveLimit)
	if mont.Active() == mont.IFMA {
		primes = oddPrimes(shallowSieveLimit)
	}
	for range 10 {
		n := nattest.Awkward(rng, 4)
		n[3] |= 1 << 63
		odds, got := NewOdds((*[32]byte)(n.Bytes())), make(nat.Nat, 4)
		for i := range 3 * sieveSpan {
			n[0] = n[0]&^0xffff | uint64(2*i+1)
			survives := !slices.ContainsFunc(primes, func(p uint64) bool { return n.RemVarTime(p) == 0 })
			if offered := odds.Next(got, i) == i && slices.Equal(got, n); offered != survives {
				t.Fatalf("%x: offered is %v", n, offered)
			}
		}
	}
}

func TestFirstMultipleIsExactAtBothDepths(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	numbers := []nat.Nat{{0, 0, 0, 0}, {1<<64 - 1, 1<<64 - 1, 1<<64 - 1, 1<<64 - 1}}
	for range 50 {
		numbers = append(numbers, nattest.Awkward(rng, 4))
	}
	for limit, table := range map[int]*sievePrimes{shallowSieveLimit: shallowSieve(), deepSieveLimit: deepSieve()} {
		entries := slices.Concat(table.small, table.large)
		if len(entries) != len(oddPrimes(limit)) {
			t.Errorf("the sieve to %d has %d primes", limit, len(entries))
		}
		for _, n := range numbers {
			x := toPieces(n)
			for _, s := range entries {
				if i := s.firstMultiple(&x); i >= s.p || (n.RemVarTime(s.p)+2*i)%s.p != 0 {
					t.Fatalf("%x: got %d for the prime %d", n, i, s.p)
				}
			}
		}
	}
}

func TestSearchFindsTheFirstSafePrime(t *testing.T) {
	start := nat.Nat{3, 1, 2, 3 << 62}
	p := nattest.Big(start)
	for !p.ProbablyPrime(0) || !new(big.Int).Rsh(p, 1).ProbablyPrime(0) {
		p.Add(p, big.NewInt(4))
	}
	if got := firstSafe(t.Context(), start, oddPrimes(1000)); nattest.Big(got).Cmp(p) != 0 {
		t.Errorf("got %x, want %x", got.Bytes(), p)
	}
}
