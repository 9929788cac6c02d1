package mont

import (
	"math/bits"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// The ADX kernel's primality tests hold 256-bit numbers in nine limbs of 29 bits. Their R is
// 2^261, which is 2^shortExtraBits times that of a Ring.
const (
	shortLimbs     = 9
	shortLimbBits  = 29
	shortLimbMask  = 1<<shortLimbBits - 1
	shortExtraBits = shortLimbs*shortLimbBits - 256
)

// A shortQuad is four numbers, limb by limb.
type shortQuad = [shortLimbs][quadLanes]uint64

// shortModuli is the constants of four tests, laid out as the assembly reads them.
type shortModuli [shortExponent + 4][quadLanes]uint64

// These are the places in shortModuli.
const (
	shortModulus    = 0
	shortReciprocal = shortModulus + shortLimbs // 1/2^29 modulo the modulus
	shortK0         = shortReciprocal + shortLimbs
	shortExponent   = shortK0 + 1 // four words
)

func (s *shortModuli) vectors() *[shortExponent + 4][quadLanes]uint64 {
	return (*[shortExponent + 4][quadLanes]uint64)(s)
}

func (s *shortModuli) set(lane int, m, exponent *[4]uint64, k0 uint64) {
	k0 &= shortLimbMask
	s[shortK0][lane] = k0
	loadShort((*shortQuad)(s[shortModulus:]), lane, m)
	// The reciprocal is (k0*m + 1) / 2^29.
	carry := (k0*s[shortModulus][lane] + 1) >> shortLimbBits
	for i := 1; i < shortLimbs; i++ {
		carry += k0 * s[shortModulus+i][lane]
		s[shortReciprocal+i-1][lane] = carry & shortLimbMask
		carry >>= shortLimbBits
	}
	s[shortReciprocal+shortLimbs-1][lane] = carry
	for i, word := range exponent {
		s[shortExponent+i][lane] = word
	}
}

func loadShort(z *shortQuad, lane int, x *[4]uint64) {
	for i := range z {
		z[i][lane] = nat.Nat(x[:]).Bits(i*shortLimbBits, shortLimbBits)
	}
}

// enterVarTime sets a lane of z to x, which is in a Ring's Montgomery form, in that of the
// tests. The result is below twice the modulus, which must have one of its top two
// bits set.
func (s *shortModuli) enterVarTime(z *shortQuad, lane int, x *[4]uint64) {
	loadShort(z, lane, x)
	// The quotient is estimated from the top limbs, and is at most one short.
	const top = shortLimbs - 1
	quotient := int64(z[top][lane] << shortExtraBits / (s[shortModulus+top][lane] + 1))
	var carry int64
	for i := range z {
		carry += int64(z[i][lane]<<shortExtraBits) - quotient*int64(s[shortModulus+i][lane])
		z[i][lane] = uint64(carry) & shortLimbMask
		carry >>= shortLimbBits
	}
}

// leave is the reverse of enterVarTime, and its result is fully reduced.
func (s *shortModuli) leave(z *[4]uint64, x *shortQuad, lane int, m *[4]uint64) {
	var wide [5]uint64
	for i := range x {
		word, shift := i*shortLimbBits/64, i*shortLimbBits%64
		wide[word] |= x[i][lane] << shift
		wide[word+1] = x[i][lane] >> (64 - shift)
	}
	// Adding a multiple of m makes the division by 2^shortExtraBits exact.
	multiple := wide[0] * s[shortK0][lane] % (1 << shortExtraBits)
	var carry uint64
	for i, word := range m {
		high, low := bits.Mul64(word, multiple)
		low, overflow := bits.Add64(low, carry, 0)
		wide[i], carry = bits.Add64(wide[i], low, 0)
		carry += high + overflow
	}
	wide[4] += carry
	for i := range z {
		z[i] = wide[i]>>shortExtraBits | wide[i+1]<<(64-shortExtraBits)
	}
	nat.Nat(z[:]).Reduce(wide[4]>>shortExtraBits, m[:])
}
