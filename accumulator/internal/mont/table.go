package mont

import (
	"sync"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// A Table raises one base to secret exponents without a squaring. For each
// window of the exponent it holds every power that the window can select, and
// a lookup reads all of them. It is immutable.
type Table struct {
	ring   *Ring
	window int
	rows   [][]uint64
	quads  func() *quadTable // only the ADX kernel builds it
}

// TableLanes returns the number of exponents that a Table serves most cheaply.
func TableLanes() int {
	if active == ADX {
		return quadLanes
	}
	return Lanes()
}

// TableWindows returns the two quickest window widths, the better one first.
// A wider window saves products but has more entries to read.
func TableWindows() [2]int {
	if active == IFMA || active == ADX {
		return [2]int{6, 5}
	}
	return [2]int{4, 3}
}

// NewTable returns the table of base, which is in Montgomery form. The ring
// must have Lanes lanes, all with one base and one modulus of a multiple of 8
// words, and the window must be one of TableWindows.
func NewTable(r *Ring, base Vec, window int) *Table {
	t := &Table{ring: r, window: window, rows: make([][]uint64, (64*r.words+window-1)/window)}
	entries := 1 << window
	power := r.NewVec()
	step := r.NewVec()
	copy(step, base)
	for i := range t.rows {
		row := Aligned(entries * r.limbs)
		r.SetOne(power)
		for entry := range entries {
			t.setEntry(row, entry, power)
			r.Mul(power, power, step)
		}
		copy(step, power)
		t.rows[i] = row
	}
	t.quads = sync.OnceValue(func() *quadTable { return newQuadTable(t) })
	return t
}

// setEntry puts a power in a row. The IFMA kernel picks each limb by permuting
// vectors, so it keeps a row limb by limb. The others keep it entry by entry.
func (t *Table) setEntry(row []uint64, entry int, power Vec) {
	r := t.ring
	if r.layout == plain {
		copy(row[entry*r.words:], power)
		return
	}
	for limb := range r.limbs {
		row[limb<<t.window+entry] = power[limb*r.stride()]
	}
}

// Exp returns the base's powers in Montgomery form, with exponent i in lane
// i%Lanes of Vec i/Lanes. Exponents have the length of the modulus. A few Vecs
// at a time are quicker than one, as they share each row while it is cached.
func (t *Table) Exp(exponents []nat.Nat) []Vec {
	lanes := t.ring.Lanes()
	powers := t.ring.NewVecs(roundUp(len(exponents), lanes) / lanes)
	inQuads := countInQuads(len(exponents))
	if inQuads > 0 {
		t.quads().exp(powers[:inQuads], exponents[:inQuads])
	}
	if inQuads < len(exponents) {
		t.exp(powers[inQuads:], exponents[inQuads:])
	}
	return powers
}

// countInQuads returns how many of count exponents go into quads. One or two that
// would have a quad to themselves are quicker without it.
func countInQuads(count int) int {
	switch {
	case active != ADX:
		return 0
	case count%quadLanes <= 2:
		return count - count%quadLanes
	default:
		return count
	}
}

func (t *Table) exp(powers []Vec, exponents []nat.Nat) {
	r := t.ring
	lanes := r.Lanes()
	picked := r.NewVec()
	for i, row := range t.rows {
		for j, power := range powers {
			var digits [MaxLanes]uint64
			for lane, e := range exponents[j*lanes : min((j+1)*lanes, len(exponents))] {
				digits[lane] = e.Bits(i*t.window, t.window)
			}
			if i == 0 {
				t.lookup(power, row, &digits)
				continue
			}
			t.lookup(picked, row, &digits)
			r.Mul(power, power, picked)
		}
	}
}

func (t *Table) lookup(z Vec, row []uint64, digits *[MaxLanes]uint64) {
	switch {
	case active == ADX:
		lookupEntry(&z[0], &row[0], digits[0], 1<<t.window, len(z))
	case t.ring.layout == plain:
		lookupPortable(z, row, digits[0])
	case t.window == 5:
		lookupLanes32(&z[0], &row[0], digits, t.ring.limbs)
	default:
		lookupLanes64(&z[0], &row[0], digits, t.ring.limbs)
	}
}

// lookupPortable sets z to one entry of a row, and reads them all. It takes
// four entries at a time, so as to load and store z less often.
func lookupPortable(z Vec, row []uint64, digit uint64) {
	clear(z)
	words := len(z)
	for first := uint64(0); len(row) > 0; first += 4 {
		mask := func(i uint64) uint64 { return -nat.IsZero(digit ^ (first + i)) }
		maskA, maskB, maskC, maskD := mask(0), mask(1), mask(2), mask(3)
		a, b, c, d := row[:words], row[words:][:words], row[2*words:][:words], row[3*words:][:words]
		for i := range z {
			z[i] |= a[i]&maskA | b[i]&maskB | c[i]&maskC | d[i]&maskD
		}
		row = row[4*words:]
	}
}

// Row returns the memory from which Exp reads one window's entries for the first
// of count exponents, so that tests of a fault check can damage it.
func (t *Table) Row(i, count int) []uint64 {
	if countInQuads(count) > 0 {
		return t.quads().rows[i]
	}
	return t.rows[i]
}
