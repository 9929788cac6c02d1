package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	longLimbBits = 28
	// A column holds two products for each limb, and 2^8 of them would overflow.
	maxLongLimbs = 120
	// stripRows is how many limbs of y, and of the quotient, the registers hold.
	stripRows = 4
)

// A longProduct is a Montgomery product in progress. A strip adds x times a few
// limbs of y to the total, with the multiple of m that clears as many limbs, and
// moves the total down by those limbs.
type longProduct struct {
	x, y, m  Mem
	total    Mem
	k0, mask Mem
	limbs    Register
}

var (
	xLimb, mLimb    = Y12, Y13
	first, second   = Y14, Y15 // scratch
	yLimbs          = ymm[0:stripRows]
	quotientLimbs   = ymm[stripRows : 2*stripRows]
	columnRegisters = ymm[2*stripRows : 3*stripRows]
)

func mulQuads() {
	function("mulQuads", "func(z, x, y, m, k0 *uint64, limbs int)",
		"sets z = x*y/R modulo m in each of 4 lanes, for numbers in 28-bit limbs.")
	frame := allocVectors(2 + maxLongLimbs)
	p := longProduct{
		x:     pointer("x"),
		y:     pointer("y"),
		m:     pointer("m"),
		k0:    vector(frame, 0),
		mask:  vector(frame, 1),
		total: vector(frame, 2),
		limbs: Load(Param("limbs"), GP64()),
	}
	VMOVDQU(pointer("k0"), first)
	VMOVDQA(first, p.k0)
	broadcast(1<<longLimbBits-1, first)
	VMOVDQA(first, p.mask)
	VPXOR(first, first, first)
	p.eachLimb("clear", 0, func(offset Register) { VMOVDQA(first, p.total.Idx(offset, 1)) })

	count := GP64()
	MOVQ(p.limbs, count)
	SHRQ(U8(2), count)
	repeat("strip", count, func() { p.strip("stripColumn", stripRows) })
	MOVQ(p.limbs, count)
	ANDQ(U8(stripRows-1), count)
	JZ(LabelRef("finish"))
	repeat("row", count, func() { p.strip("rowColumn", 1) })

	Label("finish")
	z := pointer("z")
	carry := first
	VPXOR(carry, carry, carry)
	p.eachLimb("carry", 0, func(offset Register) {
		VPADDQ(p.total.Idx(offset, 1), carry, carry)
		VPAND(p.mask, carry, second)
		VMOVDQU(second, z.Idx(offset, 1))
		VPSRLQ(U8(longLimbBits), carry, carry)
	})
	VZEROUPPER()
	RET()
}

// eachLimb emits a loop over the limbs from a given one on. It returns the
// register of their offset, which then holds a number's length in bytes.
func (p longProduct) eachLimb(label string, from int, body func(offset Register)) Register {
	offset := GP64()
	end := GP64()
	MOVQ(U32(from*vectorBytes), offset)
	IMUL3Q(U8(vectorBytes), p.limbs, end)
	Label(label)
	body(offset)
	ADDQ(U8(vectorBytes), offset)
	CMPQ(offset, end)
	JNE(LabelRef(label))
	return offset
}

func (p longProduct) strip(label string, rows int) {
	for r := range rows {
		VMOVDQU(vector(p.y, r), yLimbs[r])
	}
	ADDQ(U32(rows*vectorBytes), p.y.Base)
	window := p.findQuotient(rows)

	// The window holds the rows-1 columns that are begun. Each sum goes to the
	// register below, which moves the window up at no cost.
	end := p.eachLimb(label, rows, func(offset Register) {
		VMOVDQU(p.x.Idx(offset, 1), xLimb)
		VMOVDQU(p.m.Idx(offset, 1), mLimb)
		for r := range rows {
			VPMULUDQ(xLimb, yLimbs[r], first)
			VPMULUDQ(mLimb, quotientLimbs[r], second)
			switch r {
			case 0:
				VPADDQ(p.total.Idx(offset, 1), first, first)
				VPADDQ(second, first, first)
				if rows > 1 {
					VPADDQ(window[0], first, first)
				}
				VMOVDQA(first, vector(p.total, -rows).Idx(offset, 1))
			case rows - 1:
				VPADDQ(second, first, window[r-1])
			default:
				VPADDQ(second, first, first)
				VPADDQ(window[r], first, window[r-1])
			}
		}
	})
	VPXOR(window[rows-1], window[rows-1], window[rows-1])
	for r, column := range window {
		VMOVDQA(column, vector(p.total, r-rows).Idx(end, 1))
	}
}

// findQuotient emits a strip's first columns, each of which yields a limb of the
// quotient and ends as zero. It returns the columns above them.
func (p longProduct) findQuotient(rows int) (window []VecPhysical) {
	window = columnRegisters[:rows]
	for j := range rows {
		VMOVDQU(vector(p.x, j), xLimb)
		for r, column := range window {
			if j == 0 || r == rows-1 {
				VPMULUDQ(xLimb, yLimbs[r], column)
			} else {
				addProduct(column, xLimb, yLimbs[r], first)
			}
		}
		VPADDQ(vector(p.total, j), window[0], window[0])
		for r := range j {
			addProduct(window[r], vector(p.m, j), quotientLimbs[r], first)
		}
		q := quotientLimbs[j]
		VPMULUDQ(p.k0, window[0], q)
		VPAND(p.mask, q, q)
		for i := range j + 1 {
			addProduct(window[i], vector(p.m, i), q, first)
		}
		carry := window[0]
		VPSRLQ(U8(longLimbBits), carry, carry)
		if rows > 1 {
			VPADDQ(carry, window[1], window[1])
		} else {
			VPADDQ(vector(p.total, 1), carry, carry)
			VMOVDQA(carry, vector(p.total, 1))
		}
		window = rotated(window)
	}
	return window
}

// lookupQuads emits a table look-up for eight lanes. VPERMD picks among eight
// entries, and a tree of blends among those picks.
func lookupQuads(entries int) {
	function(fmt.Sprintf("lookupQuads%d", entries), "func(even, odd, table *uint64, index *[8]uint32, limbs int)",
		fmt.Sprintf("sets the lanes of even and odd to the entries at the even and the odd places of index. "+
			"The table has %d 32-bit entries per limb, and all are read.", entries))
	const entriesPerVector, indexBitsPerVector = 8, 3
	even := pointer("even")
	odd := pointer("odd")
	table := pointer("table")
	picks := ymm[:entries/entriesPerVector]
	selectors := ymm[8:11] // each has one bit of the index in its sign
	index := Y11
	lowHalves := Y12
	VMOVDQU(pointer("index"), index)
	for i, selector := range selectors {
		VPSLLD(U8(31-indexBitsPerVector-i), index, selector)
	}
	broadcast(1<<32-1, lowHalves)
	repeat("limb", Load(Param("limbs"), GP64()), func() {
		for i, pick := range picks {
			VPERMD(vector(table, i), index, pick)
		}
		for level := 0; 1<<level < len(picks); level++ {
			for i := 0; i < len(picks); i += 2 << level {
				VBLENDVPS(selectors[level], picks[i+1<<level], picks[i], picks[i])
			}
		}
		VPSRLQ(U8(32), picks[0], picks[1])
		VPAND(lowHalves, picks[0], picks[0])
		VMOVDQU(picks[0], even)
		VMOVDQU(picks[1], odd)
		ADDQ(U32(len(picks)*vectorBytes), table.Base)
		ADDQ(U8(vectorBytes), even.Base)
		ADDQ(U8(vectorBytes), odd.Base)
	})
	VZEROUPPER()
	RET()
}
