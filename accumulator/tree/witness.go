package tree

import (
	"crypto/sha256"
	"slices"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vouch/vouch/accumulator"
)

// A Prover answers questions about the trees of one dictionary. It computes
// witnesses on demand and keeps the most recently used. A witness is cached under
// its group's representative, so it serves for as long as the group is unchanged.
// A Prover is safe for concurrent use.
type Prover struct {
	cache        *lru.Cache[[32]byte, *future]
	hits, misses atomic.Uint64
}

// A future is a witness that one query computes and others wait for.
type future struct {
	done    chan struct{}
	witness []byte
	err     error
}

// NewProver returns a Prover that keeps up to the given number of witnesses.
func NewProver(witnesses int) *Prover {
	cache, err := lru.New[[32]byte, *future](max(witnesses, 1))
	if err != nil {
		panic(err) // only for a size below 1
	}
	return &Prover{cache: cache}
}

// Stats returns how many witnesses were found in the cache, and how many not.
func (p *Prover) Stats() (hits, misses uint64) { return p.hits.Load(), p.misses.Load() }

// id is the request's key in the cache.
func (r *witnessRequest) id() [32]byte {
	b := append(make([]byte, 0, 256), r.group.rep...)
	for _, m := range r.members {
		b = append(b, m.rep...)
	}
	return sha256.Sum256(b)
}

// coversGroup reports whether a request is for all of a group's several members.
func (t *Tree) coversGroup(r witnessRequest) bool {
	size := len(r.group.members)
	if t.shape.Flat {
		size = t.counts[0]
	}
	return size > 1 && len(r.members) == size
}

// witnesses returns each request's witness, or nil for one that covers its group.
func (p *Prover) witnesses(t *Tree, requests []witnessRequest) ([][]byte, error) {
	futures := make([]*future, len(requests))
	var missed []witnessRequest
	var toCompute []*future
	for i, r := range requests {
		if t.coversGroup(r) && !t.shape.witnessed(r.level) {
			continue
		}
		var cached bool
		futures[i], cached = p.futureFor(r)
		if !cached {
			missed = append(missed, r)
			toCompute = append(toCompute, futures[i])
		}
	}

	// Computing before waiting means that no two queries wait for each other.
	t.compute(missed, toCompute)
	for i, f := range toCompute {
		if f.err != nil {
			// Another tree may have the same group with sound witnesses.
			p.cache.Remove(missed[i].id())
		}
		close(f.done)
	}

	witnesses := make([][]byte, len(requests))
	for i, f := range futures {
		if f == nil {
			continue
		}
		<-f.done
		if f.err != nil {
			return nil, f.err
		}
		witnesses[i] = f.witness
	}
	return witnesses, nil
}

// futureFor returns a request's future from the cache, or adds a new one, which
// the caller must then complete.
func (p *Prover) futureFor(r witnessRequest) (f *future, cached bool) {
	id := r.id()
	f, cached = p.cache.Get(id)
	if !cached {
		added := &future{done: make(chan struct{})}
		f, cached, _ = p.cache.PeekOrAdd(id, added)
		if !cached {
			p.misses.Add(1)
			return added, false
		}
	}
	p.hits.Add(1)
	return f, true
}

// mergeFrom is the group size from which merging several sent witnesses costs
// less than accumulating the other members with the fixed-base tables.
const mergeFrom = 256

// compute fills in the futures. Verify does not tie every member of a group with
// sent witnesses to its accumulation, so a request on such a group is checked here.
func (t *Tree) compute(requests []witnessRequest, futures []*future) {
	var sets [][]accumulator.Representative
	var fromBase []int
	for i, r := range requests {
		f := futures[i]
		switch {
		case t.coversGroup(r):
			f.err = t.recompute(r.level, []*node{r.group})
		case t.shape.witnessed(r.level) && (t.shape.Flat || len(r.members) == 1 || len(r.group.members) >= mergeFrom):
			f.witness, f.err = t.derive(r)
		default:
			sets = append(sets, without(r.group.members, r.members))
			fromBase = append(fromBase, i)
		}
	}
	for j, witness := range t.params.Group.Accumulate(sets) {
		r := requests[fromBase[j]]
		f := futures[fromBase[j]]
		f.witness = witness
		if t.shape.witnessed(r.level) {
			f.err = t.checkWitness(r, witness)
		}
	}
}

// checkWitness checks that a witness leads to its group's accumulation.
func (t *Tree) checkWitness(r witnessRequest, witness []byte) error {
	return t.checkPowers(r.level, []*node{r.group}, []accumulator.Power{{Element: witness, Exponents: exponents(nil, r.members)}})
}

// derive makes a request's witness from those that the publisher sent, and checks
// it: in a flat tree, each touched group's witness takes in the group's other
// entries (§4.1); then the witnesses are merged.
func (t *Tree) derive(r witnessRequest) ([]byte, error) {
	var parts, raise []accumulator.Power
	for members := r.members; len(members) > 0; {
		i := r.group.index(members[0].key)
		n := 1
		for n < len(members) && r.group.index(members[n].key) == i {
			n++
		}
		part := accumulator.Power{Element: t.sentWitness(r.group, i), Exponents: exponents(nil, members[:n])}
		if t.shape.Flat {
			raise = append(raise, accumulator.Power{Element: part.Element, Exponents: without(r.group.members[i].members, members[:n])})
		}
		parts = append(parts, part)
		members = members[n:]
	}
	raised, err := t.params.Group.Raise(raise)
	if err != nil {
		return nil, ErrMismatch
	}
	for i, element := range raised {
		parts[i].Element = element
	}
	witness, err := t.params.Group.Merge(parts)
	if err != nil {
		return nil, ErrMismatch
	}
	// The copy keeps the cache from holding on to all of a group's witnesses.
	return slices.Clone(witness), t.checkWitness(r, witness)
}

// without returns the representatives of the members that are not among some,
// which are in the same order.
func without(members, some []*node) []accumulator.Representative {
	rest := make([]accumulator.Representative, 0, len(members))
	for _, m := range members {
		if len(some) > 0 && m == some[0] {
			some = some[1:]
		} else {
			rest = append(rest, m.rep)
		}
	}
	return rest
}
