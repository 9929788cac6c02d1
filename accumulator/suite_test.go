package accumulator

import (
	"bytes"
	"crypto/sha512"
	"encoding/binary"
	"math/big"
	"testing"
)

// bigFind is the reference for Find.
func bigFind(s *Suite, digest [32]byte) Representative {
	for n := uint32(1); ; n += 2 {
		nonce := []byte{byte(n >> 8), byte(n)}
		if s.matrix != nil {
			h := sha512.Sum512(binary.BigEndian.AppendUint32(digest[:], n))
			h[0] |= 0x80
			nonce = h[:]
		}
		if r, err := s.Build(digest, nonce); err == nil && toBig(r).ProbablyPrime(0) {
			return r
		}
	}
}

func TestFindTakesTheFirstPrime(t *testing.T) {
	t.Parallel()
	extremes := [][32]byte{{}, [32]byte(bytes.Repeat([]byte{0xff}, 32))}
	for s, counts := range map[*Suite][]int{NonceSuite(): {0, 15, 300}, TwoUniversalSuite([32]byte{7}): {9}} {
		for _, count := range counts {
			batch := append(digests(seeded(), count), extremes...)
			for i, got := range s.Find(batch) {
				if want := bigFind(s, batch[i]); got != want {
					t.Fatalf("digest %x:\n got %x\nwant %x", batch[i], got, want)
				}
				if rebuilt := must(s.Build(batch[i], s.Nonce(got))); rebuilt != got {
					t.Fatalf("digest %x: its nonce builds %x, not %x", batch[i], rebuilt, got)
				}
			}
		}
	}
}

func FuzzFind(f *testing.F) {
	f.Add([]byte("seed"))
	f.Fuzz(func(t *testing.T, b []byte) {
		var digest [32]byte
		copy(digest[:], b)
		if got, want := NonceSuite().Find([][32]byte{digest})[0], bigFind(NonceSuite(), digest); got != want {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

func TestShortRepresentativeIsOneDigestNonce(t *testing.T) {
	for _, digest := range digests(seeded(), 20) {
		want := new(big.Int).Rsh(toBig(digest[:]), 17)
		want.SetBit(want, 239, 1).Lsh(want, 16).Or(want, big.NewInt(0xabcd))
		if got := must(NonceSuite().Build(digest, []byte{0xab, 0xcd})); string(got) != string(want.Bytes()) {
			t.Fatalf("got %x, want %x", got, want)
		}
	}
}

func TestLongRepresentativeHashesToItsDigest(t *testing.T) {
	seed, digest := [32]byte{7}, digests(seeded(), 1)
	x := []byte(TwoUniversalSuite(seed).Find(digest)[0])
	hash := toBig(x[longNonceSize:])
	for i := range 256 {
		row := sha512.Sum512(append(append([]byte("vouch/v1/matrix\x00"), seed[:]...), byte(i)))
		terms := new(big.Int).And(toBig(row[:]), toBig(x[:longNonceSize]))
		for j := range terms.BitLen() {
			hash.SetBit(hash, 255-i, hash.Bit(255-i)^terms.Bit(j))
		}
	}
	if hash.Cmp(toBig(digest[0][:])) != 0 {
		t.Fatalf("got %x, want %x", hash, digest[0])
	}
}

func TestBuildRefusesBadNonces(t *testing.T) {
	for _, nonce := range [][]byte{nil, {1}, {0, 0}, {1, 2}, {0, 0, 1}} {
		if _, err := NonceSuite().Build([32]byte{}, nonce); err == nil {
			t.Errorf("accepted the nonce %x", nonce)
		}
	}
	// With a zero nonce the representative is the digest itself.
	for _, digest := range [][32]byte{{31: 1}, {31: 2}} {
		if _, err := TwoUniversalSuite([32]byte{}).Build(digest, make([]byte, longNonceSize)); err == nil {
			t.Errorf("accepted the representative %x", digest)
		}
	}
}
