package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// mulWide emits one Montgomery product with its limbs spread across vectors.
//
// Its speed is set by the chain from one quotient limb to the next. So the
// lowest limb of the sum is tracked in a general register, where that chain is
// short, and the vectors follow a row behind.
func mulWide(limbs int) {
	function(fmt.Sprintf("mulWide%d", limbs), "func(z, x, y, m *uint64, k0 uint64)",
		fmt.Sprintf("sets z = x*y/R for one number of %d limbs, padded with zeros to whole vectors.", limbs))
	n := (limbs + lanes - 1) / lanes
	w := wideKernel{
		sum: zmm[:n], next: zmm[n : 2*n],
		x: param("x"), y: param("y"), m: param("m"), k0: param("k0"),
		low: GP64(), mask: constant(limbMask),
	}
	SHLQ(U8(64-limbBits), w.k0)
	zero(wideZero)
	zero(w.sum...)
	VPBROADCASTQ(Mem{Base: w.y}, wideY)
	for i, s := range w.sum {
		VPMADD52LUQ(vector(w.x, i), wideY, s)
	}
	VMOVQ(w.sum[0].AsX(), w.low)
	repeat("row", constant(uint64(limbs-1)), func() { w.row(false) })
	w.row(true)
	w.output(param("z"))
	finish()
}

var wideZero, wideY, wideNextY, wideQ = Z28, Z29, Z30, Z31

type wideKernel struct {
	sum, next []VecPhysical
	x, y, m   Register
	k0        Register // shifted to the top of the word, so that products wrap at 2^52
	low       Register // the sum's lowest limb; unlike sum[0], it includes carries
	mask      Register
}

// row clears and drops the sum's lowest limb. On entry the sum includes the
// low halves of x times the current limb of y, and on exit those of the next.
func (w wideKernel) row(last bool) {
	zero(w.next...)
	for i, t := range w.next {
		VPMADD52HUQ(vector(w.x, i), wideY, t)
	}
	if !last {
		advance(8, w.y)
		VPBROADCASTQ(Mem{Base: w.y}, wideNextY)
		for i, t := range w.next {
			VPMADD52LUQ(vector(w.x, i), wideNextY, t)
		}
		VMOVDQA64(wideNextY, wideY)
	}

	second := GP64()
	incoming := GP64()
	high := GP64()
	scratch := GP64()
	VPEXTRQ(U8(1), w.sum[0].AsX(), second)
	VMOVQ(w.next[0].AsX(), incoming)
	MOVQ(w.low, RDX)
	IMULQ(w.k0, RDX)
	q := copyOf(RDX)
	SHRQ(U8(64-limbBits), q)
	VPBROADCASTQ(q, wideQ)
	ADDQ(w.mask, w.low)
	SHRQ(U8(limbBits), w.low)
	ADDQ(incoming, w.low)
	MULXQ(Mem{Base: w.m}, scratch, high)
	IMULQ(Mem{Base: w.m, Disp: 8}, RDX)
	SHRQ(U8(64-limbBits), RDX)
	ADDQ(high, w.low)
	ADDQ(RDX, w.low)
	ADDQ(second, w.low)

	for i, s := range w.sum {
		VPMADD52LUQ(vector(w.m, i), wideQ, s)
		VPMADD52HUQ(vector(w.m, i), wideQ, w.next[i])
	}
	for i, s := range w.sum {
		above := wideZero
		if i+1 < len(w.sum) {
			above = w.sum[i+1]
		}
		VALIGNQ(U8(1), s, above, s)
		VPADDQ(w.next[i], s, s)
	}
}

// output stores the sum as exact limbs. After one parallel round of carries a
// limb can overflow by at most one. Such a carry ripples through limbs of all
// ones just as it does through the bits of an integer, so an integer addition
// of two comparison masks finds every limb that receives one.
func (w wideKernel) output(z Register) {
	mask := wideQ
	carries := w.next
	KMOVB(constant(1).As32(), K1)
	VPBROADCASTQ(w.low, K1, w.sum[0])
	VPBROADCASTQ(w.mask, mask)
	for i, s := range w.sum {
		VPSRLQ(U8(limbBits), s, carries[i])
		VPANDQ(mask, s, s)
	}
	const equal, greater = 0, 6
	ripple := constant(0)
	below := wideZero
	for i, s := range w.sum {
		VALIGNQ(U8(lanes-1), below, carries[i], wideY)
		VPADDQ(wideY, s, s)
		below = carries[i]

		over := GP64()
		full := GP64()
		VPCMPUQ(U8(greater), mask, s, K1)
		VPCMPUQ(U8(equal), mask, s, K2)
		KMOVB(K1, over.As32())
		KMOVB(K2, full.As32())
		LEAQ(Mem{Base: full, Index: over, Scale: 2}, over)
		ADDQ(over, ripple)
		XORQ(ripple, full)
		SHRQ(U8(lanes), ripple)
		KMOVB(full.As32(), K1)
		VPSUBQ(mask, s, K1, s) // adds one, modulo 2^52
		VPANDQ(mask, s, s)
		VMOVDQU64(s, vector(z, i))
	}
}
