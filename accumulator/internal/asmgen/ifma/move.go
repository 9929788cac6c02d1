package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// selectLanes loads both operands whole and blends in registers: a masked
// load might skip memory, and so show the mask.
func selectLanes() {
	function("selectLanes", "func(z, x, y *uint64, mask uint64, limbs int)",
		"sets z = y in the lanes whose bit of mask is set, and z = x in the others.")
	z := param("z")
	x := param("x")
	y := param("y")
	mask := GP64()
	Load(Param("mask"), mask)
	KMOVB(mask.As32(), K1)
	repeat("limb", param("limbs"), func() {
		VMOVDQU64(vector(x, 0), Z0)
		VMOVDQU64(vector(y, 0), Z1)
		VMOVDQA64(Z1, K1, Z0)
		VMOVDQU64(Z0, vector(z, 0))
		advance(vectorBytes, z, x, y)
	})
	finish()
}

// lookupLanes reads the whole table and picks by permutation in registers.
func lookupLanes(entries int) {
	function(fmt.Sprintf("lookupLanes%d", entries), "func(z, table *uint64, index *[8]uint64, limbs int)",
		fmt.Sprintf("sets each lane of z to the entry it indexes. The table has a row of %d words per limb.", entries))
	z := param("z")
	table := param("table")
	index := Z0
	picked := zmm[4 : 4+entries/16]
	masks := []Register{K1, K2}
	VMOVDQU64(vector(param("index"), 0), index)
	for i, k := range masks {
		VPBROADCASTQ(constant(16<<i), Z1)
		VPTESTMQ(Z1, index, k)
	}
	repeat("limb", param("limbs"), func() {
		for i, p := range picked {
			VMOVDQU64(vector(table, 2*i), p)
			VPERMT2Q(vector(table, 2*i+1), index, p)
		}
		for level := 0; 1<<level < len(picked); level++ {
			for i := 0; i < len(picked); i += 2 << level {
				VMOVDQA64(picked[i+1<<level], masks[level], picked[i])
			}
		}
		VMOVDQU64(picked[0], vector(z, 0))
		advance(vectorBytes, z)
		advance(8*entries, table)
	})
	finish()
}

// gatherLanes transposes 8×8 tiles, which is far quicker than VPGATHERQQ.
func gatherLanes() {
	function("gatherLanes", "func(z *uint64, from *[8]*uint64, vectors int)",
		"sets lane i of z to the wide number at from[i].")
	z := param("z")
	from := param("from")
	var rows [lanes]Register
	for i := range rows {
		rows[i] = GP64()
		MOVQ(Mem{Base: from, Disp: 8 * i}, rows[i])
	}
	a, b := zmm[:lanes], zmm[lanes:2*lanes]
	const evenPairs, oddPairs = 0x88, 0xdd
	shuffle := func(to, from []VecPhysical) {
		for i := range lanes / 2 {
			j := i/2*4 + i%2
			VSHUFI64X2(U8(evenPairs), from[j+2], from[j], to[i])
			VSHUFI64X2(U8(oddPairs), from[j+2], from[j], to[i+4])
		}
	}
	repeat("tile", param("vectors"), func() {
		for i, row := range rows {
			VMOVDQU64(vector(row, 0), a[i])
		}
		for i := 0; i < lanes; i += 2 {
			VPUNPCKLQDQ(a[i+1], a[i], b[i])
			VPUNPCKHQDQ(a[i+1], a[i], b[i+1])
		}
		shuffle(a, b)
		shuffle(b, a)
		for i, limb := range b {
			VMOVDQU64(limb, vector(z, i))
		}
		advance(vectorBytes, rows[:]...)
		advance(lanes*vectorBytes, z)
	})
	finish()
}
