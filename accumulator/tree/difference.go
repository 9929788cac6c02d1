package tree

// An Entry is a key's value, and the time at which the publisher accepted it.
type Entry struct {
	Present bool // if false, the key is absent and the other fields are zero
	Value   string
	Updated int64 // Unix milliseconds
}

// A Difference is a key whose entry is not the same in two trees.
type Difference struct {
	Key           string
	Before, After Entry
}

// Differences returns, in order, the keys whose entries differ between before and t.
// It skips the groups that the two share, so for a tree and one that was made from
// it, the cost depends on the changes and not on the number of keys.
func (t *Tree) Differences(before *Tree) []Difference {
	var old, current []*node
	if before.root != nil {
		old = []*node{before.root}
	}
	if t.root != nil {
		current = []*node{t.root}
	}
	// Trees of different depths reach their entries in different rounds.
	for areGroups(old) || areGroups(current) {
		old, current = withoutShared(old, current)
		old = levelBelow(old)
		current = levelBelow(current)
	}
	var differences []Difference
	pairByKey(old, current, func(key string, a, b *node) {
		difference := Difference{Key: key, Before: a.entry(), After: b.entry()}
		if key != "" && difference.Before != difference.After {
			differences = append(differences, difference)
		}
	})
	return differences
}

func areGroups(nodes []*node) bool { return len(nodes) > 0 && nodes[0].group != nil }

// levelBelow returns the members of groups. It returns entries as they are.
func levelBelow(nodes []*node) []*node {
	if !areGroups(nodes) {
		return nodes
	}
	var members []*node
	for _, n := range nodes {
		members = append(members, n.members...)
	}
	return members
}

// withoutShared returns two ordered lists without the nodes that both hold.
func withoutShared(old, current []*node) (onlyOld, onlyCurrent []*node) {
	pairByKey(old, current, func(_ string, a, b *node) {
		if a != nil {
			onlyOld = append(onlyOld, a)
		}
		if b != nil {
			onlyCurrent = append(onlyCurrent, b)
		}
	})
	return onlyOld, onlyCurrent
}

// pairByKey visits, in order, each key that two ordered lists do not hold in the
// very same node. A list that lacks the key gives nil.
func pairByKey(as, bs []*node, visit func(key string, a, b *node)) {
	for len(as) > 0 || len(bs) > 0 {
		switch {
		case len(as) > 0 && len(bs) > 0 && as[0] == bs[0]:
			as = as[1:]
			bs = bs[1:]
		case len(bs) == 0 || len(as) > 0 && as[0].key < bs[0].key:
			visit(as[0].key, as[0], nil)
			as = as[1:]
		case len(as) == 0 || bs[0].key < as[0].key:
			visit(bs[0].key, nil, bs[0])
			bs = bs[1:]
		default:
			visit(as[0].key, as[0], bs[0])
			as = as[1:]
			bs = bs[1:]
		}
	}
}

func (n *node) entry() Entry {
	if n == nil {
		return Entry{}
	}
	return Entry{Present: true, Value: n.value, Updated: n.updated}
}
