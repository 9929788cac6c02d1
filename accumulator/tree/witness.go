package tree

import (
	"crypto/sha256"
	"slices"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vouch/vouch/accumulator"
)

// A Prover answers questions about the trees of one dictionary. It computes
// witnesses on demand and keeps the most recently used. A witness is filed under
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

func (c *claim) id() [32]byte {
	b := append(make([]byte, 0, 256), c.group.rep...)
	for _, m := range c.members {
		b = append(b, m.rep...)
	}
	return sha256.Sum256(b)
}

// whole reports whether a claim is for all of a group's several members.
func (t *Tree) whole(c claim) bool {
	size := len(c.group.members)
	if t.shape.Flat {
		size = t.counts[0]
	}
	return size > 1 && len(c.members) == size
}

// witnesses returns each claim's witness: nil if it takes in its whole group.
func (p *Prover) witnesses(t *Tree, claims []claim) ([][]byte, error) {
	futures := make([]*future, len(claims))
	var mine []claim
	var promised []*future
	for i, c := range claims {
		if t.whole(c) && !t.shape.witnessed(c.level) {
			continue
		}
		id := c.id()
		f, found := p.cache.Get(id)
		if !found {
			promise := &future{done: make(chan struct{})}
			if f, found, _ = p.cache.PeekOrAdd(id, promise); !found {
				f, mine, promised = promise, append(mine, c), append(promised, promise)
			}
		}
		if futures[i] = f; found {
			p.hits.Add(1)
		}
	}
	// Computing before waiting means that no two queries wait for each other.
	if len(mine) > 0 {
		p.misses.Add(uint64(len(mine)))
		t.compute(mine, promised)
		for i, f := range promised {
			if f.err != nil { // another tree may have the same group with sound witnesses
				p.cache.Remove(mine[i].id())
			}
			close(f.done)
		}
	}
	witnesses := make([][]byte, len(claims))
	for i, f := range futures {
		if f != nil {
			if <-f.done; f.err != nil {
				return nil, f.err
			}
			witnesses[i] = f.witness
		}
	}
	return witnesses, nil
}

// mergeFrom is the group size from which merging several sent witnesses costs
// less than accumulating the other members with the fixed-base tables.
const mergeFrom = 256

// compute fills in the futures. Verify does not tie every member of a group with
// sent witnesses to its accumulation, so a claim on such a group is checked here.
func (t *Tree) compute(claims []claim, futures []*future) {
	var sets [][]accumulator.Representative
	var fromBase []int
	for i, c := range claims {
		switch f := futures[i]; {
		case t.whole(c):
			f.err = t.recompute(c.level, []*node{c.group})
		case t.shape.witnessed(c.level) && (t.shape.Flat || len(c.members) == 1 || len(c.group.members) >= mergeFrom):
			f.witness, f.err = t.derive(c)
		default:
			sets, fromBase = append(sets, without(c.group.members, c.members)), append(fromBase, i)
		}
	}
	for j, witness := range t.params.Group.Accumulate(sets) {
		c, f := claims[fromBase[j]], futures[fromBase[j]]
		if f.witness = witness; t.shape.witnessed(c.level) {
			f.err = t.checkClaim(c, witness)
		}
	}
}

func (t *Tree) checkClaim(c claim, witness []byte) error {
	return t.checkPowers(c.level, []*node{c.group}, []accumulator.Power{{Element: witness, Exponents: exponents(nil, c.members)}})
}

// derive makes a claim's witness from those that the publisher sent, and checks
// it: in a flat tree, each touched group's witness takes in the group's other
// entries (§4.1); then the witnesses are merged.
func (t *Tree) derive(c claim) ([]byte, error) {
	var parts, raise []accumulator.Power
	for members := c.members; len(members) > 0; {
		i := c.group.index(members[0].key)
		n := 1
		for n < len(members) && c.group.index(members[n].key) == i {
			n++
		}
		part := accumulator.Power{Element: t.sentWitness(c.group, i), Exponents: exponents(nil, members[:n])}
		if t.shape.Flat {
			raise = append(raise, accumulator.Power{Element: part.Element, Exponents: without(c.group.members[i].members, members[:n])})
		}
		parts, members = append(parts, part), members[n:]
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
	return slices.Clone(witness), t.checkClaim(c, witness)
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
