package accumulator

import (
	"errors"
	"slices"
	"strings"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

// A Product is a product of representatives modulo the base's order. It is
// immutable and as secret as the factors, and shows nothing when formatted.
type Product struct {
	group *Group
	words func() nat.Nat // the residues, one after another; a function hides them from fmt
}

// A Product has two residues for the computation and two for its check. Each
// pair is derived only from the same pair of earlier Products, so damage to one
// never spreads to the other.
const (
	mainP = iota
	mainQ
	checkQ
	checkP
	residues
)

func (p *Product) residue(i int) nat.Nat {
	words := len(p.group.modulus) / 2
	return p.words()[i*words:][:words]
}

// A Change describes From × Add ÷ Remove, where a nil From is the empty product.
// Remove must hold only members of From or Add.
type Change struct {
	From        *Product
	Add, Remove []Representative
}

// Products applies each change. It takes a constant number of multiplications
// per representative named, whatever the size of From (§4.2), and one inversion
// per core if anything is removed.
func (t *Trapdoor) Products(changes []Change) ([]*Product, error) {
	for _, c := range changes {
		if c.From != nil {
			if err := t.owns(c.From); err != nil {
				return nil, err
			}
		}
		if slices.ContainsFunc(c.Add, unusable) || slices.ContainsFunc(c.Remove, unusable) {
			return nil, errors.New("accumulator: representative is zero or too long")
		}
	}
	products := make([]*Product, len(changes))
	// Each core that divides needs an inversion, which costs as much as a hundred
	// small changes. So a core then takes at least 128 of them, all at once.
	unit := 2
	limit := 256
	if slices.ContainsFunc(changes, func(c Change) bool { return len(c.Remove) > 0 }) {
		unit = 128
		limit = len(changes) + 128
	}
	parallel.Ranges(len(changes), parallel.Grain(len(changes), unit, limit/unit*unit), func(start, end int) {
		t.apply(products[start:end], changes[start:end])
	})
	return products, nil
}

// unusable reports whether r might have no inverse modulo the base's order.
func unusable(r Representative) bool {
	return len(r) > longSize || strings.TrimLeft(string(r), "\x00") == ""
}

func (t *Trapdoor) apply(products []*Product, changes []Change) {
	r := t.secret().orders
	width := r.Lanes() / residues
	results := r.NewVecs((len(changes) + width - 1) / width)
	m := newMultiplier(r)
	var dividends, divisors []mont.Vec
	for i, z := range results {
		var from [maxWidth]*Product
		var add, remove [maxWidth][]Representative
		removed := 0
		for j, c := range changes[i*width : min((i+1)*width, len(changes))] {
			from[j] = c.From
			add[j] = c.Add
			remove[j] = c.Remove
			removed += len(c.Remove)
		}
		t.load(z, from[:width]...)
		m.multiply(z, add[:width])
		if removed > 0 {
			divisor := r.NewVec()
			r.SetOne(divisor)
			m.multiply(divisor, remove[:width])
			dividends = append(dividends, z)
			divisors = append(divisors, divisor)
		}
	}
	divide(r, dividends, divisors)
	for i, z := range results {
		t.store(products[i*width:min((i+1)*width, len(products))], z)
	}
}

// maxWidth is the most Products that one Vec holds.
const maxWidth = mont.MaxLanes / residues

// divide divides each dividend by its divisor, with one inversion in all.
func divide(r *mont.Ring, dividends, divisors []mont.Vec) {
	if len(divisors) == 0 {
		return
	}
	running := r.NewVec()
	r.SetOne(running)
	for i, z := range dividends {
		r.Mul(z, z, running)
		r.Mul(running, running, divisors[i])
	}
	r.Invert(running, running)
	for i, z := range slices.Backward(dividends) {
		r.Mul(z, z, running)
		r.Mul(running, running, divisors[i])
	}
}

// A multiplier multiplies representatives into Products.
type multiplier struct {
	ring                  *mont.Ring
	factor                mont.Vec
	packed, next, operand nat.Nat
	// corrections[i] is R^(i+1), in Montgomery form. It makes up for i+1 factors
	// that were not in that form.
	corrections []mont.Vec
}

// maxUncorrected is the most factors that one correction makes up for.
const maxUncorrected = 16

func newMultiplier(r *mont.Ring) *multiplier {
	scratch := nat.Zeros(3, r.Words())
	return &multiplier{ring: r, factor: r.NewVec(), packed: scratch[0], next: scratch[1], operand: scratch[2]}
}

// multiply multiplies each Product in z by its set. It empties sets.
//
// Putting a factor in Montgomery form would double its cost. So factors are used
// as they are, each divides z by R, and one product makes up for several.
func (m *multiplier) multiply(z mont.Vec, sets [][]Representative) {
	for anyMembers(sets) {
		count := 0
		for ; count < maxUncorrected && anyMembers(sets); count++ {
			m.loadFactor(sets)
			m.ring.Mul(z, z, m.factor)
		}
		m.ring.Mul(z, z, m.correction(count))
	}
}

func anyMembers(sets [][]Representative) bool {
	return slices.ContainsFunc(sets, func(set []Representative) bool { return len(set) > 0 })
}

// loadFactor moves the first members of each set into the factor. It packs them
// once for each pair of residues, so that a fault cannot reach both pairs.
func (m *multiplier) loadFactor(sets [][]Representative) {
	for i, set := range sets {
		for lane := i * residues; lane < (i+1)*residues; lane += 2 {
			var x nat.Nat
			x, sets[i] = m.pack(set)
			m.ring.Load(m.factor, lane, x)
			m.ring.Load(m.factor, lane+1, x)
		}
	}
}

// correction returns R^count in Montgomery form.
func (m *multiplier) correction(count int) mont.Vec {
	for len(m.corrections) < count {
		power := m.ring.NewVec()
		if len(m.corrections) == 0 {
			m.ring.SetOne(power)
		} else {
			copy(power, m.corrections[len(m.corrections)-1])
		}
		m.ring.Enter(power, power)
		m.corrections = append(m.corrections, power)
	}
	return m.corrections[count-1]
}

// pack returns the plain product of as many of the set's first members as fit
// the length of a residue, which is cheaper than reducing after each.
func (m *multiplier) pack(set []Representative) (product nat.Nat, rest []Representative) {
	product = append(m.packed[:0], 1)
	var buffer [longSize]byte
	for ; len(set) > 0; set = set[1:] {
		x := m.operand[:(len(set[0])+7)/8]
		if len(product)+len(x) > len(m.packed) {
			break
		}
		x.SetBytes(append(buffer[:0], set[0]...))
		next := m.next[:len(product)+len(x)]
		next.MulAdd(product, x, nil)
		product = next.TrimVarTime()
		m.packed, m.next = m.next, m.packed
	}
	return product, set
}

// Combine returns the product of the parts, which stands for their sets' union.
func (t *Trapdoor) Combine(parts []*Product) (*Product, error) {
	if err := t.owns(parts...); err != nil {
		return nil, err
	}
	r := t.secret().orders
	z := r.NewVec()
	factor := r.NewVec()
	r.SetOne(z)
	for _, p := range parts {
		t.load(factor, p)
		r.Mul(z, z, factor)
	}
	var combined [1]*Product
	t.store(combined[:], z)
	return combined[0], nil
}

// owns refuses products that were not reduced by this trapdoor's factors.
func (t *Trapdoor) owns(products ...*Product) error {
	for _, p := range products {
		if p == nil || p.group == nil || p.group != t.group && !slices.Equal(p.group.modulus, t.group.modulus) {
			return errors.New("accumulator: product does not come from this trapdoor")
		}
	}
	return nil
}

// load sets the first lanes of z to the products, in Montgomery form. A nil
// product is 1.
func (t *Trapdoor) load(z mont.Vec, products ...*Product) {
	r := t.secret().orders
	for i, p := range products {
		for j := range residues {
			x := nat.Nat{1}
			if p != nil {
				x = p.residue(j)
			}
			r.Load(z, i*residues+j, x)
		}
	}
	r.Enter(z, z)
}

// store is the reverse of load. It overwrites z.
func (t *Trapdoor) store(products []*Product, z mont.Vec) {
	r := t.secret().orders
	r.Leave(z, z)
	for i := range products {
		words := make(nat.Nat, residues*r.Words())
		for j := range residues {
			r.Store(words[j*r.Words():], z, i*residues+j)
		}
		products[i] = &Product{t.group, func() nat.Nat { return words }}
	}
}
