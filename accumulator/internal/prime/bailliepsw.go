package prime

import (
	"math/bits"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

// bailliePSW sets bit i of its result if the i-th candidate is a strong
// probable prime to base 2 and an extra strong Lucas probable prime. These are
// the tests of math/big's ProbablyPrime(0), and no composite is known to pass
// both.
func bailliePSW(candidates []nat.Nat) uint64 {
	t := newTester(candidates)
	return t.strongBaseTwo() & t.extraStrongLucas()
}

// finishBailliePSW is bailliePSW for candidates that mont.FermatVarTime has
// passed. It does not repeat the strong test.
func finishBailliePSW(candidates []nat.Nat) uint64 {
	if mont.FermatIsStrong(len(candidates[0])) {
		return newTester(candidates).extraStrongLucas()
	}
	return bailliePSW(candidates)
}

// A tester has one candidate in each lane.
type tester struct {
	*mont.Ring
	candidates []nat.Nat
	plain      mont.Vec
	word, want nat.Nat
}

func newTester(candidates []nat.Nat) *tester {
	r := mont.NewRing(candidates...)
	scratch := nat.Zeros(2, r.Words())
	return &tester{r, candidates, r.NewVec(), scratch[0], scratch[1]}
}

// residue sets z to value modulo the lane's candidate.
func (t *tester) residue(z nat.Nat, lane int, value int64) {
	clear(z)
	z[0] = uint64(max(value, -value))
	if value < 0 {
		z.Sub(t.candidates[lane], z)
	}
}

// constants returns a small number per lane, in Montgomery form.
func (t *tester) constants(value func(lane int) int64) mont.Vec {
	z := t.NewVec()
	for lane := range t.candidates {
		t.residue(t.word, lane, value(lane))
		t.Load(z, lane, t.word)
	}
	t.Enter(z, z)
	return z
}

// equals returns those of lanes in which x, in Montgomery form, is one of values.
func (t *tester) equals(lanes uint64, x mont.Vec, values ...int64) (matches uint64) {
	t.Leave(t.plain, x)
	for ; lanes != 0; lanes &= lanes - 1 {
		lane := bits.TrailingZeros64(lanes)
		t.Store(t.word, t.plain, lane)
		for _, value := range values {
			t.residue(t.want, lane, value)
			matches |= t.word.Equal(t.want) << lane
		}
	}
	return matches
}

// split writes each candidate minus sign as odd × 2^twos, for sign ±1.
func (t *tester) split(sign int) (odd []nat.Nat, twos []int) {
	odd = make([]nat.Nat, len(t.candidates))
	twos = make([]int, len(t.candidates))
	// Above bit 0, n-1 has the zeros of n, and n+1 has zeros for its ones.
	run := uint64(1-sign) / 2
	for lane, n := range t.candidates {
		count := 1
		for n.Bits(count, 1) == run {
			count++
		}
		odd[lane] = n.Shifted(count)
		twos[lane] = count
		odd[lane][0] |= 1
	}
	return odd, twos
}

// above returns the lanes whose count exceeds limit.
func above(counts []int, limit int) (lanes uint64) {
	for lane, count := range counts {
		if count > limit {
			lanes |= 1 << lane
		}
	}
	return lanes
}

// strongBaseTwo is one round of Miller-Rabin.
func (t *tester) strongBaseTwo() uint64 {
	odd, twos := t.split(1)
	x := t.NewVec()
	t.ExpTwo(x, odd)
	return t.strong(x, twos)
}

// strongRandom is one round of Miller-Rabin, with a random base in each lane.
func (t *tester) strongRandom() uint64 {
	odd, twos := t.split(1)
	bases := make([]nat.Nat, len(t.candidates))
	for lane := range bases {
		bases[lane] = random(t.Words())
	}
	x := t.EnterLanes(bases...)
	t.ExpEachVarTime(x, x, odd)
	return t.strong(x, twos)
}

// strong finishes a round of Miller-Rabin, given the base's odd power.
func (t *tester) strong(x mont.Vec, twos []int) uint64 {
	passed := t.equals(above(twos, 0), x, 1, -1)
	for i := 1; above(twos, i)&^passed != 0; i++ {
		t.Mul(x, x, x)
		passed |= t.equals(above(twos, i)&^passed, x, -1)
	}
	return passed
}

// extraStrongLucas is Grantham's test with Q = 1. With n+1 = s × 2^r, a prime
// has U(s) = 0 and V(s) = ±2, or V(s × 2^i) = 0 for some i < r-1.
func (t *tester) extraStrongLucas() uint64 {
	var p [mont.MaxLanes]int64
	var eligible uint64
	for lane, n := range t.candidates {
		p[lane] = lucasParameter(n)
		if p[lane] != 0 {
			eligible |= 1 << lane
		}
	}
	minusP := t.constants(func(lane int) int64 { return -p[lane] })
	minusTwo := t.constants(func(int) int64 { return -2 })

	s, twos := t.split(-1)
	two := t.constants(func(int) int64 { return 2 })
	even, odd, next := t.NewVec(), t.constants(func(lane int) int64 { return p[lane] }), t.NewVec()
	copy(even, two)
	t.LucasVarTime(even, odd, minusTwo, minusP, s)

	// U(s) = 0 exactly if 2V(s+1) = P V(s).
	t.Mul(next, odd, minusP)
	t.Mul(even, even, two)
	t.Add(next, next, even)
	passed := t.equals(t.equals(eligible, odd, 2, -2), next, 0)
	for i := 1; eligible&above(twos, i)&^passed != 0; i++ {
		passed |= t.equals(eligible&above(twos, i)&^passed, odd, 0)
		t.Mul(odd, odd, odd)
		t.Add(odd, odd, minusTwo)
	}
	return passed
}

// lucasParameter returns the least P ≥ 3 for which P²-4 has Jacobi symbol -1
// modulo n, or 0 if the search shows that n is composite. A square has no such
// P. For a prime about half of all P qualify, so the limit rejects none.
func lucasParameter(n nat.Nat) int64 {
	const limit = 10_000
	for p := uint64(3); p < limit; p++ {
		switch jacobi(p*p-4, n) {
		case -1:
			return int64(p)
		case 0:
			return 0
		}
	}
	return 0
}

// jacobi returns the Jacobi symbol of a > 0 over the odd number n.
func jacobi(a uint64, n nat.Nat) int {
	symbol := 1
	for a != 0 {
		twos := bits.TrailingZeros64(a)
		a >>= twos
		if twos%2 == 1 && (n[0]%8 == 3 || n[0]%8 == 5) {
			symbol = -symbol
		}
		if a%4 == 3 && n[0]%4 == 3 {
			symbol = -symbol
		}
		if a == 1 {
			return symbol
		}
		a, n = n.RemVarTime(a), nat.Nat{a}
	}
	return 0
}
