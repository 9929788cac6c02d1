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
	var c columns
	if &x[0] == &y[0] {
		c.square(x[:n])
	} else {
		c.multiply(x[:n], y[:n])
	}
	z.Reduce(c.reduce(z, m, k0), m)
}

// columns is the working memory of one product: a factor, the other factor in
// reverse, so that a column is a dot product of two runs, and the result.
type columns [4 * maxWords]uint64

const (
	reversed = 2*maxWords - 1 // the index of the second factor's lowest word
	result   = 2 * maxWords
)

// from returns the run that starts at i. The mask only spares a bounds check.
func (c *columns) from(i int) *[maxWords]uint64 { return (*[maxWords]uint64)(c[i&reversed:]) }

func (c *columns) setReversed(y nat.Nat) {
	for i, word := range y {
		c[uint8(reversed-i)] = word
	}
}

func (c *columns) multiply(x, y nat.Nat) {
	n := len(x)
	copy(c[:], x)
	c.setReversed(y)
	var s0, s1 uint64
	for i := range n {
		c[uint8(result+i)], s0, s1 = dot(i+1, c.from(0), c.from(reversed-i), s0, s1)
	}
	for i := range n {
		c[uint8(result+n+i)], s0, s1 = dot(n-1-i, c.from(i+1), c.from(reversed+1-n), s0, s1)
	}
}

// square takes each product of two different words once, and doubles the sum.
func (c *columns) square(x nat.Nat) {
	n := len(x)
	copy(c[:], x)
	c.setReversed(x)
	var s0, s1 uint64
	for i := 1; i < n; i++ {
		c[uint8(result+i)], s0, s1 = dot((i+1)>>1, c.from(0), c.from(reversed-i), s0, s1)
	}
	for i := range n {
		c[uint8(result+n+i)], s0, s1 = dot((n-1-i)>>1, c.from(i+1), c.from(reversed+1-n), s0, s1)
	}
	var top, carry uint64
	for i, word := range x {
		low, high := &c[uint8(result+2*i)], &c[uint8(result+2*i+1)]
		t0, t1 := *low<<1|top, *high<<1|*low>>63
		top = *high >> 63
		hi, lo := bits.Mul64(word, word)
		*low, carry = bits.Add64(t0, lo, carry)
		*high, carry = bits.Add64(t1, hi, carry)
	}
}

// reduce adds the multiple of m that clears the result's lower half, and sets z
// and top to the upper half. The multiplier takes the place of the first factor.
func (c *columns) reduce(z, m nat.Nat, k0 uint64) (top uint64) {
	n := len(m)
	c.setReversed(m)
	var s0, s1, s2, carry uint64
	for i := range n {
		s0, carry = bits.Add64(s0, c[uint8(result+i)], 0)
		s1, _ = bits.Add64(s1, 0, carry)
		s0, s1, s2 = dot(i, c.from(0), c.from(reversed-i), s0, s1)
		q := s0 * k0
		c[uint8(i)] = q
		_, s0, s1 = mulAdd(q, c[reversed], s0, s1, s2)
	}
	for i := range z[:n] {
		s0, carry = bits.Add64(s0, c[uint8(result+n+i)], 0)
		s1, _ = bits.Add64(s1, 0, carry)
		z[i], s0, s1 = dot(n-1-i, c.from(i+1), c.from(reversed+1-n), s0, s1)
	}
	return s0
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
