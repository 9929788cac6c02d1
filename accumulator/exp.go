package accumulator

import (
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

// A Power is an element and the exponents to raise it to, one after another.
// For a witness and the members that it stands for, that gives the accumulation.
type Power struct {
	Element   []byte
	Exponents []Representative
}

// Raise evaluates each power. It refuses an element that does not have the
// modulus's length or does not lie strictly between 0 and N.
func (g *Group) Raise(powers []Power) ([][]byte, error) {
	elements, err := g.elements(powers)
	if err != nil {
		return nil, err
	}
	exponents := make([]nat.Nat, len(powers))
	parallel.Ranges(len(powers), 8, func(start, end int) {
		for i := start; i < end; i++ {
			exponents[i] = productVarTime(powers[i].Exponents)
		}
	})
	results := make([][]byte, len(powers))
	for i, x := range g.raiseVarTime(elements, exponents) {
		results[i] = x.Bytes()
	}
	return results, nil
}

func (g *Group) elements(powers []Power) (elements []nat.Nat, err error) {
	elements = make([]nat.Nat, len(powers))
	for i, p := range powers {
		elements[i], err = g.element(p.Element)
		if err != nil {
			return nil, err
		}
	}
	return elements, nil
}

// raiseVarTime raises each element to its exponent.
func (g *Group) raiseVarTime(elements, exponents []nat.Nat) []nat.Nat {
	sizes := make([]int, len(exponents))
	for i, e := range exponents {
		sizes[i] = len(e)
	}
	// Eight lanes take a little longer than four single products, and four lanes
	// a little longer than three.
	jobs := g.schedule(sizes, func(total, longest, lanes int) bool { return total > min(4, lanes-1)*longest })
	results := make([]nat.Nat, len(elements))
	parallel.Each(len(jobs), func(j int) {
		job := jobs[j]
		if len(job) == 1 {
			z := g.ring.EnterLanes(elements[job[0]])
			g.ring.ExpVarTime(z, z, exponents[job[0]])
			results[job[0]] = g.ring.LeaveLanes(z)[0]
			return
		}
		x := make([]nat.Nat, len(job))
		e := make([]nat.Nat, len(job))
		for lane, i := range job {
			x[lane] = elements[i]
			e[lane] = exponents[i]
		}
		r := g.rings().Batch
		z := r.EnterLanes(x...)
		r.ExpEachVarTime(z, z, e)
		for lane, power := range r.LeaveLanes(z)[:len(job)] {
			results[job[lane]] = power
		}
	})
	return results
}
