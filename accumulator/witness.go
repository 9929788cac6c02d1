package accumulator

import (
	"crypto/subtle"
	"errors"
	"slices"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

// ErrFault reports that two computations of one value disagreed, or that a result
// fails [Group.CheckElement]. Either points to faulty hardware or damaged memory.
// Stop using the Trapdoor and its Products.
var ErrFault = errors.New("accumulator: computation fault")

// Accumulate raises the base to each product, which gives the same elements as
// [Group.Accumulate] does for their sets.
//
// It returns [ErrFault] for a result such as 1, which a zeroed product gives, and
// under which anything could be proved. Other faults go unnoticed, and a result that
// is wrong modulo just one factor reveals the other. Publish only their hashes.
func (t *Trapdoor) Accumulate(products []*Product) ([][]byte, error) {
	if err := t.owns(products...); err != nil {
		return nil, err
	}
	all := t.secret().main.powers(len(products), func(i int) (_, _ nat.Nat) {
		return products[i].residue(mainP), products[i].residue(mainQ)
	})
	if !t.group.allElements(all) {
		return nil, ErrFault
	}
	return slices.AppendSeq(make([][]byte, 0, len(products)), slices.Chunk(all, t.group.Size())), nil
}

// Witnesses returns, for each group, its members' witnesses one after another
// (§3). A member's witness is the base raised to the product of the others.
//
// The results are fit to publish. Each is computed twice, from separate copies
// of the products, factors and tables, and if any two differ, or one fails
// [Group.CheckElement], Witnesses returns only [ErrFault].
func (t *Trapdoor) Witnesses(groups [][]*Product) ([][]byte, error) {
	for _, members := range groups {
		if err := t.owns(members...); err != nil {
			return nil, err
		}
	}
	s := t.secret()
	byGroup := make([][]*Product, len(groups))
	parallel.Each(len(groups), func(i int) { byGroup[i] = t.complements(groups[i]) })
	exponents := slices.Concat(byGroup...)

	all := s.main.powers(len(exponents), func(i int) (_, _ nat.Nat) {
		return exponents[i].residue(mainP), exponents[i].residue(mainQ)
	})
	again := s.check.powers(len(exponents), func(i int) (_, _ nat.Nat) {
		return exponents[i].residue(checkQ), exponents[i].residue(checkP)
	})
	// Copies, so that a group that lives long does not hold on to all the rest.
	// They are what is compared, since they are what is published.
	witnesses := make([][]byte, len(groups))
	agree := 1
	for i, members := range groups {
		size := len(members) * t.group.Size()
		witnesses[i] = slices.Clone(all[:size])
		agree &= subtle.ConstantTimeCompare(witnesses[i], again[:size])
		all = all[size:]
		again = again[size:]
	}
	if agree != 1 || !t.group.allElements(witnesses...) {
		return nil, ErrFault
	}
	return witnesses, nil
}

// complements returns, for each member, the product of those before it and
// those after it. That takes no inversion.
func (t *Trapdoor) complements(members []*Product) []*Product {
	r := t.secret().orders
	vecs := r.NewVecs(2)
	running := vecs[0]
	z := vecs[1]
	others := make([]*Product, len(members))
	r.SetOne(running)
	for i, member := range members {
		copy(z, running)
		t.store(others[i:i+1], z)
		t.load(z, member)
		r.Mul(running, running, z)
	}
	r.SetOne(running)
	for i, member := range slices.Backward(members) {
		t.load(z, others[i])
		r.Mul(z, z, running)
		t.store(others[i:i+1], z)
		t.load(z, member)
		r.Mul(running, running, z)
	}
	return others
}
