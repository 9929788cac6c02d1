package tree

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

// A Write puts or deletes one key.
type Write struct {
	Key     string
	Value   string
	Updated int64 // Unix milliseconds
	Delete  bool
}

// A Layout is a publisher's choice of shape and group sizes.
type Layout struct {
	Shape
	// Target returns the size to aim at for the groups of a level below the
	// top, given the number of entries and of members at that level.
	Target func(level, entries, members int) int
}

// Update returns the tree after the writes, of which the last to a key wins,
// and the delta that leads there. It touches only the groups above the writes
// and a bounded number of others, unless the layout itself has changed.
func (t *Tree) Update(writes []Write, layout Layout, trapdoor *accumulator.Trapdoor) (*Tree, *Delta, error) {
	e, err := t.edit(layout.Shape)
	if err != nil {
		return nil, nil, err
	}
	if layout.Depth > 1 && layout.Target == nil {
		return nil, nil, errors.New("a layout of several levels needs a target size for its groups")
	}
	sorted, err := t.sortWrites(writes)
	if err != nil {
		return nil, nil, err
	}
	entries := e.link(sorted)
	e.findRepresentatives(entries)

	var levels [][]change
	changes := entries
	for level := range layout.Depth {
		runs, groups := e.regroup(level, layout, changes, len(entries))
		if err := e.accumulateGroups(level, groups, trapdoor); err != nil {
			return nil, nil, err
		}
		changes = e.replace(level, runs, groups)
		levels = append(levels, changes)
	}
	return e.new, e.new.delta(entries, levels), nil
}

// sortWrites checks the writes, and returns the last one to each key, in key
// order. For a new tree it puts the head entry first.
func (t *Tree) sortWrites(writes []Write) ([]change, error) {
	order := make([]*Write, len(writes))
	for i := range writes {
		order[i] = &writes[i]
		if err := proof.CheckKey(writes[i].Key); err != nil {
			return nil, err
		}
		if size := len(writes[i].Value); size > proof.MaxValue {
			return nil, fmt.Errorf("a value has %d bytes; the limit is 256 KiB", size)
		}
		if writes[i].Updated < 0 && !writes[i].Delete {
			return nil, errors.New("a value's time is before 1970")
		}
	}
	slices.SortStableFunc(order, func(a, b *Write) int { return strings.Compare(a.Key, b.Key) })
	changes := make([]change, 0, len(writes)+1)
	if t.root == nil {
		changes = append(changes, change{node: new(node)})
	}
	for i, w := range order {
		switch {
		case i+1 < len(order) && order[i+1].Key == w.Key:
			// A later write replaces this one.
		case w.Delete:
			changes = append(changes, change{key: w.Key})
		default:
			changes = append(changes, change{key: w.Key, node: &node{value: w.Value, updated: w.Updated}})
		}
	}
	return changes, nil
}

// findRepresentatives finds the changed entries' representatives.
func (e *edit) findRepresentatives(entries []change) {
	nodes := make([]*node, 0, len(entries))
	digests := make([][32]byte, 0, len(entries))
	for _, c := range entries {
		if c.node != nil {
			nodes = append(nodes, c.node)
			digests = append(digests, e.new.entryDigest(c.node))
		}
	}
	for i, rep := range e.new.params.Suite.Find(digests) {
		nodes[i].rep = rep
	}
}

// accumulateGroups gives a level's new groups their products, representatives and witnesses.
func (e *edit) accumulateGroups(level int, groups []*node, trapdoor *accumulator.Trapdoor) error {
	shape := e.new.shape
	params := e.new.params
	if len(groups) == 0 {
		return nil
	}
	if err := e.setProducts(level, groups, trapdoor); err != nil {
		return err
	}
	if !shape.hashed(level) {
		return nil
	}
	accumulations, err := trapdoor.Accumulate(products(groups))
	if err != nil {
		return err
	}
	digests := make([][32]byte, len(groups))
	for i, a := range accumulations {
		digests[i] = params.GroupDigest(shape.proofLevel(level), a)
	}
	if level == shape.top() {
		groups[0].rep = accumulator.Representative(digests[0][:])
	} else {
		for i, rep := range params.Suite.Find(digests) {
			groups[i].rep = rep
		}
	}
	if shape.witnessed(level) {
		return e.precomputeWitnesses(groups, trapdoor)
	}
	return nil
}

// setProducts sets each group's product. A group that is much like the old one in
// its place starts from that one's product, so that a changed member costs a
// constant number of multiplications however large the group is (§4.2).
func (e *edit) setProducts(level int, groups []*node, trapdoor *accumulator.Trapdoor) (err error) {
	if e.new.shape.Flat && level == 1 {
		root := groups[0]
		stale := slices.DeleteFunc(slices.Clone(root.members), func(g *node) bool { return g.product != nil })
		if err := e.setProducts(0, stale, trapdoor); err != nil {
			return err
		}
		root.product, err = trapdoor.Combine(products(root.members))
		return err
	}
	made, err := trapdoor.Products(e.productChanges(level, groups))
	for i, p := range made {
		groups[i].product = p
	}
	return err
}

const (
	// divideFrom is the group size below which starting from the old product gains too little.
	divideFrom = 48
	// inversionCost is about how many members can be multiplied in the time of the one
	// inversion that all the divisions of a level share.
	inversionCost = 1500
)

// productChanges returns the cheaper way to each group's product: from the old product
// in its place, or from all of its members.
func (e *edit) productChanges(level int, groups []*node) []accumulator.Change {
	changes := make([]accumulator.Change, len(groups))
	spared := 0 // members that need no multiplying, thanks to division
	for i, g := range groups {
		changes[i] = e.changeFromOld(level, g)
		if len(changes[i].Remove) > 0 {
			spared += len(g.members) - len(changes[i].Add) - len(changes[i].Remove)
		}
	}
	for i, g := range groups {
		isWastefulDivision := len(changes[i].Remove) > 0 && spared < inversionCost
		if changes[i].From == nil || isWastefulDivision {
			changes[i] = accumulator.Change{Add: exponents(nil, g.members)}
		}
	}
	return changes
}

// changeFromOld returns the zero Change unless the group is large and much like the old one in its place.
func (e *edit) changeFromOld(level int, g *node) accumulator.Change {
	if e.reshaped || len(g.members) < divideFrom {
		return accumulator.Change{}
	}
	old := e.old.floor(level, g.key)
	if old.product == nil {
		return accumulator.Change{}
	}
	add, remove := diffMembers(old.members, g.members)
	if 2*(len(add)+len(remove)) >= len(g.members) {
		return accumulator.Change{}
	}
	return accumulator.Change{From: old.product, Add: add, Remove: remove}
}

// diffMembers returns the representatives that turn old into members.
func diffMembers(old, members []*node) (add, remove []accumulator.Representative) {
	for len(old) > 0 && len(members) > 0 {
		switch {
		case old[0] == members[0]:
			old = old[1:]
			members = members[1:]
		case old[0].key <= members[0].key:
			remove = append(remove, old[0].rep)
			old = old[1:]
		default:
			add = append(add, members[0].rep)
			members = members[1:]
		}
	}
	return exponents(add, members), exponents(remove, old)
}

func products(groups []*node) []*accumulator.Product {
	list := make([]*accumulator.Product, len(groups))
	for i, g := range groups {
		list[i] = g.product
	}
	return list
}

// precomputeWitnesses computes the witnesses of each group's members (§3).
func (e *edit) precomputeWitnesses(groups []*node, trapdoor *accumulator.Trapdoor) error {
	factors := make([][]*accumulator.Product, len(groups))
	if e.new.shape.Flat {
		factors[0] = products(groups[0].members)
	} else {
		var singles []accumulator.Change
		for _, g := range groups {
			for _, m := range g.members {
				singles = append(singles, accumulator.Change{Add: m.exponents(nil)})
			}
		}
		all, err := trapdoor.Products(singles)
		if err != nil {
			return err
		}
		for i, g := range groups {
			factors[i] = all[:len(g.members)]
			all = all[len(g.members):]
		}
	}
	witnesses, err := trapdoor.Witnesses(factors)
	for i, w := range witnesses {
		groups[i].witnesses = w
	}
	return err
}
