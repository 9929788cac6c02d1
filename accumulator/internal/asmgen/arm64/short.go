package main

// This file emits products of 256-bit numbers, the size of a primality test.
// Their operands and the whole double-length total fit in registers.

const shortWords = 4

var (
	lower, upper = sums[:shortWords], sums[shortWords:]
	left, right  = factors[:shortWords], factors[shortWords:]
)

func loadArgument(name string, registers []register) {
	emit("MOVD", arguments[name], numberPointer)
	load(numberPointer, registers)
}

func product256() {
	function("product256", 0, "sets z = x*y/R mod m, for four words.",
		"z *uint64", "x *uint64", "y *uint64", "m *uint64", "k0 uint64")
	loadArgument("x", left)
	loadArgument("y", right)
	clearRegisters(upper)
	for i, out := range lower {
		row(upper, left, right[i], zero, out)
	}
	reduce256()
}

func square256() {
	function("square256", 0, "sets z = x*x/R mod m, for four words.",
		"z *uint64", "x *uint64", "m *uint64", "k0 uint64")
	loadArgument("x", left)
	clearRegisters(upper)
	emit("MOVD", zero, lower[0])
	for i := 1; i < shortWords; i++ {
		row(upper[:i], left, left[i], zero, lower[i])
	}
	below := incoming
	emit("MOVD", zero, below)
	clearCarry()
	for i, x := range left {
		doubleAndAddSquare(sums[2*i], sums[2*i+1], below, x)
	}
	reduce256()
}

// reduce256 reduces the total, stores it in z and returns.
func reduce256() {
	modulus := left
	difference := right
	k0 := incoming
	loadArgument("m", modulus)
	emit("MOVD", arguments["k0"], k0)
	for range shortWords {
		reductionRow(lower, modulus, k0)
	}
	for i, sum := range lower {
		emit(chained(i, "ADDS", "ADCS"), upper[i], sum, sum)
	}
	emit("ADC", zero, zero, carry)
	for i, sum := range lower {
		emit(chained(i, "SUBS", "SBCS"), modulus[i], sum, difference[i])
	}
	emit("SBCS", zero, carry, carry) // borrows only if the subtraction did and the sum had no carry
	for i, sum := range lower {
		emit("CSEL", "LO", sum, difference[i], sum)
	}
	emit("MOVD", arguments["z"], numberPointer)
	store(lower, numberPointer)
	emit("RET")
}
