package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// A Table raises one base to secret exponents without a squaring. For each
// window of the exponent it holds every power that the window can select, and
// a lookup reads all of them. It is immutable.
type Table struct {
	ring   *Ring
	window int
	rows   [][]uint64
}

// TableWindows returns the two quickest window widths, the better one first.
// A wider window saves products but has more entries to read.
func TableWindows() [2]int {
	if useIFMA {
		return [2]int{6, 5}
	}
	return [2]int{4, 3}
}

// NewTable returns the table of base, which is in Montgomery form. The ring
// must have Lanes lanes, all with one modulus and one base, and the window must
// be one of TableWindows.
func NewTable(r *Ring, base Vec, window int) *Table {
	t := &Table{ring: r, window: window, rows: make([][]uint64, (64*r.words+window-1)/window)}
	entries := 1 << window
	power, step := r.NewVec(), r.NewVec()
	copy(step, base)
	for i := range t.rows {
		row := Aligned(entries * r.limbs)
		r.SetOne(power)
		for entry := range entries {
			for limb := range r.limbs {
				row[limb*entries+entry] = power[limb*r.stride()]
			}
			r.Mul(power, power, step)
		}
		copy(step, power)
		t.rows[i] = row
	}
	return t
}

// Exp returns the base's powers in Montgomery form, with exponent i in lane
// i%Lanes of Vec i/Lanes. Exponents have the length of the modulus. A few Vecs
// at a time are quicker than one, as they share each row while it is cached.
func (t *Table) Exp(exponents []nat.Nat) []Vec {
	r, lanes := t.ring, t.ring.Lanes()
	vecs := r.NewVecs(1 + (len(exponents)+lanes-1)/lanes)
	picked, powers := vecs[0], vecs[1:]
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
	return powers
}

func (t *Table) lookup(z Vec, row []uint64, digits *[MaxLanes]uint64) {
	switch {
	case t.ring.layout == portable:
		lookupPortable(z, row, digits[0])
	case t.window == 5:
		lookupLanes32(&z[0], &row[0], digits, t.ring.limbs)
	default:
		lookupLanes64(&z[0], &row[0], digits, t.ring.limbs)
	}
}

func lookupPortable(z Vec, row []uint64, digit uint64) {
	clear(z)
	entries := len(row) / len(z)
	for first := 0; first < entries; first += 8 {
		var masks [8]uint64
		for i := range masks {
			masks[i] = -nat.IsZero(digit ^ uint64(first+i))
		}
		for limb := range z {
			e := (*[8]uint64)(row[limb*entries+first:])
			z[limb] |= e[0]&masks[0] | e[1]&masks[1] | e[2]&masks[2] | e[3]&masks[3] |
				e[4]&masks[4] | e[5]&masks[5] | e[6]&masks[6] | e[7]&masks[7]
		}
	}
}

// Row returns the memory of one window's entries, limb by limb, so that tests
// of a fault check can damage it.
func (t *Table) Row(i int) []uint64 { return t.rows[i] }
