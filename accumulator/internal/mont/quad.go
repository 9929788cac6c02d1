package mont

import (
	"slices"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// The ADX kernel works on batches in quads: four numbers side by side, in AVX2
// vectors. A quad's product takes about as long as three single ones.
const (
	quadLanes    = 4
	quadLimbBits = 28
	// maxQuadWords is the longest modulus whose column sums fit 64 bits.
	maxQuadWords = 48
)

// newQuadRing returns a ring with four lanes, all modulo m. It has no Add and no
// Select.
func newQuadRing(m nat.Nat) *Ring {
	const slack = 4
	r := &Ring{layout: quad, moduli: slices.Repeat([]nat.Nat{m}, quadLanes), words: len(m), limbBits: quadLimbBits}
	r.limbs = roundUp(64*r.words+slack, quadLimbBits) / quadLimbBits
	r.size = quadLanes * r.limbs
	r.setConstants()
	return r
}

// A quadTable is a Table's entries in the form that quads need. A row lies limb
// by limb, with 32 bits for each entry.
//
// Entries are in the quad ring's Montgomery form, but those of row 0 are in the
// Table's own. So a product of one entry from each row is in the Table's form too.
type quadTable struct {
	ring   *Ring
	window int
	rows   [][]uint64
}

// quadTableBatch is how many exponents one pass over a row serves.
const quadTableBatch = 2 * quadLanes

func newQuadTable(t *Table) *quadTable {
	plain := t.ring
	r := newQuadRing(plain.moduli[0])
	q := &quadTable{ring: r, window: t.window, rows: make([][]uint64, len(t.rows))}
	entries := 1 << t.window
	toQuadForm := make(nat.Nat, r.words)
	r.Store(toQuadForm, r.one, 0)
	power := plain.NewVec()
	for i, row := range t.rows {
		q.rows[i] = Aligned(entries * r.limbs / 2)
		for entry := range entries {
			copy(power, row[entry*r.words:])
			if i > 0 {
				plain.Mul(power, power, Vec(toQuadForm))
			}
			for limb := range r.limbs {
				value := nat.Nat(power).Bits(limb*quadLimbBits, quadLimbBits)
				q.rows[i][(limb*entries+entry)/2] |= value << (32 * (entry % 2))
			}
		}
	}
	return q
}

// exp sets each power to the base raised to its exponent, as Table.Exp does.
func (q *quadTable) exp(powers []Vec, exponents []nat.Nat) {
	r := q.ring
	vecs := r.NewVecs(2 + roundUp(len(exponents), quadLanes)/quadLanes)
	picked := vecs[:2]
	products := vecs[2:]
	for i := range q.rows {
		for first := 0; first < len(exponents); first += quadTableBatch {
			batch := exponents[first:min(first+quadTableBatch, len(exponents))]
			q.lookup(picked, i, batch)
			for j := 0; j*quadLanes < len(batch); j++ {
				product := products[first/quadLanes+j]
				if i == 0 {
					copy(product, picked[j])
				} else {
					r.Mul(product, product, picked[j])
				}
			}
		}
	}
	for i, power := range powers {
		r.Store(nat.Nat(power), products[i/quadLanes], i%quadLanes)
	}
}

// lookup sets two quads to the entries of a row that the exponents select.
func (q *quadTable) lookup(picked []Vec, row int, exponents []nat.Nat) {
	var digits [quadTableBatch]uint32
	for i, e := range exponents {
		digits[2*(i%quadLanes)+i/quadLanes] = uint32(e.Bits(row*q.window, q.window))
	}
	if q.window == 5 {
		lookupQuads32(&picked[0][0], &picked[1][0], &q.rows[row][0], &digits, q.ring.limbs)
	} else {
		lookupQuads64(&picked[0][0], &picked[1][0], &q.rows[row][0], &digits, q.ring.limbs)
	}
}
