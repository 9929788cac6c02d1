package mont

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

func TestTheFastestAvailableKernelIsActive(t *testing.T) {
	t.Logf("the active kernel is %v", Active())
	for _, k := range Kernels() {
		if k == Active() && !k.Available() || k > Active() && k.Available() {
			t.Errorf("%v is active, and %v has availability %v", Active(), k, k.Available())
		}
	}
}

// radix returns the ring's R.
func radix(r *Ring) *big.Int {
	return new(big.Int).Lsh(big.NewInt(1), uint(r.limbBits*r.limbs))
}

// checkProduct holds single calls of the kernel to z×R = x×y mod m, with no
// other call between the kernel and math/big. It takes y modulo m.
func checkProduct(t *testing.T, r *Ring, x, y nat.Nat) {
	t.Helper()
	m := nattest.Big(r.moduli[0])
	y = nattest.FromBig(new(big.Int).Mod(nattest.Big(y), m), r.words)
	// The result lies between two Vecs that a stray store would change.
	vecs := r.NewVecs(5)
	a, b, below, z, above := vecs[0], vecs[1], vecs[2], vecs[3], vecs[4]
	r.LoadAll(a, x)
	r.LoadAll(b, y)
	for _, c := range []struct {
		name     string
		multiply func()
		factor   nat.Nat
	}{
		{"x×y", func() { r.Mul(z, a, b) }, x},
		{"y×x", func() { r.Mul(z, b, a) }, x},
		{"y×y", func() { r.Mul(z, b, b) }, y},
		{"z×x in place", func() { r.Mul(z, z, a) }, x},
		{"x×z in place", func() { r.Mul(z, a, z) }, x},
		{"z×z in place", func() { r.Mul(z, z, z) }, y},
	} {
		copy(z, b)
		c.multiply()
		got := make(nat.Nat, r.words)
		r.Store(got, z, r.Lanes()-1)
		difference := new(big.Int).Mul(nattest.Big(got), radix(r))
		difference.Sub(difference, new(big.Int).Mul(nattest.Big(c.factor), nattest.Big(y)))
		if got.Less(r.moduli[0]) == 0 || difference.Mod(difference, m).Sign() != 0 {
			t.Fatalf("%s modulo %x\n   x %x\n   y %x\n got %x", c.name, m, x.Bytes(), y.Bytes(), got.Bytes())
		}
	}
	if slices.Max(below) != 0 || slices.Max(above) != 0 {
		t.Fatal("a product wrote outside its result")
	}
}

// extremeWords returns a number whose words are all at the ends of their range.
func extremeWords(rng *rand.Rand, words int) nat.Nat {
	choices := []uint64{0, 1, 1<<63 - 1, 1 << 63, 1<<64 - 2, 1<<64 - 1, 1<<64 - 1, 1<<64 - 1}
	z := make(nat.Nat, words)
	for i := range z {
		z[i] = choices[rng.IntN(len(choices))]
	}
	return z
}

// asModulus makes m suit NewRing.
func asModulus(m nat.Nat) nat.Nat {
	m[0] |= 1
	if m[len(m)-1]>>62 == 0 {
		m[len(m)-1] |= 1 << 62
	}
	return m
}

func TestExtremeCarriesMatchBig(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, words := range []int{4, 8, 12, 16, 24, 32, 40, 48, 56, 64} {
			zero, one := nat.Small(0, words), nat.Small(1, words)
			ones := allOnes(words)
			moduli := []nat.Nat{ones, asModulus(slices.Clone(zero)), ones.Shifted(1)}
			for range 3 {
				moduli = append(moduli, asModulus(extremeWords(rng, words)))
			}
			for i, m := range moduli {
				last := slices.Clone(m)
				last[0]--
				operands := []nat.Nat{zero, one, last, ones, extremeWords(rng, words), extremeWords(rng, words)}
				// With IFMA, one lane and several lanes are different code.
				rings := []*Ring{NewRing(m)}
				if Lanes() > 1 || i == 0 {
					rings = append(rings, Repeat(m, 2))
				}
				for _, r := range rings {
					for _, x := range operands {
						for _, y := range operands {
							checkProduct(t, r, x, y)
						}
					}
				}
			}
		}
	})
}

// lastWords returns the end of b as a number of the given length.
func lastWords(b []byte, words int) nat.Nat {
	z := make(nat.Nat, words)
	z.SetBytes(b[max(0, len(b)-8*words):])
	return z
}

func FuzzArithmetic(f *testing.F) {
	ones := bytes.Repeat([]byte{0xff}, 512)
	for size := range uint8(len(sizes)) {
		f.Add(size, ones, ones, append(ones[:511:511], 0xfe))
		f.Add(size, []byte{}, ones, ones)
		f.Add(size, ones, []byte{}, []byte{1})
	}
	f.Fuzz(func(t *testing.T, size uint8, mb, xb, yb []byte) {
		words := sizes[int(size)%len(sizes)]
		m, x, y := asModulus(lastWords(mb, words)), lastWords(xb, words), lastWords(yb, words)
		eachKernel(t, func(t *testing.T, _ *rand.Rand) {
			checkProduct(t, NewRing(m), x, y)
			if Active() == ADX && words >= 8 && words <= maxQuadWords {
				checkProduct(t, newQuadRing(m), x, y)
			}
			checkArithmetic(t, []nat.Nat{m}, []nat.Nat{x}, []nat.Nat{y})
			checkArithmetic(t, []nat.Nat{m, m, m}, []nat.Nat{x, y, x}, []nat.Nat{y, x, x})
		})
	})
}

func TestLookupFindsEveryEntry(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, words := range []int{8, 16, 24, 32} {
			for _, window := range TableWindows() {
				m, base := moduli(rng, 1, words)[0], nattest.Awkward(rng, words)
				r := Repeat(m, Lanes())
				table := NewTable(r, r.EnterLanes(slices.Repeat([]nat.Nat{base}, Lanes())...), window)
				z := r.NewVec()
				for first := range uint64(1) << window {
					var digits [MaxLanes]uint64
					for lane := range digits {
						digits[lane] = (first + uint64(lane)) % (1 << window)
					}
					table.lookup(z, table.rows[0], &digits)
					expect(t, r, z, func(lane int, m *big.Int) *big.Int {
						return new(big.Int).Exp(nattest.Big(base), big.NewInt(int64(digits[lane])), m)
					})
				}
			}
		}
	})
}
