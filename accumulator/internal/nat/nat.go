package nat

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

// A Nat is a number in 64-bit words, least significant first.
type Nat []uint64

// Small returns value as a number of the given length.
func Small(value uint64, words int) Nat {
	z := make(Nat, words)
	z[0] = value
	return z
}

// Zeros returns count zeros of the given length, in one allocation.
func Zeros(count, words int) []Nat {
	return slices.AppendSeq(make([]Nat, 0, count), slices.Chunk(make(Nat, count*words), words))
}

// FromBytes returns the big-endian number b, in as many words as hold it.
func FromBytes(b []byte) Nat {
	z := make(Nat, (len(b)+7)/8)
	z.SetBytes(b)
	return z
}

// SetBytes sets z to the big-endian number b, which must be no longer than z.
func (z Nat) SetBytes(b []byte) {
	clear(z)
	i := 0
	for ; len(b) >= 8; i++ {
		z[i] = binary.BigEndian.Uint64(b[len(b)-8:])
		b = b[:len(b)-8]
	}
	for _, digit := range b {
		z[i] = z[i]<<8 | uint64(digit)
	}
}

// Bytes returns z big-endian, in eight bytes per word.
func (z Nat) Bytes() []byte { return z.Append(make([]byte, 0, 8*len(z))) }

// Append appends the result of Bytes to b.
func (z Nat) Append(b []byte) []byte {
	for i := len(z) - 1; i >= 0; i-- {
		b = binary.BigEndian.AppendUint64(b, z[i])
	}
	return b
}

// Add sets z = x+y and returns the carry.
func (z Nat) Add(x, y Nat) (carry uint64) {
	for i := range z {
		z[i], carry = bits.Add64(x[i], y[i], carry)
	}
	return carry
}

// Sub sets z = x-y and returns the borrow.
func (z Nat) Sub(x, y Nat) (borrow uint64) {
	for i := range z {
		z[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
	return borrow
}

// Select sets z = y if condition holds, and z = x otherwise.
func (z Nat) Select(x, y Nat, condition uint64) {
	for i := range z {
		z[i] = x[i] ^ (x[i]^y[i])&-condition
	}
}

// Less reports whether z < y.
func (z Nat) Less(y Nat) (borrow uint64) {
	for i := range z {
		_, borrow = bits.Sub64(z[i], y[i], borrow)
	}
	return borrow
}

// Equal reports whether z = y.
func (z Nat) Equal(y Nat) uint64 {
	var difference uint64
	for i := range z {
		difference |= z[i] ^ y[i]
	}
	return IsZero(difference)
}

// IsZero reports whether word is zero.
func IsZero(word uint64) uint64 { return ^(word | -word) >> 63 }

// Reduce takes z modulo m. With carry as one more bit on top, z must be less
// than 2m.
func (z Nat) Reduce(carry uint64, m Nat) {
	mask := -(carry | (z.Less(m) ^ 1))
	var borrow uint64
	for i := range z {
		z[i], borrow = bits.Sub64(z[i], m[i]&mask, borrow)
	}
}

// AddMod sets z = x+y mod m, for x and y less than m.
func (z Nat) AddMod(x, y, m Nat) { z.Reduce(z.Add(x, y), m) }

// SubMod sets z = x-y mod m, for x and y less than m.
func (z Nat) SubMod(x, y, m Nat) {
	mask := -z.Sub(x, y)
	var carry uint64
	for i := range z {
		z[i], carry = bits.Add64(z[i], m[i]&mask, carry)
	}
}

// MulAdd sets z = x*y + w. The factors may have any lengths, whose sum is that
// of z, and w is nil or as long as x. Nothing may alias z.
func (z Nat) MulAdd(x, y, w Nat) {
	clear(z)
	copy(z, w)
	for i, factor := range y {
		var carry uint64
		row := z[i:][:len(x)]
		for j, word := range x {
			hi, lo := bits.Mul64(word, factor)
			lo, c := bits.Add64(lo, row[j], 0)
			hi, _ = bits.Add64(hi, 0, c)
			row[j], c = bits.Add64(lo, carry, 0)
			carry, _ = bits.Add64(hi, 0, c)
		}
		z[i+len(x)] = carry
	}
}

// Bits returns the width bits of z from position upwards. Both are public, and
// bits past the end are zero.
func (z Nat) Bits(position, width int) uint64 {
	i, shift := uint(position)/64, uint(position)%64
	var window uint64
	if i < uint(len(z)) {
		window = z[i] >> shift
	}
	if i+1 < uint(len(z)) {
		window |= z[i+1] << 1 << (63 - shift)
	}
	return window & (1<<uint(width) - 1)
}

// Shifted returns z >> count in the length of z. The count is public.
func (z Nat) Shifted(count int) Nat {
	shifted := make(Nat, len(z))
	for i := range shifted {
		shifted[i] = z.Bits(64*i+count, 64)
	}
	return shifted
}

// BitLenVarTime returns the number of bits in z, leading zeros aside.
func (z Nat) BitLenVarTime() int {
	for i := len(z) - 1; i >= 0; i-- {
		if z[i] != 0 {
			return 64*i + bits.Len64(z[i])
		}
	}
	return 0
}

// RemVarTime returns z mod divisor.
func (z Nat) RemVarTime(divisor uint64) (remainder uint64) {
	for i := len(z) - 1; i >= 0; i-- {
		_, remainder = bits.Div64(remainder, z[i], divisor)
	}
	return remainder
}
