package accumulator

import (
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
)

// A Representative is the number that stands for an item in an accumulation
// (§2.6), big-endian: 32 bytes in the nonce suite, 96 in the two-universal one.
type Representative string

const (
	shortSize      = 32
	shortNonceSize = 2
	longSize       = 96
	longNonceSize  = 64
)

// A Suite maps digests to representatives. It is safe for concurrent use.
type Suite struct {
	matrix *matrix // nil in the nonce suite
}

// NonceSuite returns the default suite. Its representatives have exactly 256
// bits: a one, the first 239 bits of the digest, and an odd 16-bit nonce.
func NonceSuite() *Suite { return &Suite{} }

// TwoUniversalSuite returns the suite of §2.5 and §2.6, whose representatives
// are 768-bit preimages of the digest under h(x) = Ux, with U = [M|I].
//
// Row i of M is SHA-512("vouch/v1/matrix" || 0x00 || seed || byte(i)). The
// nonce has 64 bytes, and x is the nonce followed by digest XOR M·nonce.
func TwoUniversalSuite(seed [32]byte) *Suite {
	m := new(matrix)
	input := append([]byte("vouch/v1/matrix\x00"), seed[:]...)
	for i := range m {
		row := sha512.Sum512(append(input, byte(i)))
		m[i] = toRow(row[:])
	}
	return &Suite{matrix: m}
}

// Size returns the length of a representative in bytes.
func (s *Suite) Size() int {
	if s.matrix != nil {
		return longSize
	}
	return shortSize
}

// NonceSize returns the length of a nonce in bytes.
func (s *Suite) NonceSize() int {
	if s.matrix != nil {
		return longNonceSize
	}
	return shortNonceSize
}

var (
	errEven  = errors.New("accumulator: nonce makes the representative even")
	errSmall = errors.New("accumulator: nonce makes the representative too small")
)

// Build returns the representative made of digest and nonce. It does not test
// for primality, and a verifier need not: a number in the suite's range that
// divides a product of representatives is one of them (Theorem 6.1).
func (s *Suite) Build(digest [32]byte, nonce []byte) (Representative, error) {
	if len(nonce) != s.NonceSize() {
		return "", fmt.Errorf("accumulator: nonce has %d bytes, want %d", len(nonce), s.NonceSize())
	}
	if s.matrix == nil {
		if nonce[1]&1 == 0 {
			return "", errEven
		}
		x := shortNumber(&digest, binary.BigEndian.Uint16(nonce))
		return Representative(x[:]), nil
	}
	x := s.matrix.preimage(&digest, nonce)
	if x[longSize-1]&1 == 0 {
		return "", errEven
	}
	// An odd number exceeds 2^384 exactly if its upper half is not zero.
	if [longSize / 2]byte(x[:]) == [longSize / 2]byte{} {
		return "", errSmall
	}
	return Representative(x[:]), nil
}

// Nonce returns the nonce from which Build rebuilds r, or nil if r does not
// have the suite's size.
func (s *Suite) Nonce(r Representative) []byte {
	switch {
	case len(r) != s.Size():
		return nil
	case s.matrix != nil:
		return []byte(r[:longNonceSize])
	default:
		return []byte(r[shortSize-shortNonceSize:])
	}
}

// shortNumber returns 2^255 + (digest>>17)<<16 + nonce.
func shortNumber(digest *[32]byte, nonce uint16) (x [shortSize]byte) {
	carry := uint64(1)
	for i := 0; i < shortSize; i += 8 {
		word := binary.BigEndian.Uint64(digest[i:])
		binary.BigEndian.PutUint64(x[i:], carry<<63|word>>1)
		carry = word & 1
	}
	binary.BigEndian.PutUint16(x[shortSize-shortNonceSize:], nonce)
	return x
}

// A matrix has 256 rows of 512 bits, over GF(2).
type matrix [256]row

type row [8]uint64

func toRow(b []byte) (r row) {
	for i := range r {
		r[i] = binary.BigEndian.Uint64(b[8*i:])
	}
	return r
}

// preimage returns the one x that starts with nonce and has [M|I]x = digest.
func (m *matrix) preimage(digest *[32]byte, nonce []byte) (x [longSize]byte) {
	copy(x[:], nonce)
	copy(x[longNonceSize:], digest[:])
	v := toRow(nonce)
	for i := range m {
		r := &m[i]
		sum := r[0]&v[0] ^ r[1]&v[1] ^ r[2]&v[2] ^ r[3]&v[3] ^ r[4]&v[4] ^ r[5]&v[5] ^ r[6]&v[6] ^ r[7]&v[7]
		x[longNonceSize+i/8] ^= byte(bits.OnesCount64(sum)&1) << (7 - i%8)
	}
	return x
}
