package mont

import (
	"math/bits"
	"slices"
	"unsafe"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

const (
	// MaxLanes is the most moduli that one Ring takes.
	MaxLanes = 8

	maxWords = 64
	limbBits = 52
	limbMask = 1<<limbBits - 1
)

// A layout is a way to hold a Vec. The IFMA kernel has two of its own. The other
// kernels share the plain one, and the ADX kernel has another for batches.
type layout int

const (
	plain  layout = iota // 64-bit words, lane after lane; values stay below m
	sliced               // 52-bit limbs, one vector per limb; values stay below 2m
	wide                 // 52-bit limbs of a single number; values stay below 2m
	quad                 // 28-bit limbs, four lanes to a vector; values stay below 2m
)

// A Vec holds one residue per lane, in the layout of the Ring that made it.
type Vec []uint64

// A Ring multiplies modulo one number per lane. It is immutable.
//
// In every layout but the plain one, R is at least 16m. That slack keeps products below 2m
// without a final subtraction, even when the factors are sums.
type Ring struct {
	layout   layout
	moduli   []nat.Nat
	words    int // of a modulus
	limbs    int // of a residue
	limbBits int
	size     int // of a Vec
	k0       [MaxLanes]uint64
	m        Vec
	unit     Vec // 1
	one      Vec // R mod m
	rr       Vec // R² mod m
}

// NewRing returns a ring with one lane per modulus. The moduli must be odd,
// have one of their top two bits set, and have one length: 4 or 12 words, or a
// multiple of 8 up to 64. The ring keeps them, so they must not change.
func NewRing(moduli ...nat.Nat) *Ring {
	words := len(moduli[0])
	if len(moduli) > MaxLanes || !supported(words) {
		panic("mont: unsupported ring")
	}
	r := &Ring{moduli: slices.Clone(moduli), words: words, limbs: words, limbBits: 64, size: words * len(moduli)}
	if active == IFMA {
		const block, slack = 5, 4
		r.limbs = roundUp(64*words+slack, block*limbBits) / limbBits
		r.layout = sliced
		r.size = roundUp(r.limbs, MaxLanes) * MaxLanes
		if len(moduli) == 1 && r.limbs >= 40 && r.limbs%20 == 0 {
			r.layout = wide
			r.size = roundUp(r.limbs, MaxLanes)
		}
		r.limbBits = limbBits
	}
	r.setConstants()
	return r
}

// setConstants completes a ring whose layout and moduli are set.
func (r *Ring) setConstants() {
	words := r.words
	logR := r.limbBits * r.limbs
	vecs := r.NewVecs(4)
	r.m = vecs[0]
	r.unit = vecs[1]
	r.one = vecs[2]
	r.rr = vecs[3]

	x := make(nat.Nat, words)
	for lane, m := range r.moduli {
		r.k0[lane] = negInverse(m[0])
		r.Load(r.m, lane, m)
		r.Load(r.unit, lane, nat.Nat{1})
		// Doubling and squaring stand in for a division, which would leak m.
		clear(x)
		x[words-1] = 1 << 62
		for range logR - (64*words - 2) {
			x.AddMod(x, x, m)
		}
		r.Load(r.one, lane, x)
	}
	copy(r.rr, r.one)
	r.powerOfTwo(r.rr, logR)
}

func supported(words int) bool {
	return words == 4 || words == 12 || words > 0 && words <= maxWords && words%8 == 0
}

// powerOfTwo turns z from 1 into 2^exponent, in Montgomery form.
func (r *Ring) powerOfTwo(z Vec, exponent int) {
	two := r.NewVec()
	for lane, m := range r.moduli {
		var buffer [maxWords]uint64
		x := nat.Nat(buffer[:r.words])
		r.Store(x, z, lane)
		x.AddMod(x, x, m)
		r.Load(two, lane, x)
	}
	for i := bits.Len(uint(exponent)) - 1; i >= 0; i-- {
		r.Mul(z, z, z)
		if exponent>>i&1 == 1 {
			r.Mul(z, z, two)
		}
	}
}

// Repeat returns a ring with the given number of lanes, all modulo m.
func Repeat(m nat.Nat, lanes int) *Ring {
	return NewRing(slices.Repeat([]nat.Nat{m}, lanes)...)
}

// negInverse returns -1/m mod 2^64. Each Newton step doubles the correct bits.
func negInverse(m uint64) uint64 {
	inverse := 3*m ^ 2 // right to five bits
	for range 4 {
		inverse *= 2 - m*inverse
	}
	return -inverse
}

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }

// Lanes returns the number of moduli.
func (r *Ring) Lanes() int { return len(r.moduli) }

// Words returns the length of a modulus.
func (r *Ring) Words() int { return r.words }

// VecLen returns the length of a Vec.
func (r *Ring) VecLen() int { return r.size }

// NewVec returns zero in every lane.
func (r *Ring) NewVec() Vec { return Aligned(r.size) }

// NewVecs returns count results of NewVec, in one allocation.
func (r *Ring) NewVecs(count int) []Vec {
	return slices.AppendSeq(make([]Vec, 0, count), slices.Chunk(Vec(Aligned(count*r.size)), r.size))
}

// Aligned returns words that start on a cache line. A vector that straddles
// two lines takes twice as long to load.
func Aligned(words int) []uint64 {
	const line = 64
	buffer := make([]uint64, words+line/8-1)
	skip := int(-uintptr(unsafe.Pointer(&buffer[0])) % line / 8)
	return buffer[skip : skip+words : skip+words]
}

// SetOne sets z to 1, in Montgomery form.
func (r *Ring) SetOne(z Vec) { copy(z, r.one) }

// Enter sets z to the Montgomery form of x, which need not be reduced.
func (r *Ring) Enter(z, x Vec) { r.Mul(z, x, r.rr) }

// Leave sets z to the number whose Montgomery form is x.
func (r *Ring) Leave(z, x Vec) { r.Mul(z, x, r.unit) }

// Mul sets z = x*y/R. One factor may be any loaded number, provided that the
// other is a product or less than the modulus. Operands may alias, and if x and
// y do, the product is quicker.
func (r *Ring) Mul(z, x, y Vec) {
	z, x, y = z[:r.size], x[:r.size], y[:r.size]
	switch r.layout {
	case sliced, wide:
		r.mulIFMA(z, x, y)
	case quad:
		mulQuads(&z[0], &x[0], &y[0], &r.m[0], &r.k0[0], r.limbs)
	case plain:
		for lane, m := range r.moduli {
			mulPlain(r.lane(z, lane), r.lane(x, lane), r.lane(y, lane), m, r.k0[lane])
		}
	}
}

// Add sets z = x+y, for operands that are products or less than the modulus.
// The sum may be unreduced: it must pass through Mul before Add or Store.
func (r *Ring) Add(z, x, y Vec) {
	z, x, y = z[:r.size], x[:r.size], y[:r.size]
	switch r.layout {
	case sliced:
		addLanes(&z[0], &x[0], &y[0], r.limbs)
	case wide:
		var carry uint64
		for i := range z {
			carry += x[i] + y[i]
			z[i] = carry & limbMask
			carry >>= limbBits
		}
	case plain:
		for lane, m := range r.moduli {
			r.lane(z, lane).AddMod(r.lane(x, lane), r.lane(y, lane), m)
		}
	case quad:
		panic("mont: a quad ring only multiplies")
	}
}

// Select sets z = y in the lanes whose bit of mask is set, and z = x in the
// others.
func (r *Ring) Select(z, x, y Vec, mask uint64) {
	z, x, y = z[:r.size], x[:r.size], y[:r.size]
	switch r.layout {
	case sliced:
		selectLanes(&z[0], &x[0], &y[0], mask, r.limbs)
	case plain, wide:
		for lane := range r.moduli {
			r.lane(z, lane).Select(r.lane(x, lane), r.lane(y, lane), mask>>lane&1)
		}
	case quad:
		panic("mont: a quad ring only multiplies")
	}
}

// lane returns one lane of v, in the layouts that keep a lane together.
func (r *Ring) lane(v Vec, lane int) nat.Nat { return nat.Nat(v[lane*r.limbs:][:r.limbs]) }
