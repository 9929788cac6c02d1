package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// This file emits the loops of the primality tests for 256-bit numbers. At that
// size each row of a reduction waits for the one before, which leaves the
// multiplier idle. So both loops work on two independent products at a time.

const (
	shortWords = 4
	digitBits  = 6 // of an exponent; a digit is a shift within one word
	topDigit   = 255 / digitBits * digitBits
)

// spare is the registers that neither product's window takes.
var spare = []GPPhysical{RCX, RSI, RBP}

// A shortProduct is one of two products in progress. Its lower half is in
// registers, where it is reduced, and its upper half waits in memory.
type shortProduct struct {
	window  []GPPhysical
	upper   Mem
	modulus Mem
	k0      Mem
}

func newShortProduct(index int, modulus, k0 Mem) shortProduct {
	return shortProduct{
		window:  sums[index*shortWords:][:shortWords],
		upper:   allocWords(shortWords),
		modulus: modulus,
		k0:      k0,
	}
}

// copyIn copies words to a new place in the stack frame, so that no register
// has to point to them.
func copyIn(from Mem, words int) Mem {
	local := allocWords(words)
	load(from, sums[:words])
	store(sums[:words], local)
	return local
}

// square starts the product x*x.
func (p shortProduct) square(x Mem) {
	t := append(p.window[:shortWords:shortWords], spare...)
	highHalf := finished

	MOVQ(word(x, 0), RDX)
	MULXQ(word(x, 1), t[1], t[2])
	MULXQ(word(x, 2), lowHalf, t[3])
	ADDQ(lowHalf, t[2])
	MULXQ(word(x, 3), lowHalf, t[4])
	ADCQ(lowHalf, t[3])
	MOVQ(word(x, 1), RDX)
	MULXQ(word(x, 3), lowHalf, t[5])
	ADCQ(lowHalf, t[4])
	MULXQ(word(x, 2), t[0], highHalf)
	MOVQ(word(x, 2), RDX)
	MULXQ(word(x, 3), lowHalf, t[6])
	ADCQ(lowHalf, t[5])
	ADCQ(U8(0), t[6])
	ADDQ(t[0], t[3])
	ADCQ(highHalf, t[4])
	ADCQ(U8(0), t[5])
	ADCQ(U8(0), t[6])

	// One chain doubles those cross products, and the other adds the squares.
	doubleAndAdd := func(half, sum GPPhysical) {
		ADCXQ(sum, sum)
		ADOXQ(half, sum)
	}
	clearFlags()
	MOVQ(word(x, 0), RDX)
	MULXQ(RDX, t[0], highHalf)
	for i := 1; i < shortWords; i++ {
		doubleAndAdd(highHalf, t[2*i-1])
		MOVQ(word(x, i), RDX)
		MULXQ(RDX, lowHalf, highHalf)
		doubleAndAdd(lowHalf, t[2*i])
	}
	ADCXQ(zero, highHalf)
	ADOXQ(zero, highHalf)
	store([]GPPhysical{t[4], t[5], t[6], highHalf}, p.upper)
}

// scratch returns four registers that are free between the steps of a product.
func scratch() []GPPhysical { return append([]GPPhysical{finished}, spare...) }

// multiply starts the product x*y.
func (p shortProduct) multiply(x, y Mem) {
	upper := scratch()
	clearRegisters(upper)
	for i, out := range p.window {
		MOVQ(word(y, i), RDX)
		row(upper, x, out)
	}
	store(upper, p.upper)
}

// reduceBoth emits rows of both products' reductions in turn.
func reduceBoth(products [2]shortProduct, rows int) {
	for range rows {
		for _, p := range products {
			reductionRow(p.window, p.modulus, p.k0)
		}
	}
}

func add(number Mem, registers []GPPhysical) {
	ADDQ(number, registers[0])
	for i := 1; i < len(registers); i++ {
		ADCQ(word(number, i), registers[i])
	}
}

func subtract(number Mem, registers []GPPhysical) {
	SUBQ(number, registers[0])
	for i := 1; i < len(registers); i++ {
		SBBQ(word(number, i), registers[i])
	}
}

// addMod adds a number to the window modulo m. The sum must be below 2m.
func (p shortProduct) addMod(number Mem) {
	add(number, p.window)
	SBBQ(RAX, RAX)
	difference := scratch()
	for i, sum := range p.window {
		MOVQ(sum, difference[i])
	}
	subtract(p.modulus, difference)
	SBBQ(U8(0), RAX) // borrows only if the subtraction did and the sum had no carry
	for i, sum := range p.window {
		CMOVQCC(difference[i], sum)
	}
}

// finishLoosely sets z to the reduced product, less the modulus if it would not
// otherwise fit four words. Four zero words must lie before the modulus.
func (p shortProduct) finishLoosely(z Mem) {
	add(p.upper, p.window)
	LEAQ(word(p.modulus, -shortWords), RAX)
	LEAQ(p.modulus, RDX)
	CMOVQCS(RDX, RAX)
	subtract(at(RAX), p.window)
	store(p.window, z)
}

// shiftByDigit starts the product x × 2^(64-d), as x + x × (2^(64-d) - 1), for
// the exponent's digit d at a position. One row of reduction makes that x/2^d.
func (p shortProduct) shiftByDigit(x, exponent, position Mem) {
	MOVQ(position, RAX)
	MOVQ(RAX, RCX)
	SHRQ(U8(3), RAX)
	ANDQ(U8(7), RCX)
	SHRXQ(RCX, exponent.Idx(RAX, 1), RCX)
	MOVQ(I32(-1), RDX)
	SHRXQ(RCX, RDX, RDX) // a shift takes just six bits of its count

	upper := scratch()
	load(x, upper)
	row(upper, x, p.window[0])
	store(upper, p.upper)
	clearRegisters(p.window[1:])
}

// halfPowers256 emits the exponentiation of the strong test to base 2. It takes
// powers of one half, since Montgomery's reduction divides by a power of two.
// A digit of the exponent then costs two rows, where a product has eight.
func halfPowers256() {
	function("halfPowers256VarTime", "func(x, exponents, moduli *[2][4]uint64, k0 *[2]uint64)",
		"turns each x from R mod m into R/2^exponent mod m, or that plus m.")
	var products [2]shortProduct
	var powers, exponents [2]Mem
	argument := func(name string, first, words int) Mem {
		return copyIn(word(at(Load(Param(name), RSI)), first), words)
	}
	zeros := func(words int) {
		clearRegisters(sums[:words])
		store(sums[:words], allocWords(words))
	}
	for i := range products {
		powers[i] = argument("x", i*shortWords, shortWords)
		exponents[i] = argument("exponents", i*shortWords, shortWords)
		zeros(shortWords) // these also pad the exponent's top digit
		modulus := argument("moduli", i*shortWords, shortWords)
		products[i] = newShortProduct(i, modulus, argument("k0", i, 1))
	}
	finishBoth := func() {
		for i, p := range products {
			p.finishLoosely(powers[i])
		}
	}
	position := allocWords(1)
	squarings := allocWords(1)
	MOVQ(U32(topDigit), position)
	JMP(LabelRef("digit"))

	Label("square")
	for i, p := range products {
		p.square(powers[i])
	}
	reduceBoth(products, shortWords)
	finishBoth()
	DECQ(squarings)
	JNZ(LabelRef("square"))

	Label("digit")
	for i, p := range products {
		p.shiftByDigit(powers[i], exponents[i], position)
	}
	reduceBoth(products, 1)
	finishBoth()
	MOVQ(U32(digitBits), squarings)
	SUBQ(U8(digitBits), position)
	JGE(LabelRef("square"))

	Load(Param("x"), RSI)
	for i, p := range products {
		store(p.window, word(at(RSI), i*shortWords))
	}
	RET()
}

// lucasLadder256 emits the loop of Ring.Lucas for one lane.
func lucasLadder256() {
	function("lucasLadder256", "func(even, odd, minusTwo, minusP, differs, m *[4]uint64, k0 uint64)",
		"runs the Lucas ladder. It squares the odd term where a bit of differs is set.")
	argument := func(name string) Mem { return copyIn(at(Load(Param(name), RSI)), shortWords) }
	even, odd := argument("even"), argument("odd")
	minusTwo, minusP := argument("minusTwo"), argument("minusP")
	differs := argument("differs")
	modulus := argument("m")
	next := allocWords(shortWords)
	k0 := allocWords(1)
	steps := allocWords(1)
	MOVQ(Load(Param("k0"), RAX), k0)
	MOVQ(U32(64*shortWords), steps)
	product := newShortProduct(0, modulus, k0)
	square := newShortProduct(1, modulus, k0)
	load(odd, product.window)
	load(even, square.window)

	Label("step")
	shifted := scratch()
	load(differs, shifted)
	add(differs, shifted)
	store(shifted, differs)
	for i, r := range square.window {
		CMOVQCS(product.window[i], r)
	}
	store(square.window, next)

	product.multiply(odd, even)
	square.square(next)
	reduceBoth([2]shortProduct{product, square}, shortWords)
	product.addMod(product.upper)
	square.addMod(square.upper)
	product.addMod(minusP)
	square.addMod(minusTwo)
	store(product.window, odd)
	store(square.window, even)
	DECQ(steps)
	JNZ(LabelRef("step"))

	store(product.window, at(Load(Param("odd"), RSI)))
	store(square.window, at(Load(Param("even"), RSI)))
	RET()
}
