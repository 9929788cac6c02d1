package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/ir"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// The work is cut into strips. A strip multiplies one block of a few words by a
// whole number, a row for each word of that number, and adds the result to the
// double-length total. The running sum stays in a window of registers, so a row
// loads and stores just one word of the total.
var (
	blockPointer  = RSI // the strip's block
	numberPointer = RCX // the next word of the strip's number
	totalPointer  = RBP // the word of the total at the bottom of the window
)

// A blockKernel is the stack frame of a Montgomery product.
type blockKernel struct {
	width  int
	window []GPPhysical

	total       Mem // the double-length product
	multipliers Mem // of the modulus, for one strip of the reduction
	k0          Mem
	length      Mem // of a number, in bytes
	stripStart  Mem // where in the total the strip begins
	numberEnd   Mem
	stripsEnd   Mem // the value of a pointer after the last strip
	carry       Mem // out of the reduction's last strip: zero or all ones
}

// mulBlocks emits a Montgomery product for numbers of whole blocks.
func mulBlocks(width int) {
	function(fmt.Sprintf("mulBlocks%d", width), "func(z, x, y, m *uint64, k0 uint64, words int)",
		fmt.Sprintf("sets z = x*y/R mod m, for a multiple of %d words. It squares if x and y are one pointer.", width))
	k := blockKernel{
		width:       width,
		window:      sums[:width],
		total:       allocWords(2 * maxWords),
		multipliers: allocWords(width),
		k0:          allocWords(1),
		length:      allocWords(1),
		stripStart:  allocWords(1),
		numberEnd:   allocWords(1),
		stripsEnd:   allocWords(1),
		carry:       allocWords(1),
	}
	MOVQ(Load(Param("k0"), RAX), k.k0)
	SHLQ(U8(3), Load(Param("words"), RAX))
	MOVQ(RAX, k.length)
	k.clearLowerHalf()

	Load(Param("x"), blockPointer)
	k.setEnd(k.stripsEnd, blockPointer)
	Load(Param("y"), numberPointer)
	k.setEnd(k.numberEnd, numberPointer)
	LEAQ(k.total, totalPointer)
	CMPQ(blockPointer, numberPointer)
	JEQ(LabelRef("square"))
	k.multiply()
	JMP(LabelRef("reduce"))

	Label("square")
	k.crossProducts()
	k.doubleAndAddSquares()

	Label("reduce")
	k.reduce()
	k.subtractModulus()
	RET()
}

// setEnd records where the number at start ends.
func (k blockKernel) setEnd(end Mem, start Register) {
	MOVQ(k.length, RAX)
	ADDQ(start, RAX)
	MOVQ(RAX, end)
}

// clearLowerHalf clears the words of the total that the first strip adds to.
// Each later strip adds only to words that the one before has written.
func (k blockKernel) clearLowerHalf() {
	LEAQ(k.total, totalPointer)
	MOVQ(k.length, RAX)
	PXOR(X0, X0)
	Label("clear")
	for i := 0; i < k.width; i += 2 {
		MOVOU(X0, word(at(totalPointer), i))
	}
	advance(k.width, totalPointer)
	SUBQ(U8(k.width*wordBytes), RAX)
	JNZ(LabelRef("clear"))
}

// stripRow emits the i-th row after the pointers, on part or all of the window.
func stripRow(window []GPPhysical, block Mem, i int) {
	MOVQ(word(at(numberPointer), i), RDX)
	clearFlags()
	MOVQ(word(at(totalPointer), i), finished)
	ADOXQ(window[0], finished)
	addProducts(window, block, finished)
	MOVQ(finished, word(at(totalPointer), i))
}

// finishStrip emits the rows for what is left of the number, if anything.
func (k blockKernel) finishStrip(label string, block Mem) {
	CMPQ(numberPointer, k.numberEnd)
	JEQ(LabelRef(label + "Done"))
	Label(label)
	for i := range k.width {
		stripRow(k.window, block, i)
	}
	advance(k.width, numberPointer, totalPointer)
	CMPQ(numberPointer, k.numberEnd)
	JNE(LabelRef(label))
	Label(label + "Done")
}

// nextStrip points to the strip that begins some words after the present one.
func (k blockKernel) nextStrip(words int) {
	MOVQ(k.stripStart, totalPointer)
	advance(words, totalPointer)
}

// multiply sets the total to x*y, with a strip for each block of x.
func (k blockKernel) multiply() {
	Label("productStrip")
	MOVQ(totalPointer, k.stripStart)
	Load(Param("y"), numberPointer)
	clearRegisters(k.window)
	k.finishStrip("productRows", at(blockPointer))
	store(k.window, at(totalPointer))
	k.nextStrip(k.width)
	advance(k.width, blockPointer)
	CMPQ(blockPointer, k.stripsEnd)
	JNE(LabelRef("productStrip"))
}

// crossProducts sets the total to the products of each word of x with those
// below it. Within a strip's own block, rows therefore grow one word at a time.
func (k blockKernel) crossProducts() {
	Label("squareStrip")
	MOVQ(totalPointer, k.stripStart)
	MOVQ(blockPointer, numberPointer)
	clearRegisters(k.window)
	for i := 1; i < k.width; i++ {
		stripRow(k.window[:i], at(blockPointer), i)
	}
	advance(k.width, numberPointer, totalPointer)
	k.finishStrip("squareRows", at(blockPointer))
	store(k.window, at(totalPointer))
	k.nextStrip(2 * k.width)
	advance(k.width, blockPointer)
	CMPQ(blockPointer, k.stripsEnd)
	JNE(LabelRef("squareStrip"))
}

// doubleAndAddSquares doubles the total in one carry chain, and adds the square
// of each word of x in the other. The loop counts in RCX, since JCXZ is the one
// conditional jump that needs no flag.
func (k blockKernel) doubleAndAddSquares() {
	Load(Param("x"), blockPointer)
	Load(Param("words"), RCX)
	LEAQ(k.total, totalPointer)
	clearFlags()
	Label("diagonal")
	for i := range k.width {
		MOVQ(word(at(blockPointer), i), RDX)
		MULXQ(RDX, RAX, RBX)
		for j, half := range []GPPhysical{RAX, RBX} {
			sum := word(at(totalPointer), 2*i+j)
			MOVQ(sum, R8)
			ADCXQ(R8, R8)
			ADOXQ(half, R8)
			MOVQ(R8, sum)
		}
	}
	advance(k.width, blockPointer)
	advance(2*k.width, totalPointer)
	LEAQ(at(RCX).Offset(-k.width), RCX)
	jumpIfRCXIsZero("reduce")
	JMP(LabelRef("diagonal"))
}

// jumpIfRCXIsZero emits JCXZQ, which avo's own function does not let take a label.
func jumpIfRCXIsZero(label string) {
	Instruction(&ir.Instruction{
		Opcode:        "JCXZQ",
		Operands:      []Op{LabelRef(label)},
		Inputs:        []Op{RCX},
		IsBranch:      true,
		IsConditional: true,
	})
}

// reduce adds the multiple of m that clears the total's lower half. A strip
// finds a block of multipliers against the first block of m, and then
// multiplies them by the rest of m.
func (k blockKernel) reduce() {
	modulus := blockPointer
	Load(Param("m"), modulus)
	k.setEnd(k.numberEnd, modulus)
	LEAQ(k.total, totalPointer)
	k.setEnd(k.stripsEnd, totalPointer)
	MOVQ(U32(0), k.carry)

	Label("reductionStrip")
	MOVQ(totalPointer, k.stripStart)
	load(at(totalPointer), k.window)
	for i := range k.width {
		reductionRow(k.window, at(modulus), k.k0)
		MOVQ(RDX, word(k.multipliers, i))
	}
	LEAQ(word(at(modulus), k.width), numberPointer)
	advance(k.width, totalPointer)
	k.finishStrip("reductionRows", k.multipliers)

	MOVQ(k.carry, RAX)
	NEGQ(RAX) // sets the carry flag unless RAX is zero
	for i, sum := range k.window {
		ADCQ(word(at(totalPointer), i), sum)
	}
	SBBQ(RAX, RAX)
	MOVQ(RAX, k.carry)
	store(k.window, at(totalPointer))
	k.nextStrip(k.width)
	CMPQ(totalPointer, k.stripsEnd)
	JNE(LabelRef("reductionStrip"))
}

// subtractModulus sets z to the total's upper half less m, and then puts the
// upper half back if it was below m. Both loops count with DEC, which keeps the
// carry flag.
func (k blockKernel) subtractModulus() {
	modulus := blockPointer
	z := numberPointer
	blocks := RBX
	// For lengths this short, a product with the reciprocal is an exact division.
	IMUL3Q(U32(1<<16/k.width+1), Load(Param("words"), blocks), blocks)
	SHRQ(U8(16), blocks)
	MOVQ(blocks, RDX)
	Load(Param("z"), z)
	clearFlags()
	Label("subtract")
	load(at(totalPointer), k.window)
	for i, difference := range k.window {
		SBBQ(word(at(modulus), i), difference)
	}
	store(k.window, at(z))
	advance(k.width, totalPointer, modulus, z)
	DECQ(blocks)
	JNZ(LabelRef("subtract"))

	MOVQ(k.carry, RAX)
	SBBQ(U8(0), RAX) // borrows only if the subtraction did and there was no carry
	MOVQ(k.stripsEnd, totalPointer)
	Load(Param("z"), z)
	Label("select")
	load(at(z), k.window)
	for i, result := range k.window {
		CMOVQCS(word(at(totalPointer), i), result)
	}
	store(k.window, at(z))
	advance(k.width, totalPointer, z)
	DECQ(RDX)
	JNZ(LabelRef("select"))
}
