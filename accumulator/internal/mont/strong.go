package mont

import (
	"math/bits"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// A strongBatch is up to four 256-bit numbers n under the strong test, each with
// n-1 = odd × 2^twos. A search tests a dozen for each prime that it finds, so
// the test builds no Ring and allocates nothing.
type strongBatch struct {
	moduli [quadLanes][4]uint64
	odd    [quadLanes][4]uint64
	powers [quadLanes][4]uint64 // in Montgomery form
	k0     [quadLanes]uint64
	twos   [quadLanes]int
}

// strong256VarTime sets bit i of its result if the i-th number is a strong
// probable prime to base 2. Without vectors it tests to base 1/2, which is cheaper
// and gives the same verdict: a power is 1 or -1 exactly if its inverse is.
func strong256VarTime(numbers []nat.Nat) (passed uint64) {
	var b strongBatch
	for lane, n := range numbers {
		b.set(lane, n)
	}
	if active == ADX {
		b.powersOfTwo(len(numbers))
	} else {
		for lane := range numbers {
			b.halfPower(lane)
		}
	}
	for lane := range numbers {
		if b.passes(lane) {
			passed |= 1 << lane
		}
	}
	return passed
}

// one256 returns R mod n, which is R-n since n has its top bit set.
func one256(n *[4]uint64) [4]uint64 { return [4]uint64{-n[0], ^n[1], ^n[2], ^n[3]} }

func (b *strongBatch) set(lane int, n nat.Nat) {
	b.moduli[lane] = [4]uint64(n)
	b.powers[lane] = one256(&b.moduli[lane])
	b.k0[lane] = negInverse(n[0])
	twos := 1
	for n.Bits(twos, 64) == 0 {
		twos += 64
	}
	twos += bits.TrailingZeros64(n.Bits(twos, 64))
	b.twos[lane] = twos
	for i := range b.odd[lane] {
		b.odd[lane][i] = n.Bits(twos+64*i, 64)
	}
}

// powersOfTwo sets the first lanes' powers to 2^odd, all in one quad.
func (b *strongBatch) powersOfTwo(lanes int) {
	var moduli shortModuli
	var x shortQuad
	for lane := range lanes {
		moduli.set(lane, &b.moduli[lane], &b.odd[lane], b.k0[lane])
		moduli.enterVarTime(&x, lane, &b.powers[lane])
	}
	powersOfTwoQuads(&x, moduli.vectors())
	for lane := range lanes {
		moduli.leave(&b.powers[lane], &x, lane, &b.moduli[lane])
	}
}

// halfPower divides the lane's power by 2^odd, a byte of the exponent at a
// time. The Montgomery form of 1/2^digit is 2^(256-digit), so it needs no table.
func (b *strongBatch) halfPower(lane int) {
	x := b.powers[lane][:]
	n := b.moduli[lane][:]
	k0 := b.k0[lane]
	const digitBits = 8
	const topDigit = 256 - digitBits
	for position := topDigit; position >= 0; position -= digitBits {
		if position != topDigit {
			for range digitBits {
				mulPlain(x, x, x, n, k0)
			}
		}
		if digit := nat.Nat(b.odd[lane][:]).Bits(position, digitBits); digit != 0 {
			var factor [4]uint64
			factor[(256-digit)/64] = 1 << ((256 - digit) % 64)
			mulPlain(x, x, factor[:], n, k0)
		}
	}
}

// passes reports whether the lane's power is 1, or reaches -1 in fewer than
// twos squarings.
func (b *strongBatch) passes(lane int) bool {
	x := &b.powers[lane]
	n := &b.moduli[lane]
	nat.Nat(x[:]).Reduce(0, n[:])
	one := one256(n)
	var minusOne [4]uint64
	nat.Nat(minusOne[:]).Sub(n[:], one[:])
	if *x == one {
		return true
	}
	for i := 1; i < b.twos[lane] && *x != minusOne; i++ {
		mulPlain(x[:], x[:], x[:], n[:], b.k0[lane])
	}
	return *x == minusOne
}
