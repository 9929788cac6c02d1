package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// stride returns the distance between two 52-bit limbs of one lane.
func (r *Ring) stride() int {
	if r.layout == sliced {
		return MaxLanes
	}
	return 1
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
	for i := range r.limbs {
		word, shift := uint(i)*limbBits/64, uint(i)*limbBits%64
		z[lane+i*stride] = (padded[word]>>shift | padded[word+1]<<1<<(63-shift)) & limbMask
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
	for i := range r.limbs {
		word, shift := uint(i)*limbBits/64, uint(i)*limbBits%64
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

// A Pair is two rings with one public modulus of 2048, 3072 or 4096 bits, and
// one Montgomery form, so that residues can move between them.
type Pair struct {
	Single *Ring // one lane, for the lowest latency
	Batch  *Ring // as many lanes as the kernel has, for the highest throughput
}

// NewPair returns the two rings modulo m.
func NewPair(m nat.Nat) Pair {
	if len(m) < 32 || len(m)%16 != 0 {
		panic("mont: unsupported pair")
	}
	single := NewRing(m)
	if active != IFMA {
		return Pair{single, single}
	}
	return Pair{single, Repeat(m, MaxLanes)}
}

// Gather sets each lane i of z, in Batch, to from[i], in Single.
func (p Pair) Gather(z Vec, from *[MaxLanes]Vec) {
	if p.Batch.layout == plain {
		copy(z, from[0])
		return
	}
	var rows [MaxLanes]*uint64
	for i, row := range from {
		rows[i] = &row[:p.Single.size][0]
	}
	gatherLanes(&z[:p.Batch.size][0], &rows, p.Single.size/MaxLanes)
}

// Prefetch tells the processor that x, in Single, is about to be gathered. The
// IFMA kernel does without: it gathers eight at once, and their waits overlap.
func (p Pair) Prefetch(x Vec) {
	if active == ADX {
		prefetch(&x[0], len(x))
	}
}

// Extract sets z, in Single, to one lane of x, in Batch.
func (p Pair) Extract(z, x Vec, lane int) {
	stride := p.Batch.stride()
	for i := range p.Single.limbs {
		z[i] = x[lane+i*stride]
	}
}
