package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The layout of mont.fermatInput, in vectors.
const (
	fermatLimbs    = 5
	fermatWords    = 4
	fermatOne      = 0
	fermatModulus  = fermatOne + fermatLimbs
	fermatK0       = fermatModulus + fermatLimbs
	fermatExponent = fermatK0 + 1
	fermatSize     = fermatExponent + fermatWords
)

// fermat256 emits the base-2 Fermat test, where the search for representatives
// spends most of its time. The power stays in registers throughout. One vector
// alone would wait on latency half of the time, so two are interleaved.
func fermat256() {
	function("fermat256", "func(in *[2][15][8]uint64) (passed uint64)",
		"sets a bit for each of 16 lanes in which 2^exponent = 1.")
	in := param("in")
	streams := newStreams(in)
	streams.each(fermatLimbs, func(s fermatStream, i int) { VMOVDQU64(s.field(fermatOne+i), s.x[i]) })

	word := copyOf(in)
	advance((fermatExponent+fermatWords-1)*vectorBytes, word)
	repeat("word", constant(fermatWords), func() {
		left := constant(64)
		repeat("bit", left, func() {
			streams.square()
			streams.reduce()
			Comment("Double where the exponent has a one.")
			done := constant(64)
			SUBQ(left, done)
			VPBROADCASTQ(done, Z30)
			streams.each(1, func(s fermatStream, _ int) {
				VMOVDQU64(vector(word, s.offset), s.x[0])
				VPSLLVQ(Z30, s.x[0], s.x[0])
				VPSRLQ(U8(63), s.x[0], s.x[0])
			})
			streams.each(fermatLimbs, func(s fermatStream, i int) {
				VPSLLVQ(s.x[0], s.sum[fermatLimbs+i], s.sum[fermatLimbs+i])
			})
			streams.carry()
		})
		advance(-vectorBytes, word)
	})

	Comment("Leave Montgomery form, which also reduces fully, and compare with one.")
	streams.each(fermatLimbs, func(s fermatStream, i int) {
		VMOVDQA64(s.x[i], s.sum[i])
		zero(s.sum[fermatLimbs+i])
	})
	streams.reduce()
	streams.carry()
	VPBROADCASTQ(constant(1), Z30)
	for i, s := range streams {
		VPXORQ(Z30, s.x[0], s.x[0])
		for _, limb := range s.x[1:] {
			VPORQ(limb, s.x[0], s.x[0])
		}
		VPTESTNMQ(s.x[0], s.x[0], []Register{K1, K2}[i])
	}
	passed := GP64()
	KUNPCKBW(K1, K2, K1)
	KMOVW(K1, passed.As32())
	Store(passed, Return("passed"))
	finish()
}

// lucas256 emits the ladder of mont.Ring.Lucas. Its two streams are the even and
// the odd term of the same eight lanes. Each has its addend in the place of one,
// and the exponent is the mask that picks the term to square.
func lucas256() {
	function("lucas256", "func(even, odd *uint64, in *[2][15][8]uint64)",
		"runs the Lucas ladder in each of 8 lanes.")
	in := param("in")
	terms := []Register{param("even"), param("odd")}
	streams := newStreams(in)
	even, odd := streams[0], streams[1]
	for i, s := range streams {
		for j, limb := range s.x {
			VMOVDQU64(vector(terms[i], j), limb)
		}
	}
	word := copyOf(in)
	advance((fermatExponent+fermatWords-1)*vectorBytes, word)
	repeat("word", constant(fermatWords), func() {
		VMOVDQU64(vector(word, 0), Z30)
		repeat("bit", constant(64), func() {
			zero(odd.sum...)
			for i, x := range odd.x {
				for j, y := range even.x {
					VPMADD52LUQ(x, y, odd.sum[i+j])
					VPMADD52HUQ(x, y, odd.sum[i+j+1])
				}
			}
			VPMOVQ2M(Z30, K1)
			VPADDQ(Z30, Z30, Z30)
			for i, x := range odd.x {
				VMOVDQA64(x, K1, even.x[i])
			}
			streams[:1].square()
			streams.reduce()
			streams.each(fermatLimbs, func(s fermatStream, i int) {
				VPADDQ(s.field(fermatOne+i), s.sum[fermatLimbs+i], s.sum[fermatLimbs+i])
			})
			streams.carry()
		})
		advance(-vectorBytes, word)
	})
	for i, s := range streams {
		for j, limb := range s.x {
			VMOVDQU64(limb, vector(terms[i], j))
		}
	}
	finish()
}

type fermatStream struct {
	x, sum []VecPhysical
	in     Register
	offset int
}

func (s fermatStream) field(i int) Mem { return vector(s.in, s.offset+i) }

type fermatStreams []fermatStream

// newStreams also puts the limb mask in Z31.
func newStreams(in Register) fermatStreams {
	streams := make(fermatStreams, 2)
	for i := range streams {
		registers := zmm[3*fermatLimbs*i:]
		streams[i] = fermatStream{registers[:fermatLimbs], registers[fermatLimbs : 3*fermatLimbs], in, fermatSize * i}
	}
	VPBROADCASTQ(constant(limbMask), Z31)
	return streams
}

func (streams fermatStreams) each(steps int, emit func(s fermatStream, step int)) {
	for i := range steps {
		for _, s := range streams {
			emit(s, i)
		}
	}
}

// square sets sum = x².
func (streams fermatStreams) square() {
	streams.each(1, func(s fermatStream, _ int) { zero(s.sum...) })
	streams.each(fermatLimbs, func(s fermatStream, j int) {
		for i := range j {
			VPMADD52LUQ(s.x[i], s.x[j], s.sum[i+j])
			VPMADD52HUQ(s.x[i], s.x[j], s.sum[i+j+1])
		}
	})
	streams.each(fermatLimbs, func(s fermatStream, i int) {
		low, high := s.sum[2*i], s.sum[2*i+1]
		if i > 0 {
			VPADDQ(low, low, low)
		}
		if i < fermatLimbs-1 {
			VPADDQ(high, high, high)
		}
		VPMADD52LUQ(s.x[i], s.x[i], low)
		VPMADD52HUQ(s.x[i], s.x[i], high)
	})
}

// reduce leaves sum/R in the upper half of sum, and overwrites x.
func (streams fermatStreams) reduce() {
	streams.each(fermatLimbs, func(s fermatStream, i int) {
		var modulus []Op
		for j := range fermatLimbs {
			modulus = append(modulus, s.field(fermatModulus+j))
		}
		reduceLimb(s.sum[i:], modulus, s.field(fermatK0), s.x[0], Z31)
	})
}

// carry moves the upper half of sum to x, as exact limbs.
func (streams fermatStreams) carry() {
	streams.each(fermatLimbs, func(s fermatStream, i int) {
		upper := s.sum[fermatLimbs:]
		if i+1 < fermatLimbs {
			VPSRLQ(U8(limbBits), upper[i], s.x[i])
			VPADDQ(s.x[i], upper[i+1], upper[i+1])
		}
		VPANDQ(Z31, upper[i], s.x[i])
	})
}
