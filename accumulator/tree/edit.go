package tree

import (
	"slices"
	"strings"
)

// A change gives a key at some level a new node, or none. Lists of changes are
// in key order. The changes to one level's groups are the changes to the next
// level's members, which is how an edit climbs the tree.
type change struct {
	key      string
	node     *node
	relinked bool // an entry of which only the next key changes
}

// An edit builds a tree from an old one. Update and Apply share it, and differ
// in who decides where groups begin and what the representatives are.
type edit struct {
	old, new *Tree
	// reshaped says that the shape has changed, so no old group can be kept.
	reshaped bool
}

func (t *Tree) edit(shape Shape) (*edit, error) {
	next := *t
	e := &edit{old: t, new: &next, reshaped: shape != t.shape}
	if e.reshaped {
		next = Tree{params: t.params, shape: shape, bytes: t.bytes}
		next.counts[0] = t.counts[0]
	}
	return e, shape.check()
}

// A run is a stretch of neighbouring old groups that is being replaced, with
// the members that it holds after the edit.
type run struct {
	old     []*node
	members []*node
}

// join returns r followed by next. It reuses r's memory.
func (r run) join(next run) run {
	return run{append(r.old, next.old...), append(r.members, next.members...)}
}

func (r run) lastOld() *node { return r.old[len(r.old)-1] }

// untouched returns the run of a group whose members do not change. It clips
// them, so that a join never writes to the old group.
func untouched(g *node) run { return run{[]*node{g}, slices.Clip(g.members)} }

// runs returns one run for each old group of a level that holds a changed
// member or one of the keys in also. If the tree is reshaped, there is one
// run for the whole level.
func (e *edit) runs(level int, changes []change, also []string) []run {
	if e.reshaped {
		var members []*node
		if level == 0 {
			members = slices.Collect(e.old.from(entryLevel, ""))
		}
		return []run{{members: merge(members, changes)}}
	}
	var runs []run
	for len(changes) > 0 || len(also) > 0 {
		var key string
		if len(also) == 0 || len(changes) > 0 && changes[0].key < also[0] {
			key = changes[0].key
		} else {
			key = also[0]
		}
		g := e.old.floor(level, key)
		next := e.old.after(level, g.key)
		n := 0
		for n < len(changes) && (next == nil || changes[n].key < next.key) {
			n++
		}
		for len(also) > 0 && (next == nil || also[0] < next.key) {
			also = also[1:]
		}
		runs = append(runs, run{[]*node{g}, merge(g.members, changes[:n])})
		changes = changes[n:]
	}
	return runs
}

// merge returns the members after the changes.
func merge(members []*node, changes []change) []*node {
	merged := make([]*node, 0, len(members)+len(changes))
	for _, c := range changes {
		i, found := slices.BinarySearchFunc(members, c.key, func(m *node, key string) int { return strings.Compare(m.key, key) })
		merged = append(merged, members[:i]...)
		if found {
			i++
		}
		members = members[i:]
		if c.node != nil {
			merged = append(merged, c.node)
		}
	}
	return append(merged, members...)
}

// newGroup copies members, so that a group never keeps alive the old entries
// of a neighbour with which it was cut from one run.
func newGroup(members []*node) *node {
	return &node{key: members[0].key, group: &group{members: slices.Clone(members)}}
}

// replace returns the changes by which groups take the place of the runs.
func (e *edit) replace(level int, runs []run, groups []*node) []change {
	changes := make([]change, 0, len(groups))
	e.new.counts[level+1] += len(groups)
	for _, r := range runs {
		for _, old := range r.old {
			e.new.counts[level+1]--
			kept := false
			for len(groups) > 0 && groups[0].key <= old.key {
				kept = groups[0].key == old.key
				changes = append(changes, change{key: groups[0].key, node: groups[0]})
				groups = groups[1:]
			}
			if !kept {
				changes = append(changes, change{key: old.key})
			}
		}
	}
	for _, g := range groups {
		changes = append(changes, change{key: g.key, node: g})
	}
	if level == e.new.shape.top() && len(changes) > 0 {
		e.new.root = changes[0].node
	}
	return changes
}
