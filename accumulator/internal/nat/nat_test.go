package nat_test

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

func checkArithmetic(t *testing.T, x, y nat.Nat) {
	t.Helper()
	a, b := nattest.Big(x), nattest.Big(y)
	expect := func(name string, got nat.Nat, want *big.Int) {
		t.Helper()
		if nattest.Big(got).Cmp(want) != 0 {
			t.Fatalf("%s of %x and %x:\n got %x\nwant %x", name, a, b, got.Bytes(), want)
		}
	}
	expect("sum", nat.AddVarTime(x, y), new(big.Int).Add(a, b))
	expect("product", nat.MulVarTime(x, y), new(big.Int).Mul(a, b))
	expect("shift", x.Shifted(b.BitLen()), new(big.Int).Rsh(a, uint(b.BitLen())))
	if b.BitLen() < 2 {
		return
	}
	y = y.TrimVarTime()
	quotient, remainder := nat.DivVarTime(x, y)
	expect("quotient", quotient, new(big.Int).Div(a, b))
	expect("remainder", remainder, new(big.Int).Mod(a, b))

	z := make(nat.Nat, len(y))
	z.AddMod(remainder, remainder, y)
	expect("double", z, new(big.Int).Mod(new(big.Int).Lsh(a, 1), b))
	z.SubMod(remainder, z, y)
	expect("negation", z, new(big.Int).Mod(new(big.Int).Neg(a), b))

	if b.Bit(0) == 1 && len(y) <= 64 {
		got, want := nat.InverseVarTime(remainder, y), new(big.Int).ModInverse(a, b)
		if (got == nil) != (want == nil) {
			t.Fatalf("inverse of %x modulo %x: got %x, want %x", a, b, got, want)
		}
		if want != nil {
			expect("inverse", got, want)
		}
	}
}

func TestArithmeticMatchesBig(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct{ limit, rounds int }{{4, 5000}, {20, 1000}, {400, 300}} {
		for range c.rounds {
			checkArithmetic(t, nattest.Awkward(rng, rng.IntN(c.limit)), nattest.Awkward(rng, rng.IntN(c.limit)))
		}
	}
}

func FuzzArithmetic(f *testing.F) {
	ones := bytes.Repeat([]byte{0xff}, 1000)
	f.Add(ones, ones)
	f.Add(ones, ones[:17])
	f.Add([]byte{}, []byte{3})
	f.Fuzz(func(t *testing.T, x, y []byte) { checkArithmetic(t, nat.FromBytes(x), nat.FromBytes(y)) })
}
