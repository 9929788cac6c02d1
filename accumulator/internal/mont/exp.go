package mont

import (
	"math/bits"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// Exp sets each lane of z to that of x raised to the lane's exponent, both in
// Montgomery form. Lanes without an exponent become 1. Only the length of the
// longest exponent, in words, shows in the timing.
func (r *Ring) Exp(z, x Vec, exponents []nat.Nat) {
	const window = 4
	vecs := r.NewVecs(1<<window + 1)
	picked := vecs[0]
	powers := vecs[1:]
	r.SetOne(powers[0])
	copy(powers[1], x)
	for i := 2; i < len(powers); i++ {
		r.Mul(powers[i], powers[i-1], x)
	}
	words := 0
	for _, e := range exponents {
		words = max(words, len(e))
	}
	r.SetOne(z)
	for position := 64*words - window; position >= 0; position -= window {
		var digits [MaxLanes]uint64
		for lane, e := range exponents {
			digits[lane] = e.Bits(position, window)
		}
		for i, power := range powers {
			var mask uint64
			for lane, digit := range digits {
				mask |= nat.IsZero(digit^uint64(i)) << lane
			}
			r.Select(picked, picked, power, mask)
		}
		for range window {
			r.Mul(z, z, z)
		}
		r.Mul(z, z, picked)
	}
}

// ExpVarTime sets z = x^exponent in every lane, both in Montgomery form, by
// sliding windows. It leaks the exponent, but not x or the moduli.
func (r *Ring) ExpVarTime(z, x Vec, exponent nat.Nat) {
	length := exponent.BitLenVarTime()
	if length == 0 {
		r.SetOne(z)
		return
	}
	window := 5
	if length > 2048 {
		window = 7
	}
	odd := r.NewVecs(1 << (window - 1)) // x, x³, x⁵, …
	copy(odd[0], x)
	r.Mul(z, x, x)
	for i := 1; i < len(odd); i++ {
		r.Mul(odd[i], odd[i-1], z)
	}
	for left := length; left > 0; {
		if exponent.Bits(left-1, 1) == 0 {
			r.Mul(z, z, z)
			left--
			continue
		}
		width := min(window, left)
		digit := exponent.Bits(left-width, width)
		zeros := bits.TrailingZeros64(digit)
		power := odd[digit>>zeros/2]
		if left == length {
			copy(z, power)
		} else {
			for range width - zeros {
				r.Mul(z, z, z)
			}
			r.Mul(z, z, power)
		}
		left -= width - zeros
	}
}

// ExpTwo sets each lane of z to 2 raised to the lane's exponent, in Montgomery
// form. Exponents have the length of a modulus. It is quicker than Exp, since
// a multiplication by two is an addition.
func (r *Ring) ExpTwo(z Vec, exponents []nat.Nat) {
	doubled := r.NewVec()
	r.SetOne(z)
	for position := 64*r.words - 1; position >= 0; position-- {
		r.Mul(z, z, z)
		r.Add(doubled, z, z)
		r.Select(z, z, doubled, bitMask(exponents, position))
	}
	r.Mul(z, z, r.one)
}

// bitMask returns a mask for Select with one bit from each number.
func bitMask(numbers []nat.Nat, position int) (mask uint64) {
	word, shift := uint(position)/64, uint(position)%64
	for i := len(numbers) - 1; i >= 0; i-- {
		mask = mask<<1 | numbers[i][word]>>shift&1
	}
	return mask
}

// Invert sets z = 1/x, both in Montgomery form, by Fermat's little theorem.
// The moduli must be prime.
func (r *Ring) Invert(z, x Vec) {
	exponents := nat.Zeros(len(r.moduli), r.words)
	for lane, m := range r.moduli {
		exponents[lane].Sub(m, nat.Small(2, r.words))
	}
	r.Exp(z, x, exponents)
}

// ExpEachVarTime is like Exp, but quicker, and leaks the exponents.
func (r *Ring) ExpEachVarTime(z, x Vec, exponents []nat.Nat) {
	length := 0
	for _, e := range exponents {
		length = max(length, e.BitLenVarTime())
	}
	window := 1
	for window < 7 && length/window-length/(window+1) > 1<<window {
		window++
	}
	vecs := r.NewVecs(1<<window + 1)
	picked := vecs[0]
	powers := vecs[1:]
	r.SetOne(powers[0])
	copy(powers[1], x)
	for i := 2; i < len(powers); i++ {
		r.Mul(powers[i], powers[i-1], x)
	}
	r.SetOne(z)
	r.SetOne(picked)
	for position := roundUp(length, window) - window; position >= 0; position -= window {
		for lane, e := range exponents {
			r.copyLane(picked, powers[e.Bits(position, window)], lane)
		}
		if position+window < length {
			for range window {
				r.Mul(z, z, z)
			}
		}
		r.Mul(z, z, picked)
	}
}

func (r *Ring) copyLane(z, x Vec, lane int) {
	stride := r.stride()
	if stride == 1 {
		copy(r.lane(z, lane), r.lane(x, lane))
		return
	}
	for i := lane; i < r.limbs*stride; i += stride {
		z[i] = x[i]
	}
}
