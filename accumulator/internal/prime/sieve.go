package prime

import (
	"math/bits"
	"sync"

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
	// Past sieveLimit a further prime costs more than the tests it saves.
	sieveLimit = 1 << 12
	// sieveSpan odd numbers hold a 256-bit prime 19 times out of 20.
	sieveSpan = 256
	// A 256-bit number is cut into pieces so short that their weighted sum
	// fits one word: 6 × 2^48 × sieveLimit < 2^64.
	pieceBits = 48
	pieces    = 6
)

// A sievePrime finds its first multiple in a span without a division.
type sievePrime struct {
	p          uint64
	reciprocal uint64         // 2^64/p, rounded down
	weights    [pieces]uint16 // -2^(48i)/2 mod p
	steps      uint16         // the most multiples that a span can hold
}

var sievePrimes = sync.OnceValue(func() (table []sievePrime) {
	for _, p := range oddPrimes(sieveLimit) {
		entry := sievePrime{p: p, reciprocal: ^uint64(0) / p, steps: uint16((sieveSpan + p - 1) / p)}
		weight := p / 2
		for i := range entry.weights {
			entry.weights[i], weight = uint16(weight), weight<<pieceBits%p
		}
		table = append(table, entry)
	}
	return table
})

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
		if span := i / sieveSpan; o.sieved != span+1 {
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
	var x [pieces]uint64
	for i := range x {
		x[i] = nat.Nat(start[:]).Bits(i*pieceBits, pieceBits)
	}
	// Strikes may land past the span, so that no branch depends on a residue.
	var struck [sieveLimit]bool
	table := sievePrimes()
	for i := range table {
		s := &table[i]
		sum := x[0]*uint64(s.weights[0]) + x[1]*uint64(s.weights[1]) + x[2]*uint64(s.weights[2]) +
			x[3]*uint64(s.weights[3]) + x[4]*uint64(s.weights[4]) + x[5]*uint64(s.weights[5])
		quotient, _ := bits.Mul64(sum, s.reciprocal)
		offset := sum - quotient*s.p
		offset = min(offset, offset-s.p)
		for range s.steps {
			struck[offset%sieveLimit] = true
			offset += s.p
		}
	}
	copy(o.struck[:], struck[:])
	o.sieved = span + 1
}

// A divisorSet is some primes whose product fits one word.
type divisorSet struct {
	product uint64
	primes  []uint64
}

var divisorSets = sync.OnceValue(func() (sets []divisorSet) {
	set := divisorSet{product: 1}
	for _, p := range oddPrimes(2 * sieveLimit) {
		if overflow, _ := bits.Mul64(set.product, p); overflow != 0 {
			sets, set = append(sets, set), divisorSet{product: 1}
		}
		set.product, set.primes = set.product*p, append(set.primes, p)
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
