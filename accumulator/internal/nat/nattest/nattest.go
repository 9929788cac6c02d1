package nattest

import (
	"math/big"
	"math/rand/v2"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// Big returns x as a big.Int.
func Big(x nat.Nat) *big.Int { return new(big.Int).SetBytes(x.Bytes()) }

// FromBig returns x, which must fit, in the given length.
func FromBig(x *big.Int, words int) nat.Nat {
	return nat.FromBytes(x.FillBytes(make([]byte, 8*words)))
}

// Awkward returns a number that is random, or made of long runs of equal bits,
// which give the longest carries.
func Awkward(rng *rand.Rand, words int) nat.Nat {
	z := make(nat.Nat, words)
	if rng.IntN(3) == 0 {
		for i := range z {
			z[i] = rng.Uint64()
		}
		return z
	}
	bit := rng.Uint64N(2)
	run := 1 << (4 + rng.IntN(11))
	for i := range 64 * words {
		if rng.IntN(run) == 0 {
			bit ^= 1
		}
		z[i/64] |= bit << (i % 64)
	}
	return z
}
