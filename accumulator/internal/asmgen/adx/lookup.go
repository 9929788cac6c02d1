package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// lookupEntry emits a table look-up in AVX2 that reads every entry, and keeps
// the wanted one with a mask. A pass over the table gathers up to 16 words.
func lookupEntry() {
	function("lookupEntry", "func(z, table *uint64, index uint64, entries, words int)",
		"sets z to one of an even number of entries, each a multiple of 8 words. It reads them all.")
	z := RDI
	table := RSI
	stride := R8
	wordsLeft := R9
	index := Y15
	minusOne := Y14
	Load(Param("z"), z)
	Load(Param("table"), table)
	Load(Param("words"), wordsLeft)
	LEAQ(Mem{Base: wordsLeft, Index: wordsLeft, Scale: 1}, stride)
	SHLQ(U8(2), stride)
	VMOVQ(Load(Param("index"), RAX), index.AsX())
	VPBROADCASTD(index.AsX(), index)
	VPCMPEQD(minusOne, minusOne, minusOne)

	pass := func(label string, gathered []VecPhysical) {
		const vectorWords = 4
		entry := RAX
		entriesLeft := RCX
		number := Y13
		mask := Y12
		masked := Y11
		MOVQ(table, entry)
		Load(Param("entries"), entriesLeft)
		VPXOR(number, number, number)
		for _, g := range gathered {
			VPXOR(g, g, g)
		}
		Label(label)
		for range 2 {
			VPCMPEQD(index, number, mask)
			VPSUBD(minusOne, number, number)
			for i, g := range gathered {
				VPAND(word(at(entry), i*vectorWords), mask, masked)
				VPOR(masked, g, g)
			}
			ADDQ(stride, entry)
		}
		SUBQ(U8(2), entriesLeft)
		JNZ(LabelRef(label))
		for i, g := range gathered {
			VMOVDQU(g, word(at(z), i*vectorWords))
		}
		advance(len(gathered)*vectorWords, z, table)
		SUBQ(U8(len(gathered)*vectorWords), wordsLeft)
	}

	TESTQ(U32(8), wordsLeft)
	JZ(LabelRef("whole"))
	pass("halfEntries", []VecPhysical{Y0, Y1})
	JZ(LabelRef("done"))
	Label("whole")
	pass("wholeEntries", []VecPhysical{Y0, Y1, Y2, Y3})
	JNZ(LabelRef("whole"))
	Label("done")
	VZEROUPPER()
	RET()
}

func prefetch() {
	function("prefetch", "func(x *uint64, words int)", "starts to fetch a multiple of 8 words into the cache.")
	const lineWords = 8
	Load(Param("x"), RSI)
	Load(Param("words"), RCX)
	Label("line")
	PREFETCHT0(at(RSI))
	advance(lineWords, RSI)
	SUBQ(U8(lineWords), RCX)
	JG(LabelRef("line"))
	RET()
}
