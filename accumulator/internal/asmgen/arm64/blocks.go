package main

import "fmt"

// The work is cut into strips. A strip multiplies one block of a few words by a
// whole number, a row for each word of that number, and adds the result to the
// double-length total. The block and the running sum stay in registers, so a row
// loads and stores just one word of the total.
const (
	blockPointer  register = "R21" // the strip's block
	numberPointer register = "R22" // the next word of the strip's number
	totalPointer  register = "R23" // the word of the total at the bottom of the window
	stripStart    register = "R24" // where in the total the strip begins
	numberEnd     register = "R25"

	// The reduction needs no block pointer, and uses its register for the carry
	// out of the last strip.
	carry     register = blockPointer
	wordsLeft register = "R26" // in the outer loop
)

// Offsets in the stack frame, in bytes.
const (
	totalOffset       = 2 * wordBytes
	multipliersOffset = totalOffset + 2*maxWords*wordBytes
	frameBytes        = multipliersOffset + 8*wordBytes
)

type blockKernel struct {
	width         int
	window, block []register
}

// mulBlocks emits a Montgomery product for numbers of whole blocks.
func mulBlocks(width int) {
	function(fmt.Sprintf("mulBlocks%d", width), frameBytes,
		fmt.Sprintf("sets z = x*y/R mod m, for a multiple of %d words. It squares if x and y are one pointer.", width),
		"z *uint64", "x *uint64", "y *uint64", "m *uint64", "k0 uint64", "words int")
	k := blockKernel{width: width, window: sums[:width], block: factors[:width]}
	k.clearLowerHalf()
	emit("MOVD", arguments["x"], blockPointer)
	emit("MOVD", arguments["y"], numberPointer)
	k.startStrips()
	emit("CMP", blockPointer, numberPointer)
	emit("BEQ", "squareStrip")
	k.multiply()
	emit("B", "reduce")

	k.crossProducts()
	k.doubleAndAddSquares()

	label("reduce")
	k.reduce()
	k.subtractModulus()
	emit("RET")
}

// clearLowerHalf clears the words of the total that the first strip adds to.
// Each later strip adds only to words that the one before has written.
func (k blockKernel) clearLowerHalf() {
	emit("ADD", totalOffset, "RSP", totalPointer)
	emit("MOVD", arguments["words"], wordsLeft)
	label("clear")
	emit("STP.P", pair(zero, zero), word(totalPointer, 2))
	countDown(2, "clear")
}

// countDown closes a loop that counts wordsLeft down, and keeps the flags.
func countDown(words int, loop string) {
	emit("SUB", words, wordsLeft)
	emit("CBNZ", wordsLeft, loop)
}

// startStrips prepares for strips over the number at numberPointer.
func (k blockKernel) startStrips() {
	emit("MOVD", arguments["words"], wordsLeft)
	emit("ADD", wordsLeft+"<<3", numberPointer, numberEnd)
	emit("ADD", totalOffset, "RSP", stripStart)
}

// finishStrip emits the rows for what is left of the number, if anything.
func (k blockKernel) finishStrip(name string) {
	emit("CMP", numberPointer, numberEnd)
	emit("BEQ", name+"Done")
	label(name)
	emit("MOVD.P", word(numberPointer, 1), multiplier)
	emit("MOVD", word(totalPointer, 0), incoming)
	row(k.window, k.block, multiplier, incoming, finished)
	emit("MOVD.P", finished, word(totalPointer, 1))
	emit("CMP", numberPointer, numberEnd)
	emit("BNE", name)
	label(name + "Done")
}

func (k blockKernel) takeBlock() {
	load(blockPointer, k.block)
	advance(k.width, blockPointer)
	clearRegisters(k.window)
	emit("MOVD", stripStart, totalPointer)
}

// multiply sets the total to x*y, with a strip for each block of x.
func (k blockKernel) multiply() {
	label("productStrip")
	k.takeBlock()
	emit("MOVD", arguments["y"], numberPointer)
	k.finishStrip("productRow")
	store(k.window, totalPointer)
	advance(k.width, stripStart)
	countDown(k.width, "productStrip")
}

// crossProducts sets the total to the products of each word of x with those
// below it. Within a strip's own block, rows therefore grow one word at a time.
func (k blockKernel) crossProducts() {
	label("squareStrip")
	k.takeBlock()
	for i := 1; i < k.width; i++ {
		emit("MOVD", word(totalPointer, i), incoming)
		row(k.window[:i], k.block, k.block[i], incoming, finished)
		emit("MOVD", finished, word(totalPointer, i))
	}
	advance(k.width, totalPointer)
	emit("MOVD", blockPointer, numberPointer)
	k.finishStrip("squareRow")
	store(k.window, totalPointer)
	advance(2*k.width, stripStart)
	countDown(k.width, "squareStrip")
}

// doubleAndAddSquares doubles the total, and adds the square of each word of x.
func (k blockKernel) doubleAndAddSquares() {
	low, high, below := sums[0], sums[1], sums[2]
	emit("MOVD", arguments["x"], numberPointer)
	emit("MOVD", arguments["words"], wordsLeft)
	emit("ADD", totalOffset, "RSP", totalPointer)
	emit("MOVD", zero, below)
	clearCarry()
	label("diagonal")
	emit("MOVD.P", word(numberPointer, 1), multiplier)
	load(totalPointer, []register{low, high})
	doubleAndAddSquare(low, high, below, multiplier)
	emit("STP.P", pair(low, high), word(totalPointer, 2))
	countDown(1, "diagonal")
}

// reduce adds the multiple of m that clears the total's lower half. A strip
// finds a block of multipliers against the first block of m, and then
// multiplies them by the rest of m.
func (k blockKernel) reduce() {
	k0 := incoming
	emit("MOVD", arguments["m"], numberPointer)
	k.startStrips()
	emit("MOVD", zero, carry)

	label("reductionStrip")
	emit("MOVD", arguments["m"], numberPointer)
	emit("MOVD", arguments["k0"], k0)
	load(numberPointer, k.block)
	load(stripStart, k.window)
	advance(k.width, numberPointer, stripStart)
	emit("ADD", multipliersOffset, "RSP", totalPointer)
	for i := range k.width {
		reductionRow(k.window, k.block, k0)
		emit("MOVD", multiplier, word(totalPointer, i))
	}
	load(totalPointer, k.block)
	emit("MOVD", stripStart, totalPointer)
	k.finishStrip("reductionRow")

	load(totalPointer, k.block)
	emit("CMP", 1, carry) // sets the carry flag unless the register is zero
	for i, sum := range k.window {
		emit("ADCS", k.block[i], sum, sum)
	}
	emit("ADC", zero, zero, carry)
	store(k.window, totalPointer)
	countDown(k.width, "reductionStrip")
}

// subtractModulus sets z to the total's upper half less m, and then puts the
// upper half back if it was below m.
func (k blockKernel) subtractModulus() {
	z := numberEnd
	startPass := func() {
		emit("MOVD", stripStart, totalPointer)
		emit("MOVD", arguments["z"], z)
		emit("MOVD", arguments["words"], wordsLeft)
	}
	startPass()
	emit("MOVD", arguments["m"], numberPointer)
	emit("CMP", zero, zero) // no borrow
	label("subtract")
	load(totalPointer, k.window)
	load(numberPointer, k.block)
	for i, difference := range k.window {
		emit("SBCS", k.block[i], difference, difference)
	}
	store(k.window, z)
	advance(k.width, totalPointer, numberPointer, z)
	countDown(k.width, "subtract")

	emit("SBCS", zero, carry, carry) // borrows only if the subtraction did and there was no carry
	startPass()
	label("select")
	load(totalPointer, k.block)
	load(z, k.window)
	for i, result := range k.window {
		emit("CSEL", "LO", k.block[i], result, result)
	}
	store(k.window, z)
	advance(k.width, totalPointer, z)
	countDown(k.width, "select")
}
