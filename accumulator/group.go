package accumulator

import (
	"cmp"
	"errors"
	"slices"
	"sync"

	"github.com/vouch/vouch/accumulator/internal/comb"
	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

// A Group is the public side of an accumulator: the modulus N and the base. It
// is safe for concurrent use. Share one where possible, as it owns the tables
// that make Accumulate quick.
type Group struct {
	modulus, base nat.Nat
	ring          *mont.Ring

	// A client that checks one answer needs neither of these.
	rings  func() mont.Pair
	tables func() *comb.Base
}

var (
	errModulus = errors.New("accumulator: modulus must be odd and have 2048, 3072 or 4096 bits")
	errBase    = errors.New("accumulator: base out of range")
	errElement = errors.New("accumulator: element out of range")
)

func supported(bits int) bool { return bits == 2048 || bits == 3072 || bits == 4096 }

// NewGroup returns the group with the given modulus and base, both big-endian
// and of one length. The modulus must be odd and have exactly 2048, 3072 or
// 4096 bits, and the base must lie strictly between 1 and N-1. NewGroup builds
// no tables, and takes microseconds.
func NewGroup(modulus, base []byte) (*Group, error) {
	if !supported(8*len(modulus)) || modulus[0]>>7 == 0 || modulus[len(modulus)-1]&1 == 0 {
		return nil, errModulus
	}
	g := &Group{modulus: nat.FromBytes(modulus)}
	last := slices.Clone(g.modulus)
	last[0]--
	var err error
	g.base, err = g.element(base)
	if err != nil || g.base.BitLenVarTime() == 1 || slices.Equal(g.base, last) {
		return nil, errBase
	}
	g.ring = mont.NewRing(g.modulus)
	g.rings = sync.OnceValue(func() mont.Pair { return mont.NewPair(g.modulus) })
	g.tables = sync.OnceValue(func() *comb.Base { return comb.New(g.rings(), g.ring.EnterLanes(g.base)) })
	return g, nil
}

// Modulus returns a copy of N.
func (g *Group) Modulus() []byte { return g.modulus.Bytes() }

// Base returns a copy of the base, which is the accumulation of the empty set.
func (g *Group) Base() []byte { return g.base.Bytes() }

// Size returns the length of an element in bytes.
func (g *Group) Size() int { return 8 * len(g.modulus) }

// element decodes b, and refuses all but an element's one encoding.
func (g *Group) element(b []byte) (nat.Nat, error) {
	if len(b) != g.Size() {
		return nil, errElement
	}
	x := nat.FromBytes(b)
	if x.BitLenVarTime() == 0 || x.Less(g.modulus) == 0 {
		return nil, errElement
	}
	return x, nil
}

// Accumulate returns the accumulation of each set, without the trapdoor.
func (g *Group) Accumulate(sets [][]Representative) [][]byte {
	accumulations := make([][]byte, len(sets))
	if len(sets) == 0 {
		return accumulations
	}
	tables := g.tables()
	sizes := make([]int, len(sets))
	for i, set := range sets {
		sizes[i] = totalSize(set)
	}
	jobs := g.schedule(sizes, comb.WorthLanes)
	parallel.Each(len(jobs), func(job int) {
		exponents := make([]nat.Nat, len(jobs[job]))
		beyond := make([][]Representative, len(jobs[job]))
		for lane, i := range jobs[job] {
			count := fitting(sets[i], 8*tables.Capacity())
			exponents[lane] = productVarTime(sets[i][:count])
			beyond[lane] = sets[i][count:]
		}
		for lane, power := range tables.ExpVarTime(exponents) {
			// Members beyond the tables go in pieces, since the cost of their product
			// grows faster than that of the exponentiation.
			for piece := range slices.Chunk(beyond[lane], 256) {
				g.ring.ExpVarTime(power, power, productVarTime(piece))
			}
			accumulations[jobs[job][lane]] = g.ring.LeaveLanes(power)[0].Bytes()
		}
	})
	return accumulations
}

// schedule divides tasks of the given sizes into jobs, the longest first. A job
// is the indices of tasks that share a vector, or of one that runs alone. Lanes
// wait for the longest among them, and worthLanes says if sharing still pays.
func (g *Group) schedule(sizes []int, worthLanes func(total, longest, lanes int) bool) (jobs [][]int) {
	lanes := mont.BatchLanes(len(g.modulus))
	order := make([]int, len(sizes))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(sizes[b], sizes[a]) })
	for len(order) > 0 {
		job := order[:min(lanes, len(order))]
		total := 0
		for _, i := range job {
			total += sizes[i]
		}
		if !worthLanes(total, sizes[job[0]], lanes) {
			job = job[:1]
		}
		jobs = append(jobs, job)
		order = order[len(job):]
	}
	return jobs
}

// totalSize returns a bound on the length of the set's product, in bytes.
func totalSize(set []Representative) (size int) {
	for _, r := range set {
		size += len(r)
	}
	return size
}

// fitting returns how many of the set's first members fit into size bytes.
func fitting(set []Representative, size int) int {
	for i, r := range set {
		size -= len(r)
		if size < 0 {
			return i
		}
	}
	return len(set)
}

// productVarTime multiplies by halves, so that long factors meet long ones.
func productVarTime(set []Representative) nat.Nat {
	switch len(set) {
	case 0:
		return nat.Nat{1}
	case 1:
		return nat.FromBytes([]byte(set[0])).TrimVarTime()
	}
	return nat.MulVarTime(productVarTime(set[:len(set)/2]), productVarTime(set[len(set)/2:]))
}
