package accumulator

import (
	"crypto/sha512"
	"encoding/binary"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
	"github.com/vouch/vouch/accumulator/internal/prime"
)

// Find returns the representative of each digest: the first of its candidates
// that passes the Baillie-PSW primality test, so the same on every machine.
//
// The nonce suite tries the nonces 1, 3, 5 and so on. The two-universal suite
// tries SHA-512(digest || n) with its top bit set, for the same n in four
// big-endian bytes.
func (s *Suite) Find(digests [][32]byte) []Representative {
	found := make([]Representative, len(digests))
	parallel.Ranges(len(digests), parallel.Grain(len(digests), 16, 128), func(start, end int) {
		sequences := make([]prime.Sequence, end-start)
		for i := range sequences {
			sequences[i] = s.candidates(&digests[start+i])
		}
		var buffer [longSize]byte
		for i, p := range prime.FirstVarTime(s.Size()/8, sequences) {
			found[start+i] = Representative(p.Append(buffer[:0]))
		}
	})
	return found
}

func (s *Suite) candidates(digest *[32]byte) prime.Sequence {
	if s.matrix != nil {
		return preimages{s.matrix, digest}
	}
	x := shortNumber(digest, 1)
	return prime.NewOdds(&x)
}

// preimages is a digest's candidates in the two-universal suite.
type preimages struct {
	matrix *matrix
	digest *[32]byte
}

func (p preimages) Next(z nat.Nat, from int) int {
	var input [32 + 4]byte
	copy(input[:], p.digest[:])
	for i := from; ; i++ {
		binary.BigEndian.PutUint32(input[32:], uint32(2*i+1))
		nonce := sha512.Sum512(input[:])
		nonce[0] |= 0x80
		x := p.matrix.preimage(p.digest, nonce[:])
		z.SetBytes(x[:])
		if z[0]&1 == 1 && !prime.HasSmallFactorVarTime(z) {
			return i
		}
	}
}
