package comb

import (
	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

// A Base is a number with its tables. It is safe for concurrent use.
type Base struct {
	rings mont.Pair
	combs []*comb
}

// New returns a Base that has no tables yet. The number is in the Montgomery
// form of rings.Single.
func New(rings mont.Pair, number mont.Vec) *Base { return newBase(rings, number, shapes) }

func newBase(rings mont.Pair, number mont.Vec, shapes []shape) *Base {
	b := &Base{rings: rings}
	for _, s := range shapes {
		b.combs = append(b.combs, newComb(s, rings.Single, number))
	}
	return b
}

// Capacity returns the length in words of the longest exponent.
func (b *Base) Capacity() int { return b.combs[len(b.combs)-1].capacity() }

// ExpVarTime returns the base's powers, in the Montgomery form of rings.Single.
// It takes as many exponents as rings.Batch has lanes, or fewer.
func (b *Base) ExpVarTime(exponents []nat.Nat) []mont.Vec {
	longest := 0
	total := 0
	for _, e := range exponents {
		longest = max(longest, len(e))
		total += len(e)
	}
	powers := b.rings.Single.NewVecs(len(exponents))
	if WorthLanes(total, longest, b.rings.Batch.Lanes()) {
		b.expBatch(powers, exponents, longest)
		return powers
	}
	for i, e := range exponents {
		b.expSingle(powers[i], e)
	}
	return powers
}

// WorthLanes reports whether exponents with the given total and greatest length
// should have a lane each. Lanes wait for the longest, so that pays only if at
// least three quarters of their work is useful.
func WorthLanes(total, longest, lanes int) bool { return 4*total >= 3*longest*lanes }

// comb returns the quickest comb for an exponent of the given length.
func (b *Base) comb(words int) *comb {
	for _, c := range b.combs {
		if words <= c.capacity() {
			return c
		}
	}
	panic("comb: exponent too long")
}

// expBatch gives each exponent a lane.
func (b *Base) expBatch(powers []mont.Vec, exponents []nat.Nat, longest int) {
	c := b.comb(longest)
	tables := c.tables(longest)
	digits := make([][]uint16, b.rings.Batch.Lanes())
	for lane := range digits {
		if lane < len(exponents) {
			digits[lane] = c.digits(exponents[lane], len(tables))
		} else {
			digits[lane] = digits[0]
		}
	}
	b.rings.Extract(powers, b.evaluateColumns(c, tables, digits, c.columns))
}

// expSingle gives each lane a share of one exponent's columns, and then joins the
// shares by Horner's rule.
func (b *Base) expSingle(power mont.Vec, exponent nat.Nat) {
	c := b.comb(len(exponent))
	tables := c.tables(len(exponent))
	all := c.digits(exponent, max(1, len(tables)))
	digits := make([][]uint16, b.rings.Batch.Lanes())
	share := c.columns / len(digits)
	for lane := range digits {
		digits[lane] = all[lane*share:]
	}
	r := b.rings.Single
	parts := r.NewVecs(len(digits))
	b.rings.Extract(parts, b.evaluateColumns(c, tables, digits, share))

	copy(power, parts[len(parts)-1])
	for lane := len(digits) - 2; lane >= 0; lane-- {
		for range share {
			r.Mul(power, power, power)
		}
		r.Mul(power, power, parts[lane])
	}
}

// evaluateColumns evaluates the first columns of each lane's digits.
func (b *Base) evaluateColumns(c *comb, tables []mont.Vec, digits [][]uint16, columns int) mont.Vec {
	r := b.rings.Batch
	vecs := r.NewVecs(2)
	sums := vecs[0]
	picked := vecs[1]
	r.SetOne(sums)
	var entries [mont.MaxLanes]mont.Vec
	for column := columns - 1; column >= 0; column-- {
		r.Mul(sums, sums, sums)
		for segment, table := range tables {
			for lane := range digits {
				entries[lane] = c.entry(table, digits[lane][segment*c.columns+column])
			}
			b.rings.Gather(picked, &entries)
			if column > 0 {
				// The tables are too large for the cache, and this one's next entries are known.
				for lane := range digits {
					b.rings.Prefetch(c.entry(table, digits[lane][segment*c.columns+column-1]))
				}
			}
			r.Mul(sums, sums, picked)
		}
	}
	return sums
}
