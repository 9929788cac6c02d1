package mont

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/nat/nattest"
)

var sizes = []int{4, 12, 16, 24, 32, 48, 64}

// kernels calls run with each kernel that this machine has.
func kernels(run func(name string)) {
	for _, k := range Kernels() {
		if k.Available() {
			With(k, func() { run(k.String()) })
		}
	}
}

// eachKernel runs a subtest for every kernel, and skips those that cannot run.
func eachKernel(t *testing.T, test func(t *testing.T, rng *rand.Rand)) {
	for _, k := range Kernels() {
		t.Run(k.String(), func(t *testing.T) {
			if !k.Available() {
				t.Skipf("the %v kernel is not tested: this processor or build cannot run it", k)
			}
			With(k, func() { test(t, rand.New(rand.NewPCG(1, 2))) })
		})
	}
}

func several(rng *rand.Rand, count, words int) []nat.Nat {
	numbers := make([]nat.Nat, count)
	for i := range numbers {
		numbers[i] = nattest.Awkward(rng, words)
	}
	return numbers
}

func moduli(rng *rand.Rand, count, words int) []nat.Nat {
	numbers := several(rng, count, words)
	for _, m := range numbers {
		m[0] |= 1
		m[words-1] |= 1 << (62 + rng.IntN(2))
	}
	return numbers
}

// expect compares x, in Montgomery form, with want modulo each lane's modulus.
func expect(t *testing.T, r *Ring, x Vec, want func(lane int, m *big.Int) *big.Int) {
	t.Helper()
	z, got := r.NewVec(), make(nat.Nat, r.words)
	r.Leave(z, x)
	for lane, modulus := range r.moduli {
		r.Store(got, z, lane)
		m := nattest.Big(modulus)
		if w := new(big.Int).Mod(want(lane, m), m); nattest.Big(got).Cmp(w) != 0 {
			t.Fatalf("lane %d of %d modulo %x:\n got %x\nwant %x", lane, r.Lanes(), m, got.Bytes(), w)
		}
	}
}

// checkArithmetic also multiplies raw operands, so that their bit patterns
// reach the kernel unmixed by Enter.
func checkArithmetic(t *testing.T, m, x, y []nat.Nat) {
	t.Helper()
	r := NewRing(m...)
	product := func(lane int, _ *big.Int) *big.Int {
		return new(big.Int).Mul(nattest.Big(x[lane]), nattest.Big(y[lane]))
	}
	a, b := r.NewVec(), r.NewVec()
	for lane := range m {
		r.Load(a, lane, x[lane])
		r.Load(b, lane, nattest.FromBig(new(big.Int).Mod(nattest.Big(y[lane]), nattest.Big(m[lane])), r.words))
	}
	square := r.NewVec()
	r.Mul(square, b, b)
	r.Enter(square, square)
	r.Enter(square, square)
	expect(t, r, square, func(lane int, _ *big.Int) *big.Int {
		return new(big.Int).Mul(nattest.Big(y[lane]), nattest.Big(y[lane]))
	})
	r.Mul(b, a, b)
	r.Enter(b, b)
	r.Enter(b, b)
	expect(t, r, b, product)

	// A product with R returns the operand, by way of the longest carries.
	r.Mul(a, a, r.one)
	r.Enter(a, a)
	expect(t, r, a, func(lane int, _ *big.Int) *big.Int { return nattest.Big(x[lane]) })

	r.Add(a, a, r.EnterLanes(y...))
	r.Mul(a, a, a)
	expect(t, r, a, func(lane int, _ *big.Int) *big.Int {
		sum := new(big.Int).Add(nattest.Big(x[lane]), nattest.Big(y[lane]))
		return sum.Mul(sum, sum)
	})
}

func TestArithmeticMatchesBig(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, words := range sizes {
			for i := range 200 {
				lanes := []int{1, 1, 1, 4, 8}[i%5]
				checkArithmetic(t, moduli(rng, lanes, words), several(rng, lanes, words), several(rng, lanes, words))
			}
		}
	})
}

func TestPowersMatchBig(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, words := range sizes {
			for _, lanes := range []int{1, 3} {
				m, x := moduli(rng, lanes, words), several(rng, lanes, words)
				r := NewRing(m...)
				for _, length := range []int{0, 1, 4, 33} {
					if testing.Short() && length*words > 33*16 {
						continue
					}
					e, z := several(rng, lanes, length), r.EnterLanes(x...)
					r.Exp(z, z, e)
					expect(t, r, z, func(lane int, m *big.Int) *big.Int {
						return new(big.Int).Exp(nattest.Big(x[lane]), nattest.Big(e[lane]), m)
					})
					z = r.EnterLanes(x...)
					r.ExpEachVarTime(z, z, e)
					expect(t, r, z, func(lane int, m *big.Int) *big.Int {
						return new(big.Int).Exp(nattest.Big(x[lane]), nattest.Big(e[lane]), m)
					})
					z = r.EnterLanes(x...)
					r.ExpVarTime(z, z, e[0])
					expect(t, r, z, func(lane int, m *big.Int) *big.Int {
						return new(big.Int).Exp(nattest.Big(x[lane]), nattest.Big(e[0]), m)
					})
				}
				if testing.Short() && words > 32 {
					continue
				}
				e, z := several(rng, lanes, words), r.NewVec()
				r.ExpTwo(z, e)
				expect(t, r, z, func(lane int, m *big.Int) *big.Int {
					return new(big.Int).Exp(big.NewInt(2), nattest.Big(e[lane]), m)
				})
			}
		}
	})
}

func TestTablePowersMatchBig(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, words := range []int{16, 24, 32} {
			for _, window := range TableWindows() {
				r, base := Repeat(moduli(rng, 1, words)[0], Lanes()), nattest.Awkward(rng, words)
				x := r.NewVec()
				r.LoadAll(x, base)
				r.Enter(x, x)
				table := NewTable(r, x, window)
				for _, count := range []int{1, 3, 6, 11} {
					// Lanes without an exponent give 1.
					e := append(several(rng, count, words), nat.Zeros(MaxLanes, words)...)
					for i, z := range table.Exp(e[:count]) {
						expect(t, r, z, func(lane int, m *big.Int) *big.Int {
							return new(big.Int).Exp(nattest.Big(base), nattest.Big(e[i*r.Lanes()+lane]), m)
						})
					}
				}
			}
		}
	})
}

func TestResiduesMoveWithinAPair(t *testing.T) {
	eachKernel(t, func(t *testing.T, rng *rand.Rand) {
		for _, words := range []int{32, 48, 64} {
			p, x := NewPair(moduli(rng, 1, words)[0]), several(rng, MaxLanes, words)
			var from [MaxLanes]Vec
			for i := range from {
				from[i] = p.Single.EnterLanes(x[i : i+1]...)
			}
			z := p.Batch.NewVec()
			p.Gather(z, &from)
			p.Batch.Mul(z, z, p.Batch.one)
			expect(t, p.Batch, z, func(lane int, _ *big.Int) *big.Int { return nattest.Big(x[lane]) })
			singles := p.Single.NewVecs(p.Batch.Lanes())
			p.Extract(singles, z)
			for lane, single := range singles {
				expect(t, p.Single, single, func(int, *big.Int) *big.Int { return nattest.Big(x[lane]) })
			}
		}
	})
}

func BenchmarkMul(b *testing.B) {
	rng := rand.New(rand.NewPCG(1, 2))
	kernels(func(name string) {
		for _, words := range sizes {
			for lanes := 1; lanes <= Lanes(); lanes *= MaxLanes {
				r := NewRing(moduli(rng, lanes, words)...)
				z, x := r.EnterLanes(several(rng, lanes, words)...), r.EnterLanes(several(rng, lanes, words)...)
				b.Run(fmt.Sprintf("%s/%dx%d/product", name, lanes, 64*words), func(b *testing.B) {
					for b.Loop() {
						r.Mul(z, z, x)
					}
				})
				b.Run(fmt.Sprintf("%s/%dx%d/square", name, lanes, 64*words), func(b *testing.B) {
					for b.Loop() {
						r.Mul(z, z, z)
					}
				})
			}
		}
	})
}
