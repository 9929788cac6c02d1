package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// mulLanes emits eight independent Montgomery products, one per lane.
//
// Operands are cut into blocks of size limbs, and the product is scanned one
// column of blocks at a time, so the running sum never leaves the registers
// and the code stays small enough for the micro-op cache at every length.
// A block of z is written only after the last use of that block of x and y,
// so they may alias.
func mulLanes(size int) {
	function(fmt.Sprintf("mulLanes%d", size), "func(z, x, y, m, k0 *uint64, blocks int)",
		fmt.Sprintf("sets z = x*y/R in each lane, for numbers of blocks*%d limbs.", size))
	b := newBlockKernel(size)
	b.montgomery(param("y"), b.column)
}

// squareLanes is mulLanes for equal factors, with a quarter fewer products.
func squareLanes(size int) {
	function(fmt.Sprintf("squareLanes%d", size), "func(z, x, m, k0 *uint64, blocks int)",
		fmt.Sprintf("sets z = x*x/R in each lane, for numbers of blocks*%d limbs.", size))
	b := newBlockKernel(size)
	parked := AllocLocal(size * vectorBytes)
	b.montgomery(param("x"), func(label string, up, down, count Register) {
		b.squareColumn(label, up, down, count, parked)
	})
}

// montgomery emits a function's body. product adds a column of x*y to the sum,
// whose upper half is then zero.
func (b blockKernel) montgomery(y Register, product func(label string, up, down, count Register)) {
	z := param("z")
	x := param("x")
	m := param("m")
	k0 := param("k0")
	blocks := param("blocks")
	step := b.size * vectorBytes

	q := GP64()
	LEAQ(AllocLocal((maxLimbs+1)*vectorBytes).Offset(vectorBytes-1), q)
	ANDQ(I8(-vectorBytes), q)
	VPBROADCASTQ(constant(limbMask), Z31)
	zero(b.sum...)

	Comment("Lower columns: each one yields a block of the quotient q.")
	column := constant(0)
	m0 := copyOf(m)
	nextQ := copyOf(q)
	Label("lower")
	INCQ(column)
	product("lower_xy", x, y, column)
	known := copyOf(column)
	DECQ(known)
	b.column("lower_qm", q, m, known)
	b.reduce(nextQ, m0, k0)
	b.shift()
	advance(step, y, m, nextQ)
	CMPQ(column, blocks)
	JNE(LabelRef("lower"))

	Comment("Upper columns: each one yields a block of the result.")
	advance(-step, y, m)
	Label("upper")
	advance(step, x, q)
	DECQ(column)
	product("upper_xy", x, y, column)
	b.column("upper_qm", q, m, column)
	b.output(z)
	b.shift()
	advance(step, z)
	TESTQ(column, column)
	JNZ(LabelRef("upper"))
	finish()
}

// A blockKernel also uses Z30 as scratch, and expects the limb mask in Z31.
type blockKernel struct {
	size      int
	sum, held []VecPhysical
}

func newBlockKernel(size int) blockKernel {
	return blockKernel{size: size, sum: zmm[:2*size], held: zmm[20 : 20+size]}
}

// squareColumn is column for the two ends of one number. Each product of two
// different limbs is taken once and doubled, while the sum so far is parked.
func (b blockKernel) squareColumn(label string, up, down, count Register, parked Mem) {
	for i, s := range b.sum[:b.size] {
		VMOVDQU64(s, parked.Offset(i*vectorBytes))
		zero(s)
	}
	pairs := copyOf(count)
	SHRQ(U8(1), pairs)
	b.column(label, up, down, pairs)

	// Only an odd count has a middle block, which meets itself.
	ifOdd := func(label string, body func()) {
		TESTQ(U32(1), count)
		JZ(LabelRef(label))
		body()
		Label(label)
	}
	ifOdd(label+"_double", func() {
		IMUL3Q(U32(b.size*vectorBytes), pairs, pairs)
		ADDQ(up, pairs)
		b.hold(pairs)
		for i, limb := range b.held {
			for j := range i {
				VPMADD52LUQ(b.held[j], limb, b.sum[i+j])
			}
			for j := range i {
				VPMADD52HUQ(b.held[j], limb, b.sum[i+j+1])
			}
		}
	})
	for i, s := range b.sum {
		VPADDQ(s, s, s)
		if i < b.size {
			VPADDQ(parked.Offset(i*vectorBytes), s, s)
		}
	}
	ifOdd(label+"_squared", func() {
		for i, limb := range b.held {
			VPMADD52LUQ(limb, limb, b.sum[2*i])
			VPMADD52HUQ(limb, limb, b.sum[2*i+1])
		}
	})
}

// column adds count block products to the sum, with up walking upwards from
// its block and down walking downwards.
func (b blockKernel) column(label string, up, down, count Register) {
	TESTQ(count, count)
	JZ(LabelRef(label + "_done"))
	up = copyOf(up)
	down = copyOf(down)
	repeat(label, copyOf(count), func() {
		b.hold(down)
		for i := range b.size {
			VMOVDQU64(vector(up, i), Z30)
			for j, limb := range b.held {
				VPMADD52LUQ(limb, Z30, b.sum[i+j])
			}
			for j, limb := range b.held {
				VPMADD52HUQ(limb, Z30, b.sum[i+j+1])
			}
		}
		advance(b.size*vectorBytes, up)
		advance(-b.size*vectorBytes, down)
	})
	Label(label + "_done")
}

func (b blockKernel) hold(block Register) {
	for j, limb := range b.held {
		VMOVDQU64(vector(block, j), limb)
	}
}

// reduce clears the lower half of the sum with multiples of the modulus's
// first block, and stores the multipliers at q.
func (b blockKernel) reduce(q, m, k0 Register) {
	b.hold(m)
	modulus := make([]Op, b.size)
	for j, limb := range b.held {
		modulus[j] = limb
	}
	for i := range b.size {
		reduceLimb(b.sum[i:], modulus, vector(k0, 0), Z30, Z31)
		VMOVDQU64(Z30, vector(q, i))
	}
}

// reduceLimb adds q*modulus to sum, for the q that clears sum[0], and moves
// the carry up. That carry is sum[0]/2^52 rounded up whatever q is, which
// takes one multiplication off the critical path.
func reduceLimb(sum []VecPhysical, modulus []Op, k0 Op, q, mask VecPhysical) {
	zero(q)
	VPMADD52LUQ(k0, sum[0], q)
	VPADDQ(mask, sum[0], sum[0])
	VPSRLQ(U8(limbBits), sum[0], sum[0])
	VPMADD52HUQ(modulus[0], q, sum[0])
	for j := 1; j < len(modulus); j++ {
		VPMADD52LUQ(modulus[j], q, sum[j])
	}
	VPADDQ(sum[0], sum[1], sum[1])
	for j := 1; j < len(modulus); j++ {
		VPMADD52HUQ(modulus[j], q, sum[j+1])
	}
}

// output stores the lower half of the sum as exact limbs.
func (b blockKernel) output(z Register) {
	for i := range b.size {
		VPSRLQ(U8(limbBits), b.sum[i], Z30)
		VPADDQ(Z30, b.sum[i+1], b.sum[i+1])
		VPANDQ(Z31, b.sum[i], b.sum[i])
		VMOVDQU64(b.sum[i], vector(z, i))
	}
}

func (b blockKernel) shift() {
	for i := range b.size {
		VMOVDQA64(b.sum[b.size+i], b.sum[i])
	}
	zero(b.sum[b.size:]...)
}

func addLanes() {
	function("addLanes", "func(z, x, y *uint64, limbs int)", "sets z = x+y in each lane, without reduction.")
	z, x, y := param("z"), param("x"), param("y")
	carry := Z0
	sum := Z1
	mask := Z2
	VPBROADCASTQ(constant(limbMask), mask)
	zero(carry)
	repeat("limb", param("limbs"), func() {
		VMOVDQU64(vector(x, 0), sum)
		VPADDQ(vector(y, 0), sum, sum)
		VPADDQ(carry, sum, sum)
		VPSRLQ(U8(limbBits), sum, carry)
		VPANDQ(mask, sum, sum)
		VMOVDQU64(sum, vector(z, 0))
		advance(vectorBytes, z, x, y)
	})
	finish()
}
