package tree

import (
	"errors"
	"fmt"
	"iter"
	"sort"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

// A Shape says which of the paper's schemes a tree follows.
type Shape struct {
	// Depth is the number of levels of groups.
	Depth int
	// Precompute makes every group carry its members' witnesses (§3).
	Precompute bool
	// Flat is §4, and needs depth 2. The lower groups have no representative:
	// the root accumulates their entries directly and carries one witness for
	// each group, so a proof has a single step.
	Flat bool
}

func (s Shape) check() error {
	if s.Depth < 1 || s.Depth > proof.MaxDepth {
		return fmt.Errorf("depth %d is outside the limit of 1 to %d", s.Depth, proof.MaxDepth)
	}
	if s.Flat && (s.Depth != 2 || s.Precompute) {
		return errors.New("a flat tree has depth 2, and witnesses only in its root")
	}
	return nil
}

func (s Shape) top() int { return s.Depth - 1 }

// hashed reports whether a level's groups have accumulations of their own.
func (s Shape) hashed(level int) bool { return !s.Flat || level == 1 }

// witnessed reports whether a level's groups carry their members' witnesses.
func (s Shape) witnessed(level int) bool { return s.Precompute || s.Flat && level == 1 }

// proofLevel returns the level by which proofs know a hashed level.
func (s Shape) proofLevel(level int) int {
	if s.Flat {
		return 0
	}
	return level
}

// A node is a member of a group: an entry, or a group of the level below. One
// type serves both so that one algorithm serves all levels, and it is kept to
// 80 bytes because there is one for each key.
type node struct {
	key string                     // a group's is that of its first entry
	rep accumulator.Representative // the root has its digest here

	value   string
	next    string
	updated int64

	*group // nil for an entry
}

type group struct {
	members   []*node
	witnesses []byte // the members', concatenated, if the level is witnessed

	// product is a secret cache that only Update touches. It is nil in a tree
	// that Apply made, and filled when first needed.
	product *accumulator.Product
}

// A Tree is one state of a dictionary. It is safe for concurrent use, except
// that trees of one lineage allow one Update at a time.
type Tree struct {
	params *proof.Params
	shape  Shape
	root   *node
	counts [proof.MaxDepth + 1]int // members at each level, the head entry included
	bytes  int64
	// balancedFor holds, for each level, a target size for which no group needs
	// rebalancing, or zero. It spares Update a scan while the target stays.
	balancedFor [proof.MaxDepth]int
}

// New returns the tree from which a dictionary's first Update, or the Apply of
// a snapshot, starts. It has no entries, not even the head, and no root.
func New(params *proof.Params) *Tree { return &Tree{params: params} }

// Root returns the hash that a basis signs.
func (t *Tree) Root() (root [32]byte) {
	if t.root != nil {
		copy(root[:], t.root.rep)
	}
	return root
}

// Shape returns the tree's shape.
func (t *Tree) Shape() Shape { return t.shape }

// Len returns the number of keys.
func (t *Tree) Len() int { return max(t.counts[0]-1, 0) }

// Bytes returns a slight overestimate of the size of the tree's snapshot.
func (t *Tree) Bytes() int64 {
	const framing = 24
	size := t.bytes + int64(t.counts[0]*(framing+t.params.Suite.NonceSize()))
	meanKey := int(min(t.bytes/int64(max(t.counts[0], 1)), proof.MaxKey))
	for level := range t.shape.Depth {
		size += int64(t.counts[level+1] * (framing + meanKey + t.params.Suite.Size()))
		if t.shape.witnessed(level) {
			size += int64(t.counts[level] * t.params.Group.Size())
		}
	}
	return size
}

// Get returns the value of key.
func (t *Tree) Get(key string) (value string, ok bool) {
	if e := t.floor(entryLevel, key); e != nil && e.key == key && key != "" {
		return e.value, true
	}
	return "", false
}

// Keys yields the keys from a given one on, in order.
func (t *Tree) Keys(from string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for e := range t.from(entryLevel, from) {
			if e.key != "" && e.key >= from && !yield(e.key) {
				return
			}
		}
	}
}

// entryLevel is where entries stand, below the groups of level 0.
const entryLevel = -1

// index returns the position of the last member whose key is at most key.
func (g *group) index(key string) int {
	return sort.Search(len(g.members), func(i int) bool { return g.members[i].key > key }) - 1
}

// floor returns the last node of a level whose key is at most key. The head
// entry's key is the least of all, so there is one unless the tree is new.
func (t *Tree) floor(level int, key string) *node {
	n := t.root
	for l := t.shape.top(); n != nil && l > level; l-- {
		n = n.members[n.index(key)]
	}
	return n
}

// before returns the last node of a level whose key is less than key, or nil.
func (t *Tree) before(level int, key string) *node {
	if key == "" {
		return nil
	}
	n := t.root
	for l := t.shape.top(); n != nil && l > level; l-- {
		i := n.index(key)
		if n.members[i].key == key {
			i--
		}
		n = n.members[i]
	}
	return n
}

// after returns the first node of a level whose key is above key, or nil.
func (t *Tree) after(level int, key string) *node {
	for n := range t.from(level, key) {
		if n.key > key {
			return n
		}
	}
	return nil
}

// from yields the nodes of a level in order, starting with floor(level, key).
func (t *Tree) from(level int, key string) iter.Seq[*node] {
	return func(yield func(*node) bool) {
		if t.root != nil {
			t.root.walk(t.shape.top()-level, key, yield)
		}
	}
}

func (n *node) walk(down int, key string, yield func(*node) bool) bool {
	if down <= 0 {
		return yield(n)
	}
	first := 0
	if key > n.key {
		first = n.index(key)
	}
	for _, m := range n.members[first:] {
		if !m.walk(down-1, key, yield) {
			return false
		}
	}
	return true
}

// exponents appends the representatives that n contributes to the accumulation
// above it: its own or, for a group of a flat tree, those of its entries.
func (n *node) exponents(to []accumulator.Representative) []accumulator.Representative {
	if n.rep != "" {
		return append(to, n.rep)
	}
	return exponents(to, n.members)
}

func exponents(to []accumulator.Representative, nodes []*node) []accumulator.Representative {
	if to == nil {
		to = make([]accumulator.Representative, 0, len(nodes))
	}
	for _, n := range nodes {
		to = n.exponents(to)
	}
	return to
}

func (t *Tree) entryDigest(n *node) [32]byte {
	return t.params.EntryDigest(&proof.Entry{Key: n.key, Shown: true, Value: []byte(n.value), Updated: n.updated, Next: n.next})
}
