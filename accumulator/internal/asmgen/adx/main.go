// Command adx writes the MULX and ADX kernel of package mont. Run it with
//
//	go generate ./accumulator/...
//
// MULX multiplies without touching the flags, and ADCX and ADOX add with one
// flag each. So the low and the high halves of a row of products are summed in
// two carry chains that run side by side.
//
// Branches and addresses depend on lengths alone.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	wordBytes = 8
	maxWords  = 64
)

// Registers are assigned by hand, since the kernel needs all fifteen. RDX is
// the implicit factor of MULX.
var (
	lowHalf  = RAX // of the latest product
	finished = RBX // the word that a row completes
	zero     = RDI
	sums     = []GPPhysical{R8, R9, R10, R11, R12, R13, R14, R15}
)

func main() {
	ConstraintExpr("!purego")
	for _, width := range []int{4, 6, 8} {
		mulBlocks(width)
	}
	lookupEntry()
	prefetch()
	Generate()
}

func function(name, signature, doc string) {
	TEXT(name, 0, signature)
	Pragma("noescape")
	Doc(name + " " + doc)
}

// at addresses the memory that a register points to.
func at(pointer Register) Mem { return Mem{Base: pointer} }

// word addresses the i-th word of a number.
func word(number Mem, i int) Mem { return number.Offset(i * wordBytes) }

func allocWords(count int) Mem { return AllocLocal(count * wordBytes) }

// clearFlags clears both carries, and the zero register. It also frees what
// follows from waiting for earlier carries, so that rows overlap.
func clearFlags() { XORL(zero.As32(), zero.As32()) }

func clearRegisters(registers []GPPhysical) {
	for _, r := range registers {
		XORL(r.As32(), r.As32())
	}
}

func load(number Mem, registers []GPPhysical) {
	for i, r := range registers {
		MOVQ(word(number, i), r)
	}
}

func store(registers []GPPhysical, number Mem) {
	for i, r := range registers {
		MOVQ(r, word(number, i))
	}
}

// advance moves pointers on by some words, and keeps the flags.
func advance(words int, pointers ...Register) {
	for _, p := range pointers {
		LEAQ(word(at(p), words), p)
	}
}

// addProducts is a row: it adds RDX times factor to the number in window. The
// sum's lowest word ends in out, and the others in window, which has thereby
// moved up by one word.
//
// On entry out holds the window's lowest word. The caller may have added one
// more word to it with ADOX: even then the sum cannot overflow.
func addProducts(window []GPPhysical, factor Mem, out GPPhysical) {
	below := out
	for i, sum := range window {
		MULXQ(word(factor, i), lowHalf, sum)
		ADCXQ(lowHalf, below)
		if i+1 < len(window) {
			ADOXQ(window[i+1], sum)
		} else {
			ADOXQ(zero, sum)
		}
		below = sum
	}
	ADCXQ(zero, below)
}

// row is addProducts with no further word to add.
func row(window []GPPhysical, factor Mem, out GPPhysical) {
	clearFlags()
	MOVQ(window[0], out)
	addProducts(window, factor, out)
}

// reductionRow adds the multiple of the modulus that clears the window's lowest
// word, and drops that word. It leaves the multiplier in RDX.
func reductionRow(window []GPPhysical, modulus, k0 Mem) {
	MOVQ(k0, RDX)
	IMULQ(window[0], RDX)
	row(window, modulus, finished)
}
