package nat

import (
	"math/bits"
	"slices"
)

// TrimVarTime returns z without its leading zero words.
func (z Nat) TrimVarTime() Nat {
	for len(z) > 0 && z[len(z)-1] == 0 {
		z = z[:len(z)-1]
	}
	return z
}

// karatsubaFrom is the length from which saving a quarter of the products pays
// for the additions.
const karatsubaFrom = 40

// MulVarTime returns x*y, for factors of any lengths, without leading zeros.
func MulVarTime(x, y Nat) Nat {
	if len(x) < len(y) {
		x, y = y, x
	}
	z := make(Nat, len(x)+len(y))
	half := (len(x) + 1) / 2
	switch {
	case len(y) < karatsubaFrom:
		z.MulAdd(x, y, nil)
	case len(y) <= half:
		copy(z, MulVarTime(x[:half], y))
		z[half:].addShorter(MulVarTime(x[half:], y))
	default:
		low, high := MulVarTime(x[:half], y[:half]), MulVarTime(x[half:], y[half:])
		middle := MulVarTime(AddVarTime(x[:half], x[half:]), AddVarTime(y[:half], y[half:]))
		middle.subShorter(low)
		middle.subShorter(high)
		copy(z, low)
		copy(z[2*half:], high)
		z[half:].addShorter(middle.TrimVarTime())
	}
	return z.TrimVarTime()
}

// AddVarTime returns x+y, for operands of any lengths, without leading zeros.
func AddVarTime(x, y Nat) Nat {
	z := make(Nat, max(len(x), len(y))+1)
	copy(z, x)
	z.addShorter(y)
	return z.TrimVarTime()
}

// addShorter adds x to z, which must have room for the sum.
func (z Nat) addShorter(x Nat) {
	for i, carry := len(x), z[:len(x)].Add(z, x); carry != 0; i++ {
		z[i], carry = bits.Add64(z[i], 0, carry)
	}
}

// subShorter subtracts x from z, which must be no smaller.
func (z Nat) subShorter(x Nat) {
	for i, borrow := len(x), z[:len(x)].Sub(z, x); borrow != 0; i++ {
		z[i], borrow = bits.Sub64(z[i], 0, borrow)
	}
}

// DivVarTime returns x/y and x mod y, the latter in the length of y, which
// must have no leading zeros. It is Knuth's Algorithm D.
func DivVarTime(x, y Nat) (quotient, remainder Nat) {
	n := len(y)
	shift := bits.LeadingZeros64(y[len(y)-1])
	scale := Nat{1 << shift}
	rest := make(Nat, max(len(x), n)+1)
	divisor := make(Nat, n+1)
	rest[:len(x)+1].MulAdd(x, scale, nil)
	divisor.MulAdd(y, scale, nil)
	quotient = make(Nat, len(rest)-n)
	multiple := make(Nat, n+1)
	for i := len(quotient) - 1; i >= 0; i-- {
		window := rest[i : i+n+1]
		digit := Nat{^uint64(0)}
		if window[n] < divisor[n-1] {
			digit[0], _ = bits.Div64(window[n], window[n-1], divisor[n-1])
		}
		// With the divisor's top bit set, the estimate is at most two too large.
		multiple.MulAdd(divisor[:n], digit, nil)
		for negative := window.Sub(window, multiple); negative != 0; digit[0]-- {
			negative -= window.Add(window, divisor)
		}
		quotient[i] = digit[0]
	}
	return quotient.TrimVarTime(), rest[:n].Shifted(shift)
}

// InverseVarTime returns 1/x modulo the odd number m > 1, or nil if the two
// have a common factor.
func InverseVarTime(x, m Nat) Nat {
	// Throughout, u = a*x and v = b*x modulo m, and v is odd.
	u, v := slices.Clone(x), slices.Clone(m)
	a, b := Small(1, len(m)), make(Nat, len(m))
	for len(u.TrimVarTime()) > 0 {
		if u[0]&1 == 1 {
			if u.Less(v) == 1 {
				u, v, a, b = v, u, b, a
			}
			u.Sub(u, v)
			a.SubMod(a, b, m)
		}
		u.halve(0)
		var carry uint64
		if a[0]&1 == 1 {
			carry = a.Add(a, m)
		}
		a.halve(carry)
	}
	if v.BitLenVarTime() != 1 {
		return nil
	}
	return b
}

// halve shifts z down by one bit, and top in from above.
func (z Nat) halve(top uint64) {
	for i := len(z) - 1; i >= 0; i-- {
		z[i], top = top<<63|z[i]>>1, z[i]&1
	}
}
