package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// fermatInput is eight lanes of input to the fermat256 kernel. Its vectors hold
// five limbs of R mod n, five limbs of n, k0, and four words of the exponent.
type fermatInput = [15][MaxLanes]uint64

const (
	fermatOne      = 0
	fermatModulus  = 5
	fermatK0       = 10
	fermatExponent = 11
)

// FermatLanes returns how many numbers of the given length FermatVarTime takes.
// Fewer cost as much.
func FermatLanes(words int) int {
	switch {
	case words == 4 && active == IFMA:
		return 2 * MaxLanes
	case words == 4 && active == ADX:
		return quadLanes
	}
	return Lanes()
}

// FermatIsStrong reports whether, for numbers of the given length, FermatVarTime
// is the strong test to base 2, which fewer composites pass.
func FermatIsStrong(words int) bool { return words == 4 && active != IFMA }

// FermatVarTime sets bit i of its result if 2^(n-1) = 1 mod n for the i-th
// number n, and n passes the strong test too if FermatIsStrong. The numbers must
// suit NewRing, and have the top bit set.
func FermatVarTime(numbers []nat.Nat) (passed uint64) {
	if FermatIsStrong(len(numbers[0])) {
		return strong256VarTime(numbers)
	}
	if len(numbers[0]) == 4 {
		var in [2]fermatInput
		for i, n := range numbers {
			setFermatInput(&in[i/MaxLanes], i%MaxLanes, (*[4]uint64)(n))
		}
		return fermat256(&in) & (1<<len(numbers) - 1)
	}
	r := NewRing(numbers...)
	z := r.NewVec()
	r.ExpTwo(z, numbers)
	r.Leave(z, z)
	power := make(nat.Nat, r.words)
	two := nat.Small(2, r.words)
	for lane := range numbers {
		r.Store(power, z, lane)
		passed |= power.Equal(two) << lane
	}
	return passed
}

func setFermatInput(in *fermatInput, lane int, n *[4]uint64) {
	one := in[fermatOne:]
	modulus := in[fermatModulus:]
	k0 := &in[fermatK0]
	exponent := in[fermatExponent:]
	limbs := [5]uint64{n[0], n[0]>>52 | n[1]<<12, n[1]>>40 | n[2]<<24, n[2]>>28 | n[3]<<36, n[3] >> 16}
	// The quotient 2^260/n is estimated from below and is at most one short,
	// so 2^260 - quotient*n is R mod n and less than 2n.
	quotient := int64(1 << 36 / (n[3]>>32 + 1))
	var carry int64
	for i, limb := range limbs {
		limb &= limbMask
		carry -= quotient * int64(limb)
		modulus[i][lane] = limb
		one[i][lane] = uint64(carry) & limbMask
		carry >>= limbBits
	}
	k0[lane] = negInverse(n[0])
	for i, word := range n {
		exponent[i][lane] = word
	}
	exponent[0][lane]--
}
