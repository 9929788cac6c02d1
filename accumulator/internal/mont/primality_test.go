package mont

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

var bigOne, bigTwo = big.NewInt(1), big.NewInt(2)

// bigBaseTwo runs Fermat's test and the strong test with math/big.
func bigBaseTwo(n *big.Int) (fermat, strong bool) {
	last := new(big.Int).Sub(n, bigOne)
	twos := last.TrailingZeroBits()
	x := new(big.Int).Exp(bigTwo, new(big.Int).Rsh(last, twos), n)
	strong = x.Cmp(bigOne) == 0
	for range twos {
		strong = strong || x.Cmp(last) == 0
		x.Exp(x, bigTwo, n)
	}
	return x.Cmp(bigOne) == 0, strong
}

func checkFermat(t *testing.T, numbers []nat.Nat) {
	t.Helper()
	for batch := range slices.Chunk(numbers, FermatLanes(len(numbers[0]))) {
		var want uint64
		for i, n := range batch {
			fermat, strong := bigBaseTwo(nattest.Big(n))
			if strong || fermat && !FermatIsStrong(len(n)) {
				want |= 1 << i
			}
		}
		if got := FermatVarTime(batch); got != want {
			t.Fatalf("%x: got %b, want %b", batch, got, want)
		}
	}
}

// asCandidate makes n suit FermatVarTime.
func asCandidate(n nat.Nat) nat.Nat {
	n[0] |= 1
	n[len(n)-1] |= 1 << 63
	return n
}

// nearbyPrime returns a prime that differs from n only in its lowest 20 bits.
func nearbyPrime(n nat.Nat) nat.Nat {
	p := slices.Clone(n)
	p[0] = p[0]>>20<<20 | 1
	for !nattest.Big(p).ProbablyPrime(0) {
		p[0] += 2
	}
	return p
}

func TestFermatMatchesBig(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, c := range []struct{ words, rounds int }{{4, 100}, {12, 2}} {
			for range c.rounds {
				numbers := several(rng, 1+rng.IntN(FermatLanes(c.words)), c.words)
				for i := range numbers {
					if rng.IntN(3) == 0 {
						numbers[i] = extremeWords(rng, c.words)
					}
					numbers[i] = asCandidate(numbers[i])
					if rng.IntN(2) == 0 {
						numbers[i] = nearbyPrime(numbers[i])
					}
				}
				checkFermat(t, numbers)
			}
		}
	})
}

// Products p(2p-1) often pass Fermat's test, and some pass the strong test too.
func TestPseudoprimesPassOnlyTheTestsThatTheyShould(t *testing.T) {
	var weak, strong []nat.Nat
	p := new(big.Int).Lsh(big.NewInt(9), 124)
	for p.Add(p, bigOne); len(weak) < 2 || len(strong) < 2; p.Add(p, bigTwo) {
		q := new(big.Int).Lsh(p, 1)
		q.Sub(q, bigOne)
		if !p.ProbablyPrime(0) || !q.ProbablyPrime(0) {
			continue
		}
		n := new(big.Int).Mul(p, q)
		switch passesFermat, passesStrong := bigBaseTwo(n); {
		case passesStrong:
			strong = append(strong, nattest.FromBig(n, 4))
		case passesFermat:
			weak = append(weak, nattest.FromBig(n, 4))
		}
	}
	eachKernel(t, func(t *testing.T, _ *rand.Rand) { checkFermat(t, slices.Concat(weak, strong)) })
}

// bigLucas returns V(k) and V(k+1) modulo m.
func bigLucas(p, k, m *big.Int) (v, next *big.Int) {
	v, next = big.NewInt(2), new(big.Int).Set(p)
	for i := k.BitLen() - 1; i >= 0; i-- {
		between := new(big.Int).Mul(v, next)
		between.Sub(between, p).Mod(between, m)
		if k.Bit(i) == 0 {
			v.Mul(v, v).Sub(v, bigTwo).Mod(v, m)
			next = between
		} else {
			next.Mul(next, next).Sub(next, bigTwo).Mod(next, m)
			v = between
		}
	}
	return v, next
}

func checkLucas(t *testing.T, m, p, k []nat.Nat) {
	t.Helper()
	r := NewRing(m...)
	enter := func(value func(lane int) *big.Int) Vec {
		numbers := make([]nat.Nat, len(m))
		for lane := range m {
			numbers[lane] = nattest.FromBig(new(big.Int).Mod(value(lane), nattest.Big(m[lane])), r.words)
		}
		return r.EnterLanes(numbers...)
	}
	even := enter(func(int) *big.Int { return bigTwo })
	odd := enter(func(lane int) *big.Int { return nattest.Big(p[lane]) })
	minusTwo := enter(func(int) *big.Int { return big.NewInt(-2) })
	minusP := enter(func(lane int) *big.Int { return new(big.Int).Neg(nattest.Big(p[lane])) })
	r.LucasVarTime(even, odd, minusTwo, minusP, k)
	for parity, got := range []Vec{even, odd} {
		expect(t, r, got, func(lane int, m *big.Int) *big.Int {
			v, next := bigLucas(nattest.Big(p[lane]), nattest.Big(k[lane]), m)
			if int(k[lane][0]&1) == parity {
				return v
			}
			return next
		})
	}
}

func TestLucasMatchesBig(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, c := range []struct{ words, rounds int }{{4, 40}, {12, 2}} {
			for range c.rounds {
				lanes := 1 + rng.IntN(MaxLanes)
				m := moduli(rng, lanes, c.words)
				m[0] = asModulus(extremeWords(rng, c.words))
				checkLucas(t, m, several(rng, lanes, c.words), several(rng, lanes, c.words))
			}
		}
	})
}

func FuzzPrimalityTests(f *testing.F) {
	ones := bytes.Repeat([]byte{0xff}, 32)
	f.Add(ones, ones, ones)
	f.Add([]byte{}, []byte{3}, ones)
	f.Add(ones[:24], []byte{}, []byte{1})
	f.Fuzz(func(t *testing.T, nb, pb, kb []byte) {
		n := asCandidate(lastWords(nb, 4))
		// Nearly every composite fails whatever the arithmetic, but a prime passes
		// only if every step is right.
		numbers := []nat.Nat{n, nearbyPrime(n)}
		eachKernel(t, func(t *testing.T, _ *rand.Rand) {
			checkFermat(t, numbers)
			checkLucas(t, []nat.Nat{n}, []nat.Nat{lastWords(pb, 4)}, []nat.Nat{lastWords(kb, 4)})
		})
	})
}

func BenchmarkFermat256(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 2))
	numbers := make([]nat.Nat, FermatLanes(4))
	for i := range numbers {
		numbers[i] = asCandidate(nat.Nat{rng.Uint64(), rng.Uint64(), rng.Uint64(), rng.Uint64()})
	}
	for b.Loop() {
		FermatVarTime(numbers)
	}
}
