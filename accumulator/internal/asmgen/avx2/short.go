package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// This file emits the loops of the primality tests for 256-bit numbers, in nine
// limbs of 29 bits. So R is 2^261, and at least 32m. A product of numbers below
// 3.5m, or twice a square of one below 2.5m, then ends below 2.5m.

const (
	shortLimbBits = 29
	shortLimbs    = 9
	exponentWords = 4

	// These are the places in the argument named moduli, in vectors.
	modulusAt     = 0
	reciprocalAt  = modulusAt + shortLimbs
	k0At          = reciprocalAt + shortLimbs
	exponentAt    = k0At + 1
	moduliVectors = exponentAt + exponentWords
)

var (
	factor       = Y9
	quotient     = Y10
	scratch      = Y11
	shortMask    = Y12
	exponentWord = Y13 // with the present bit on top
	exponentBit  = Y14
)

// A shortFrame holds aligned copies of a function's arguments.
type shortFrame struct {
	moduli Mem
	free   Mem
}

// newShortFrame copies the argument named moduli, and leaves room for some numbers.
func newShortFrame(numbers int) *shortFrame {
	start := allocVectors(moduliVectors + numbers*shortLimbs)
	copyVectors(start, pointer("moduli"), moduliVectors)
	broadcast(1<<shortLimbBits-1, shortMask)
	return &shortFrame{moduli: start, free: vector(start, moduliVectors)}
}

func (f *shortFrame) newNumber() Mem {
	number := f.free
	f.free = vector(f.free, shortLimbs)
	return number
}

func (f *shortFrame) copyIn(name string) Mem {
	number := f.newNumber()
	copyVectors(number, pointer(name), shortLimbs)
	return number
}

func copyVectors(to, from Mem, count int) {
	for i := range count {
		VMOVDQU(vector(from, i), scratch)
		VMOVDQU(scratch, vector(to, i))
	}
}

// eachBit emits a loop over the exponent's bits, from the top.
func (f *shortFrame) eachBit(body func()) {
	word := GP64()
	LEAQ(vector(f.moduli, exponentAt+exponentWords-1), word)
	repeat("word", U32(exponentWords), func() {
		VMOVDQA(Mem{Base: word}, exponentWord)
		repeat("bit", U32(64), func() {
			body()
			VPADDQ(exponentWord, exponentWord, exponentWord)
		})
		SUBQ(U8(vectorBytes), word)
	})
}

// A row adds the products of one factor's i-th limb to the columns from i on.
type row func(i int, window []VecPhysical)

// accumulate adds a product to a column. Row 0 is the first to reach any column.
func accumulate(i int, column VecPhysical, limb Mem) {
	if i == 0 {
		VPMULUDQ(limb, factor, column)
	} else {
		addProduct(column, limb, factor, scratch)
	}
}

func productRows(x, y Mem) row {
	return func(i int, window []VecPhysical) {
		VMOVDQA(vector(y, i), factor)
		for j, column := range window {
			accumulate(i, column, vector(x, j))
		}
	}
}

// squareRows gives x*x, which is doubled where exponentBit is 1 if shifted is set.
func squareRows(x Mem, shifted bool) row {
	return func(i int, window []VecPhysical) {
		VMOVDQA(vector(x, i), factor)
		if shifted {
			VPSLLVQ(exponentBit, factor, factor)
		}
		for j := i; j < shortLimbs; j++ {
			if j == i+1 {
				VPADDQ(factor, factor, factor) // each cross product counts twice
			}
			accumulate(i, window[j], vector(x, j))
		}
	}
}

// montgomery sets z to the rows' sum divided by R, plus any addends.
//
// Montgomery's step would make each row wait for two multiplications. So all rows
// but the last divide by 2^29 in another way: they drop the lowest limb, and add
// that limb times the reciprocal of 2^29. That leaves the sum one limb longer,
// which Montgomery's step in the last row puts right.
func (f *shortFrame) montgomery(z Mem, addRow row, addends ...Mem) {
	const top = shortLimbs - 1
	window := ymm[:shortLimbs]
	carryUp := func(i int) {
		VPSRLQ(U8(shortLimbBits), window[i], window[i])
		VPADDQ(window[i], window[i+1], window[i+1])
	}
	for i := range top {
		addRow(i, window)
		VPAND(shortMask, window[0], quotient)
		carryUp(0)
		window = rotated(window)
		for j, column := range window[:top] {
			addProduct(column, vector(f.moduli, reciprocalAt+j), quotient, scratch)
		}
		VPMULUDQ(vector(f.moduli, reciprocalAt+top), quotient, window[top])
	}
	addRow(top, window)
	VPMULUDQ(vector(f.moduli, k0At), window[0], quotient)
	VPAND(shortMask, quotient, quotient)
	for j, column := range window {
		addProduct(column, vector(f.moduli, modulusAt+j), quotient, scratch)
	}

	addLimb := func(j int, column VecPhysical) {
		for _, addend := range addends {
			VPADDQ(vector(addend, j), column, column)
		}
	}
	for j := range top {
		addLimb(j, window[j+1])
		carryUp(j)
		VPAND(shortMask, window[j+1], scratch)
		VMOVDQA(scratch, vector(z, j))
	}
	VPSRLQ(U8(shortLimbBits), window[top], window[top])
	addLimb(top, window[top])
	VMOVDQA(window[top], vector(z, top))
}

func powersOfTwoQuads() {
	function("powersOfTwoQuads", "func(x *[9][4]uint64, moduli *[23][4]uint64)",
		"turns each lane of x from 1 into 2^exponent, in Montgomery form.")
	f := newShortFrame(1)
	x := f.copyIn("x")
	f.eachBit(func() {
		VPSRLQ(U8(63), exponentWord, exponentBit)
		f.montgomery(x, squareRows(x, true))
	})
	copyVectors(pointer("x"), x, shortLimbs)
	VZEROUPPER()
	RET()
}

func lucasQuads() {
	function("lucasQuads", "func(even, odd, minusTwo, minusP *[9][4]uint64, moduli *[23][4]uint64)",
		"runs the Lucas ladder in each of 4 lanes. It squares the odd term where a bit of the exponent is set.")
	f := newShortFrame(5)
	even := f.copyIn("even")
	odd := f.copyIn("odd")
	minusTwo := f.copyIn("minusTwo")
	minusP := f.copyIn("minusP")
	next := f.newNumber()
	f.eachBit(func() {
		for j := range shortLimbs {
			VMOVDQA(vector(even, j), scratch)
			VBLENDVPD(exponentWord, vector(odd, j), scratch, scratch)
			VMOVDQA(scratch, vector(next, j))
		}
		f.montgomery(odd, productRows(odd, even), minusP)
		f.montgomery(even, squareRows(next, false), minusTwo)
	})
	copyVectors(pointer("even"), even, shortLimbs)
	copyVectors(pointer("odd"), odd, shortLimbs)
	VZEROUPPER()
	RET()
}
