package comb

import (
	"sync"
	"sync/atomic"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

// A shape trades memory for products.
type shape struct {
	teeth   int // at most 16
	columns int // a multiple of 64
	budget  int // bytes
}

// shapes serve ever longer exponents, with fewer and wider teeth.
var shapes = []shape{
	{teeth: 12, columns: 128, budget: 32 << 20},
	{teeth: 10, columns: 2048, budget: 8 << 20},
	{teeth: 8, columns: 32768, budget: 2 << 20},
}

// A comb is the tables of one shape, which grow with the longest exponent seen.
type comb struct {
	shape
	ring *mont.Ring

	segments atomic.Pointer[[]mont.Vec] // readers never wait for growth they do not need
	growing  sync.Mutex
	tooth    mont.Vec // the power for the first bit without a table
}

func newComb(s shape, ring *mont.Ring, base mont.Vec) *comb {
	c := &comb{shape: s, ring: ring, tooth: ring.NewVec()}
	copy(c.tooth, base)
	c.segments.Store(new([]mont.Vec))
	return c
}

func (c *comb) segmentWords() int { return c.teeth * c.columns / 64 }

// capacity returns the length in words of the longest exponent within budget.
func (c *comb) capacity() int {
	segments := c.budget / (8 * c.ring.VecLen() << c.teeth)
	return min(segments, mont.MaxGathered) * c.segmentWords()
}

// tables returns just enough segments for an exponent of the given length.
func (c *comb) tables(words int) []mont.Vec {
	count := (words + c.segmentWords() - 1) / c.segmentWords()
	if segments := *c.segments.Load(); len(segments) >= count {
		return segments[:count]
	}
	c.growing.Lock()
	defer c.growing.Unlock()
	segments := *c.segments.Load()
	for len(segments) < count {
		grown := append(segments, c.nextSegment())
		c.segments.Store(&grown)
		segments = grown
	}
	return segments[:count]
}

func (c *comb) nextSegment() mont.Vec {
	table := mont.Vec(mont.Aligned(c.ring.VecLen() << c.teeth))
	c.ring.SetOne(c.entry(table, 0))
	for tooth := range c.teeth {
		for i := range uint16(1) << tooth {
			c.ring.Mul(c.entry(table, 1<<tooth|i), c.entry(table, i), c.tooth)
		}
		for range c.columns {
			c.ring.Mul(c.tooth, c.tooth, c.tooth)
		}
	}
	return table
}

func (c *comb) entry(table mont.Vec, digit uint16) mont.Vec {
	size := c.ring.VecLen()
	return table[int(digit)*size:][:size]
}

// digits returns the table index for each column of each of count segments.
func (c *comb) digits(exponent nat.Nat, count int) []uint16 {
	digits := make([]uint16, count*c.columns)
	width := c.columns / 64
	for block := range count * width {
		var rows [16]uint64
		first := block/width*c.segmentWords() + block%width
		for tooth := range c.teeth {
			if i := first + tooth*width; i < len(exponent) {
				rows[tooth] = exponent[i]
			}
		}
		transpose(&rows)
		out := (*[64]uint16)(digits[64*block:])
		for i, row := range rows {
			out[i] = uint16(row)
			out[i+16] = uint16(row >> 16)
			out[i+32] = uint16(row >> 32)
			out[i+48] = uint16(row >> 48)
		}
	}
	return digits
}

// transpose transposes four 16×16 bit matrices that lie side by side, by
// swapping ever smaller quadrants.
func transpose(rows *[16]uint64) {
	mask := uint64(0x00ff00ff00ff00ff)
	for step := uint(8); step > 0; step /= 2 {
		for i := uint(0); i < 16; i = (i + step + 1) &^ step {
			swap := (rows[i]>>step ^ rows[(i+step)%16]) & mask
			rows[i] ^= swap << step
			rows[(i+step)%16] ^= swap
		}
		mask ^= mask << (step / 2)
	}
}
