package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// stride returns the distance between two limbs of one lane.
func (r *Ring) stride() int {
	switch r.layout {
	case sliced:
		return MaxLanes
	case quad:
		return quadLanes
	default:
		return 1
	}
}

// Load sets one lane of z to x, which must be no longer than the modulus. It
// neither reduces x nor puts it in Montgomery form.
func (r *Ring) Load(z Vec, lane int, x nat.Nat) {
	if len(x) > r.words {
		panic("mont: number longer than the modulus")
	}
	if r.layout == plain {
		words := r.lane(z, lane)
		clear(words[copy(words, x):])
		return
	}
	var padded [maxWords + 2]uint64
	copy(padded[:], x)
	stride := r.stride()
	width := uint(r.limbBits)
	for i := range r.limbs {
		word, shift := uint(i)*width/64, uint(i)*width%64
		z[lane+i*stride] = (padded[word]>>shift | padded[word+1]<<1<<(63-shift)) & (1<<(width%64) - 1)
	}
}

// LoadAll loads x into every lane of z.
func (r *Ring) LoadAll(z Vec, x nat.Nat) {
	for lane := range r.moduli {
		r.Load(z, lane, x)
	}
}

// Store sets z to one lane of the product x, fully reduced. It does not take x
// out of Montgomery form.
func (r *Ring) Store(z nat.Nat, x Vec, lane int) {
	z = z[:r.words]
	if r.layout == plain {
		copy(z, r.lane(x, lane))
		return
	}
	var padded [maxWords + 2]uint64
	stride := r.stride()
	width := uint(r.limbBits)
	for i := range r.limbs {
		word, shift := uint(i)*width/64, uint(i)*width%64
		limb := x[lane+i*stride]
		padded[word] |= limb << shift
		padded[word+1] = limb >> 1 >> (63 - shift)
	}
	copy(z, padded[:])
	z.Reduce(padded[r.words], r.moduli[lane])
}

// EnterLanes returns a new Vec with the numbers in its first lanes, in
// Montgomery form.
func (r *Ring) EnterLanes(numbers ...nat.Nat) Vec {
	z := r.NewVec()
	for lane, x := range numbers {
		r.Load(z, lane, x)
	}
	r.Enter(z, z)
	return z
}

// LeaveLanes returns the number in each lane of x, which is in Montgomery form.
func (r *Ring) LeaveLanes(x Vec) []nat.Nat {
	left := r.NewVec()
	r.Leave(left, x)
	numbers := nat.Zeros(len(r.moduli), r.words)
	for lane, z := range numbers {
		r.Store(z, left, lane)
	}
	return numbers
}
