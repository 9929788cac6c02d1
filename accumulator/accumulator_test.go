package accumulator

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

func seeded() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{1}) }

func random(rng *rand.ChaCha8, size int) []byte {
	b := make([]byte, size)
	_, _ = rng.Read(b)
	return b
}

func digests(rng *rand.ChaCha8, count int) [][32]byte {
	list := make([][32]byte, count)
	for i := range list {
		list[i] = [32]byte(random(rng, 32))
	}
	return list
}

func primes(rng *rand.ChaCha8, count int) []Representative {
	return NonceSuite().Find(digests(rng, count))
}

// numbers stands in for primes where primality does not matter.
func numbers(rng *rand.ChaCha8, count, size int) []Representative {
	set := make([]Representative, count)
	for i := range set {
		b := random(rng, size)
		b[0] |= 0x80
		b[size-1] |= 1
		set[i] = Representative(b)
	}
	return set
}

func testKey(t testing.TB, bits int) (p, q, base []byte) {
	t.Helper()
	var key map[string]string
	if err := json.Unmarshal(must(os.ReadFile(fmt.Sprintf("testdata/trapdoor-%d.json", bits))), &key); err != nil {
		t.Fatal(err)
	}
	return must(hex.DecodeString(key["p"])), must(hex.DecodeString(key["q"])), must(hex.DecodeString(key["base"]))
}

func testTrapdoor(t testing.TB, bits int) *Trapdoor { return must(NewTrapdoor(testKey(t, bits))) }

func eachSize(t *testing.T, test func(t *testing.T, td *Trapdoor, rng *rand.ChaCha8)) {
	for _, bits := range []int{2048, 3072, 4096} {
		t.Run(fmt.Sprint(bits), func(t *testing.T) {
			t.Parallel()
			test(t, testTrapdoor(t, bits), seeded())
		})
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func toBig[T ~string | ~[]byte](b T) *big.Int { return new(big.Int).SetBytes([]byte(b)) }

func bigProduct(set []Representative) *big.Int {
	x := big.NewInt(1)
	for _, r := range set {
		x.Mul(x, toBig(r))
	}
	return x
}

// bigPower is the reference for every exponentiation.
func bigPower(g *Group, element []byte, set []Representative) []byte {
	return new(big.Int).Exp(toBig(element), bigProduct(set), toBig(g.Modulus())).FillBytes(make([]byte, g.Size()))
}

func expectPower(t *testing.T, g *Group, got, element []byte, set []Representative) {
	t.Helper()
	if want := bigPower(g, element, set); !bytes.Equal(got, want) {
		t.Fatalf("power with %d exponents:\n got %x\nwant %x", len(set), got, want)
	}
}

func without(set []Representative, start, end int) []Representative {
	return slices.Concat(set[:start], set[end:])
}
