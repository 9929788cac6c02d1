package accumulator

import (
	"errors"
	"slices"

	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

// Merge returns one witness for the exponents of all the parts, each of which
// must evaluate to the same accumulation. Merge does not check that they do:
// raise the result to find out. It refuses the elements that Raise does, and
// exponents that are even, are 1 or have a common factor.
func (g *Group) Merge(parts []Power) ([]byte, error) {
	if len(parts) == 0 {
		return nil, errors.New("accumulator: nothing to merge")
	}
	elements, err := g.elements(parts)
	if err != nil {
		return nil, err
	}
	var all []Representative
	for _, p := range parts {
		all = append(all, p.Exponents...)
	}
	if len(parts) == 1 || len(all) == 0 {
		return slices.Clone(parts[0].Element), nil
	}

	// Part i is A^(1/xᵢ) for the accumulation A, and the result is A^(1/X) with
	// X = ∏xᵢ. Given 1/X = Σ cᵢ/xᵢ - k, that is ∏ partᵢ^cᵢ / A^k. So a part is
	// raised just once, where merging in pairs would take a round per doubling.
	terms, k, err := partialFractions(all)
	if err != nil {
		return nil, err
	}
	exponents := make([]nat.Nat, len(parts))
	for i, p := range parts {
		exponents[i] = sum(terms[:len(p.Exponents)]).numerator
		terms = terms[len(p.Exponents):]
	}
	excess := nat.MulVarTime(productVarTime(parts[0].Exponents), nat.Nat{k})
	factors := g.raiseVarTime(append(elements, elements[0]), append(exponents, excess))
	inverse := nat.InverseVarTime(factors[len(parts)], g.modulus)
	if inverse == nil {
		return nil, errors.New("accumulator: element has no inverse")
	}
	z := g.ring.EnterLanes(inverse)
	for _, factor := range factors[:len(parts)] {
		g.ring.Mul(z, z, g.ring.EnterLanes(factor))
	}
	return g.ring.LeaveLanes(z)[0].Bytes(), nil
}

type fraction struct{ numerator, denominator nat.Nat }

// partialFractions returns a term over each member of the set, such that their
// sum is k plus one over the set's product.
func partialFractions(set []Representative) (terms []fraction, k uint64, err error) {
	terms = make([]fraction, len(set))
	for i := range set {
		r := productVarTime(set[i : i+1])
		if r.BitLenVarTime() < 2 || r[0]&1 == 0 {
			return nil, 0, errors.New("accumulator: exponent is not a representative")
		}
		terms[i].denominator = r
	}
	product := productVarTime(set)
	parallel.Each(len(terms), func(i int) {
		// This is (product/r) mod r, with one long division instead of two.
		r := terms[i].denominator
		_, multiple := nat.DivVarTime(product, nat.MulVarTime(r, r))
		quotient, _ := nat.DivVarTime(multiple, r)
		others := make(nat.Nat, len(r))
		copy(others, quotient)
		terms[i].numerator = nat.InverseVarTime(others, r)
	})
	// The sum is within a third of k, so fixed point is precise enough.
	const point = 32
	k = 1 << (point - 1)
	for _, t := range terms {
		if t.numerator == nil {
			return nil, 0, errors.New("accumulator: parts share an exponent")
		}
		value, _ := nat.DivVarTime(nat.MulVarTime(t.numerator, nat.Nat{1 << point}), t.denominator)
		k += value.Bits(0, point)
	}
	return terms, k >> point, nil
}

// sum adds fractions over the product of their denominators.
func sum(terms []fraction) fraction {
	switch len(terms) {
	case 0:
		return fraction{denominator: nat.Nat{1}}
	case 1:
		return terms[0]
	}
	a, b := sum(terms[:len(terms)/2]), sum(terms[len(terms)/2:])
	return fraction{
		nat.AddVarTime(nat.MulVarTime(a.numerator, b.denominator), nat.MulVarTime(b.numerator, a.denominator)),
		nat.MulVarTime(a.denominator, b.denominator),
	}
}
