// Command avx2 writes the vector code that the ADX kernel of package mont uses
// for batches. Run it with
//
//	go generate ./accumulator/...
//
// VPMULUDQ multiplies four pairs of 32-bit numbers. Each of the four lanes holds
// a number of its own, in limbs so short that a whole column of products fits 64
// bits. So nothing carries until a product is complete.
//
// Branches and addresses depend on lengths alone.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const vectorBytes = 32

// Vector registers are assigned by hand, since the loops need all sixteen.
var ymm = []VecPhysical{Y0, Y1, Y2, Y3, Y4, Y5, Y6, Y7, Y8, Y9, Y10, Y11, Y12, Y13, Y14, Y15}

func main() {
	ConstraintExpr("!purego")
	mulQuads()
	gatherQuads()
	lookupQuads(32)
	lookupQuads(64)
	powersOfTwoQuads()
	lucasQuads()
	Generate()
}

func function(name, signature, doc string) {
	TEXT(name, 0, signature)
	Pragma("noescape")
	Doc(name + " " + doc)
}

// pointer loads a parameter, and addresses the memory that it points to.
func pointer(name string) Mem { return Mem{Base: Load(Param(name), GP64())} }

// vector addresses the i-th vector of a number.
func vector(number Mem, i int) Mem { return number.Offset(i * vectorBytes) }

// allocVectors returns room on the stack in which no vector straddles two cache
// lines. Such a vector takes twice as long to load.
func allocVectors(count int) Mem {
	start := GP64()
	LEAQ(vector(AllocLocal((count+1)*vectorBytes), 1), start)
	ANDQ(I8(-vectorBytes), start)
	return Mem{Base: start}
}

func broadcast(value uint64, z VecPhysical) {
	word := GP64()
	MOVQ(U64(value), word)
	VMOVQ(word, z.AsX())
	VPBROADCASTQ(z.AsX(), z)
}

// repeat emits a loop that runs count times, which must be at least once.
func repeat(label string, count Op, body func()) {
	left := GP64()
	MOVQ(count, left)
	Label(label)
	body()
	DECQ(left)
	JNZ(LabelRef(label))
}

// addProduct adds x*y to sum, by way of scratch.
func addProduct(sum VecPhysical, x Op, y, scratch VecPhysical) {
	VPMULUDQ(x, y, scratch)
	VPADDQ(scratch, sum, sum)
}

// rotated returns the window moved up by one column. The register of the column
// that has ended is now on top.
func rotated(window []VecPhysical) []VecPhysical {
	return append(append([]VecPhysical(nil), window[1:]...), window[0])
}
