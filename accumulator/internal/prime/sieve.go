package prime

import (
	"math/bits"
	"sync"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

// oddPrimes returns the odd primes below limit.
func oddPrimes(limit int) (primes []uint64) {
	composite := make([]bool, limit)
	for p := 3; p < limit; p += 2 {
		if !composite[p] {
			primes = append(primes, uint64(p))
			for multiple := 3 * p; multiple < limit; multiple += 2 * p {
				composite[multiple] = true
			}
		}
	}
	return primes
}

const (
	// sieveSpan odd numbers hold a 256-bit prime 19 times out of 20.
	sieveSpan = 256

	// The sieve stops where a further prime would cost more than the tests that
	// it saves. Tests are cheapest in the IFMA kernel.
	shallowSieveLimit = 1 << 12
	deepSieveLimit    = 1 << 13

	// A 256-bit number is cut into pieces so short that rounding cannot change
	// the result of firstMultiple: 6 × 2^43 × deepSieveLimit < 2^64.
	pieceBits = 43
	pieces    = 6
)

// A sievePrime finds its first multiple in a span without a division.
type sievePrime struct {
	p uint64
	// fractions holds each piece's weight -2^(43i)/2 mod p, divided by p, as a
	// 64-bit binary fraction that is rounded up.
	fractions [pieces]uint64
}

func toPieces(n nat.Nat) (x [pieces]uint64) {
	for i := range x {
		x[i] = n.Bits(i*pieceBits, pieceBits)
	}
	return x
}

// firstMultiple returns the least i for which p divides x+2i. Whole multiples of
// p overflow out of the sum, which leaves i/p.
func (s *sievePrime) firstMultiple(x *[pieces]uint64) uint64 {
	f := &s.fractions
	i, _ := bits.Mul64(x[0]*f[0]+x[1]*f[1]+x[2]*f[2]+x[3]*f[3]+x[4]*f[4]+x[5]*f[5], s.p)
	return i
}

// sievePrimes is the odd primes below some limit.
type sievePrimes struct {
	small []sievePrime // below sieveSpan
	large []sievePrime // with at most one multiple in a span
}

func newSievePrimes(limit int) *sievePrimes {
	table := new(sievePrimes)
	for _, p := range oddPrimes(limit) {
		entry := sievePrime{p: p}
		weight := p / 2
		for i := range entry.fractions {
			roundedDown, _ := bits.Div64(weight, 0, p)
			entry.fractions[i] = roundedDown + 1
			weight = weight << pieceBits % p
		}
		if p < sieveSpan {
			table.small = append(table.small, entry)
		} else {
			table.large = append(table.large, entry)
		}
	}
	return table
}

var (
	shallowSieve = sync.OnceValue(func() *sievePrimes { return newSievePrimes(shallowSieveLimit) })
	deepSieve    = sync.OnceValue(func() *sievePrimes { return newSievePrimes(deepSieveLimit) })
)

// kernelSieve returns the primes that suit the active kernel. The depth changes
// only how many composites are tested, never which prime is found.
func kernelSieve() *sievePrimes {
	if mont.Active() == mont.IFMA {
		return shallowSieve()
	}
	return deepSieve()
}

// Odds is the Sequence of the 2^15 odd numbers that share their upper 240 bits.
type Odds struct {
	first  [4]uint64
	sieved int // the number of the span in struck, plus one
	struck [sieveSpan]bool
}

// NewOdds returns the sequence whose upper bits are those of the big-endian
// number x, which must have its top bit set.
func NewOdds(x *[32]byte) *Odds {
	o := new(Odds)
	nat.Nat(o.first[:]).SetBytes(x[:])
	o.first[0] = o.first[0]&^0xffff | 1
	return o
}

// Next implements Sequence. It panics when the sequence is used up. The chance
// that one holds no prime is below 2^-500, so not even a search for such a
// digest can find one.
func (o *Odds) Next(z nat.Nat, from int) int {
	for i := from; i < 1<<15; i++ {
		span := i / sieveSpan
		if o.sieved != span+1 {
			o.sieve(span)
		}
		if !o.struck[i%sieveSpan] {
			copy(z, o.first[:])
			z[0] += 2 * uint64(i)
			return i
		}
	}
	panic("prime: no prime among 32,768 odd numbers")
}

func (o *Odds) sieve(span int) {
	start := o.first
	start[0] += 2 * sieveSpan * uint64(span)
	x := toPieces(start[:])
	// Strikes may land past the span, so that no branch depends on a residue.
	var struck [2 * sieveSpan]bool
	table := kernelSieve()
	for i := range table.small {
		s := &table.small[i]
		first := s.firstMultiple(&x)
		for step := uint64(0); step < sieveSpan; step += s.p {
			struck[(first+step)%(2*sieveSpan)] = true
		}
	}
	large := table.large
	for i := range large {
		struck[min(large[i].firstMultiple(&x), sieveSpan)] = true
	}
	copy(o.struck[:], struck[:])
	o.sieved = span + 1
}

const trialDivisionLimit = 1 << 13

// A divisorSet is some primes whose product fits one word.
type divisorSet struct {
	product uint64
	primes  []uint64
}

var divisorSets = sync.OnceValue(func() (sets []divisorSet) {
	set := divisorSet{product: 1}
	for _, p := range oddPrimes(trialDivisionLimit) {
		if overflow, _ := bits.Mul64(set.product, p); overflow != 0 {
			sets = append(sets, set)
			set = divisorSet{product: 1}
		}
		set.product *= p
		set.primes = append(set.primes, p)
	}
	return append(sets, set)
})

// HasSmallFactorVarTime is trial division, for sequences too irregular to sieve.
func HasSmallFactorVarTime(n nat.Nat) bool {
	for _, set := range divisorSets() {
		remainder := n.RemVarTime(set.product)
		for _, p := range set.primes {
			if remainder%p == 0 {
				return true
			}
		}
	}
	return false
}
