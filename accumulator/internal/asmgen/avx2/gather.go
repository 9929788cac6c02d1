package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// gatherQuads emits the conversion of four numbers from words to limbs. It first
// transposes them, so that a vector holds one word of each, and then cuts limbs
// from pairs of such vectors.
func gatherQuads() {
	function("gatherQuads", "func(z *uint64, from *[4]*uint64, words, limbs int)",
		"sets lane i of z to the number at from[i], shifted up so that it ends with the last limb. It has a multiple of 4 words.")
	const lanes = 4
	// A zero vector lies below the words, for the bits shifted in, and one above.
	padded := allocVectors(1 + maxLongLimbs*longLimbBits/64 + 1)
	from := pointer("from")
	var numbers [lanes]Mem
	for i := range numbers {
		numbers[i] = Mem{Base: GP64()}
		MOVQ(from.Offset(8*i), numbers[i].Base)
	}
	zero := Y15
	VPXOR(zero, zero, zero)
	VMOVDQA(zero, padded)

	words := Load(Param("words"), GP64())
	blocks := GP64()
	MOVQ(words, blocks)
	SHRQ(U8(2), blocks)
	out := Mem{Base: GP64()}
	LEAQ(vector(padded, 1), out.Base)
	repeat("block", blocks, func() {
		for half := range 2 {
			// Y0 gets two words of numbers 0 and 2, and Y1 those of 1 and 3.
			for i, pair := range ymm[:2] {
				VMOVDQU(numbers[i].Offset(16*half), pair.AsX())
				VINSERTI128(U8(1), numbers[i+2].Offset(16*half), pair, pair)
			}
			VPUNPCKLQDQ(Y1, Y0, Y2)
			VPUNPCKHQDQ(Y1, Y0, Y3)
			VMOVDQA(Y2, vector(out, 2*half))
			VMOVDQA(Y3, vector(out, 2*half+1))
		}
		for _, number := range numbers {
			ADDQ(U8(vectorBytes), number.Base)
		}
		ADDQ(U32(lanes*vectorBytes), out.Base)
	})
	VMOVDQA(zero, out)

	// position is that of a limb's lowest bit in padded: 64 + 64*words - 28*limbs at first.
	limbs := Load(Param("limbs"), GP64())
	position := GP64()
	IMUL3Q(I32(-longLimbBits), limbs, position)
	SHLQ(U8(6), words)
	LEAQ(Mem{Base: position, Index: words, Scale: 1, Disp: 64}, position)
	mask := Y14
	broadcast(1<<longLimbBits-1, mask)
	z := pointer("z")
	repeat("limb", limbs, func() {
		shift := GP64()
		MOVQ(position, shift)
		ANDQ(U8(63), shift)
		VMOVQ(shift, X2)
		NEGQ(shift)
		ADDQ(U8(64), shift) // a vector shift by 64 gives zero
		VMOVQ(shift, X3)
		offset := GP64()
		MOVQ(position, offset)
		SHRQ(U8(6), offset)
		SHLQ(U8(5), offset)
		VMOVDQA(padded.Idx(offset, 1), Y0)
		VMOVDQA(vector(padded, 1).Idx(offset, 1), Y1)
		VPSRLQ(X2, Y0, Y0)
		VPSLLQ(X3, Y1, Y1)
		VPOR(Y1, Y0, Y0)
		VPAND(mask, Y0, Y0)
		VMOVDQU(Y0, z)
		ADDQ(U8(vectorBytes), z.Base)
		ADDQ(U8(longLimbBits), position)
	})
	VZEROUPPER()
	RET()
}
