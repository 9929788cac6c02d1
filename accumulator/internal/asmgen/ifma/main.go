// Command ifma writes the AVX-512 IFMA kernel of package mont. The generators
// are a module of their own so that avo is no dependency of vouch. Run them with
//
//	go generate ./accumulator/...
//
// Numbers are held in 52-bit limbs, the width of the IFMA multiplier. The 12
// spare bits of a 64-bit word absorb a whole product's carries: a column sums
// at most 4 × 80 terms.
//
// In every kernel, branches and addresses depend on lengths alone.
package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	limbBits    = 52
	limbMask    = 1<<limbBits - 1
	lanes       = 8
	vectorBytes = 64
	maxLimbs    = 80
)

func main() {
	ConstraintExpr("!purego")
	mulLanes(5)
	mulLanes(10)
	squareLanes(10)
	for _, limbs := range []int{40, 60, 80} {
		mulWide(limbs)
	}
	fermat256()
	lucas256()
	addLanes()
	selectLanes()
	gatherLanes()
	lookupLanes(32)
	lookupLanes(64)
	Generate()
}

// Vector registers are assigned by hand, since most kernels need all of them.
var zmm = []VecPhysical{
	Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15,
	Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31,
}

func function(name, signature, doc string) {
	TEXT(name, 0, signature)
	Pragma("noescape")
	Doc(name + " " + doc)
}

func finish() {
	VZEROUPPER()
	RET()
}

func param(name string) Register { return Load(Param(name), GP64()) }

// vector addresses the i-th vector after base.
func vector(base Register, i int) Mem { return Mem{Base: base, Disp: i * vectorBytes} }

func zero(registers ...VecPhysical) {
	for _, r := range registers {
		VPXORQ(r, r, r)
	}
}

func constant(value uint64) GPVirtual {
	r := GP64()
	MOVQ(U64(value), r)
	return r
}

func copyOf(r Register) Register {
	c := GP64()
	MOVQ(r, c)
	return c
}

// repeat emits body in a loop that counts count down to zero. It must start
// above zero.
func repeat(label string, count Register, body func()) {
	Label(label)
	body()
	DECQ(count)
	JNZ(LabelRef(label))
}

func advance(bytes int, pointers ...Register) {
	for _, p := range pointers {
		ADDQ(I32(bytes), p)
	}
}
