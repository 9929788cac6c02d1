package mont

import (
	"math/bits"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// mulPortable sets z = x*y/R mod m.
//
// It scans the product by columns, with the reduction folded in. A column's
// sum then lives in three registers and each term costs one multiplication and
// three additions, which is the form that Go compiles best.
func mulPortable(z, x, y, m nat.Nat, k0 uint64) {
	n := len(m)
	if n == 4 {
		mul256((*[4]uint64)(z), (*[4]uint64)(x), (*[4]uint64)(y), (*[4]uint64)(m), k0)
		return
	}
	// Interleaving x with the quotient, and y with m in reverse, makes each
	// column one dot product of two runs of memory.
	var rising, falling [maxWords + 1][2]uint64
	for i := range n {
		rising[i][0] = x[i]
		falling[n-1-i] = [2]uint64{y[i], m[i]}
	}
	var s0, s1, s2 uint64
	for i := range n {
		s0, s1, s2 = dot(rising[:i+1], falling[n-1-i:], s0, s1)
		q := s0 * k0
		rising[i][1] = q
		_, s0, s1 = mulAdd(q, m[0], s0, s1, s2)
	}
	for i := range n {
		z[i], s0, s1 = dot(rising[i+1:n], falling[:], s0, s1)
	}
	z.Reduce(s0, m)
}

// dot adds the products of all words of a with those of b to a two-word sum.
func dot(a, b [][2]uint64, s0, s1 uint64) (_, _, s2 uint64) {
	b = b[:len(a)]
	for i := range a {
		s0, s1, s2 = mulAdd(a[i][0], b[i][0], s0, s1, s2)
		s0, s1, s2 = mulAdd(a[i][1], b[i][1], s0, s1, s2)
	}
	return s0, s1, s2
}

// mulAdd adds x*y to a three-word sum.
func mulAdd(x, y, s0, s1, s2 uint64) (_, _, _ uint64) {
	hi, lo := bits.Mul64(x, y)
	s0, carry := bits.Add64(s0, lo, 0)
	s1, carry = bits.Add64(s1, hi, carry)
	s2, _ = bits.Add64(s2, 0, carry)
	return s0, s1, s2
}

// mul256 is mulPortable unrolled for four words, the size of a prime test.
func mul256(z, x, y, m *[4]uint64, k0 uint64) {
	s0, s1, s2 := mulAdd(x[0], y[0], 0, 0, 0)
	q0 := s0 * k0
	_, s0, s1 = mulAdd(q0, m[0], s0, s1, s2)

	s0, s1, s2 = mulAdd(x[0], y[1], s0, s1, 0)
	s0, s1, s2 = mulAdd(x[1], y[0], s0, s1, s2)
	s0, s1, s2 = mulAdd(q0, m[1], s0, s1, s2)
	q1 := s0 * k0
	_, s0, s1 = mulAdd(q1, m[0], s0, s1, s2)

	s0, s1, s2 = mulAdd(x[0], y[2], s0, s1, 0)
	s0, s1, s2 = mulAdd(x[1], y[1], s0, s1, s2)
	s0, s1, s2 = mulAdd(x[2], y[0], s0, s1, s2)
	s0, s1, s2 = mulAdd(q0, m[2], s0, s1, s2)
	s0, s1, s2 = mulAdd(q1, m[1], s0, s1, s2)
	q2 := s0 * k0
	_, s0, s1 = mulAdd(q2, m[0], s0, s1, s2)

	s0, s1, s2 = mulAdd(x[0], y[3], s0, s1, 0)
	s0, s1, s2 = mulAdd(x[1], y[2], s0, s1, s2)
	s0, s1, s2 = mulAdd(x[2], y[1], s0, s1, s2)
	s0, s1, s2 = mulAdd(x[3], y[0], s0, s1, s2)
	s0, s1, s2 = mulAdd(q0, m[3], s0, s1, s2)
	s0, s1, s2 = mulAdd(q1, m[2], s0, s1, s2)
	s0, s1, s2 = mulAdd(q2, m[1], s0, s1, s2)
	q3 := s0 * k0
	_, s0, s1 = mulAdd(q3, m[0], s0, s1, s2)

	s0, s1, s2 = mulAdd(x[1], y[3], s0, s1, 0)
	s0, s1, s2 = mulAdd(x[2], y[2], s0, s1, s2)
	s0, s1, s2 = mulAdd(x[3], y[1], s0, s1, s2)
	s0, s1, s2 = mulAdd(q1, m[3], s0, s1, s2)
	s0, s1, s2 = mulAdd(q2, m[2], s0, s1, s2)
	z0, s0, s1 := mulAdd(q3, m[1], s0, s1, s2)

	s0, s1, s2 = mulAdd(x[2], y[3], s0, s1, 0)
	s0, s1, s2 = mulAdd(x[3], y[2], s0, s1, s2)
	s0, s1, s2 = mulAdd(q2, m[3], s0, s1, s2)
	z1, s0, s1 := mulAdd(q3, m[2], s0, s1, s2)

	s0, s1, s2 = mulAdd(x[3], y[3], s0, s1, 0)
	z2, z3, top := mulAdd(q3, m[3], s0, s1, s2)

	d0, borrow := bits.Sub64(z0, m[0], 0)
	d1, borrow := bits.Sub64(z1, m[1], borrow)
	d2, borrow := bits.Sub64(z2, m[2], borrow)
	d3, borrow := bits.Sub64(z3, m[3], borrow)
	keep, _ := bits.Sub64(top, 0, borrow) // all ones if the sum is below m
	z[0], z[1], z[2], z[3] = d0^(d0^z0)&keep, d1^(d1^z1)&keep, d2^(d2^z2)&keep, d3^(d3^z3)&keep
}
