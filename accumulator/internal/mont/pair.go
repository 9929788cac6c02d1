package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// A Pair is two rings with one public modulus of 2048, 3072 or 4096 bits, between
// which residues can move.
type Pair struct {
	Single *Ring // one lane, for the lowest latency
	Batch  *Ring // BatchLanes lanes, for the highest throughput; it need not have Add or Select

	// singleOne is Single's R mod m in each lane of a quad Batch, whose R is larger.
	singleOne Vec
}

// BatchLanes returns the number of lanes in the Batch of a modulus's Pair.
func BatchLanes(words int) int {
	if active == ADX && words <= maxQuadWords {
		return quadLanes
	}
	return Lanes()
}

// NewPair returns the two rings modulo m.
func NewPair(m nat.Nat) Pair {
	if len(m) < 32 || len(m)%16 != 0 {
		panic("mont: unsupported pair")
	}
	p := Pair{Single: NewRing(m)}
	switch BatchLanes(len(m)) {
	case MaxLanes:
		p.Batch = Repeat(m, MaxLanes)
	case quadLanes:
		p.Batch = newQuadRing(m)
		p.singleOne = p.Batch.NewVec()
		p.Batch.LoadAll(p.singleOne, nat.Nat(p.Single.one))
	default:
		p.Batch = p.Single
	}
	return p
}

// MaxGathered is how many results of Gather may be multiplied into a number
// between two squarings of it.
const MaxGathered = 48

// Gather sets each lane i of z, in Batch, to from[i], in Single.
//
// A quad gets its Montgomery form by a shift, and is not reduced. Multiplying by
// it can therefore add m to a number's size, until a squaring reduces that again.
// Since R is at least 256m, MaxGathered such steps stay well within bounds.
func (p Pair) Gather(z Vec, from *[MaxLanes]Vec) {
	if p.Batch.layout == plain {
		copy(z, from[0])
		return
	}
	var rows [MaxLanes]*uint64
	for i, row := range from[:p.Batch.Lanes()] {
		rows[i] = &row[:p.Single.size][0]
	}
	z = z[:p.Batch.size]
	if p.Batch.layout == quad {
		gatherQuads(&z[0], (*[quadLanes]*uint64)(rows[:]), p.Batch.words, p.Batch.limbs)
	} else {
		gatherLanes(&z[0], &rows, p.Single.size/MaxLanes)
	}
}

// Prefetch tells the processor that x, in Single, is about to be gathered. The
// IFMA kernel does without: it gathers eight at once, and their waits overlap.
func (p Pair) Prefetch(x Vec) {
	if active == ADX {
		prefetch(&x[0], len(x))
	}
}

// Extract sets each z[i], in Single, to lane i of x, in Batch. It overwrites x.
func (p Pair) Extract(z []Vec, x Vec) {
	if p.Batch.layout == quad {
		p.Batch.Mul(x, x, p.singleOne)
		for lane, number := range z {
			p.Batch.Store(nat.Nat(number), x, lane)
		}
		return
	}
	stride := p.Batch.stride()
	for lane, number := range z {
		for i := range p.Single.limbs {
			number[i] = x[lane+i*stride]
		}
	}
}
