package tree

import (
	"errors"
	"fmt"
	"iter"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

// Apply returns the tree that d leads to. It checks that d describes a sound
// tree, but takes the groups' representatives as stated: [Tree.Verify]
// recomputes them.
func (t *Tree) Apply(d *Delta) (*Tree, error) {
	e, err := t.edit(d.Shape)
	if err != nil {
		return nil, err
	}
	// The groups in d may have been cut for other targets than ours.
	clear(e.new.balancedFor[:])
	changes, err := e.applyEntries(d)
	if err != nil {
		return nil, err
	}
	stated := make([][]GroupChange, d.Shape.Depth)
	for c := range orEmpty(d.Groups) {
		if c.Level < 0 || c.Level >= len(stated) {
			return nil, fmt.Errorf("a group is at level %d of %d", c.Level, len(stated))
		}
		if n := len(stated[c.Level]); n > 0 && stated[c.Level][n-1].Start >= c.Start {
			return nil, errors.New("the groups are out of order")
		}
		stated[c.Level] = append(stated[c.Level], c)
	}
	for level := range stated {
		if changes, err = e.applyGroups(level, changes, stated[level]); err != nil {
			return nil, fmt.Errorf("level %d: %w", level, err)
		}
	}
	if e.new.counts[d.Shape.Depth] != 1 || e.new.root.key != "" {
		return nil, errors.New("the tree lacks its head entry or a single root")
	}
	return e.new, nil
}

func orEmpty[T any](list iter.Seq[T]) iter.Seq[T] {
	if list == nil {
		return func(func(T) bool) {}
	}
	return list
}

// applyEntries links the stated puts and deletes, checks that exactly the stated
// entries change, and builds their representatives from the stated nonces.
func (e *edit) applyEntries(d *Delta) ([]change, error) {
	var writes []change
	var keys []string
	var nonces [][]byte
	for c := range orEmpty(d.Entries) {
		switch {
		case len(keys) > 0 && c.Key <= keys[len(keys)-1]:
			return nil, errors.New("the entries are out of order")
		case len(c.Key) > proof.MaxKey || len(c.Value) > proof.MaxValue || c.Updated < 0 || c.Op > Relink:
			return nil, errors.New("an entry is malformed")
		case c.Op == Put:
			writes = append(writes, change{key: c.Key, node: &node{value: c.Value, updated: c.Updated}})
		case c.Op == Delete && c.Key == "":
			return nil, errors.New("the head entry is deleted")
		case c.Op == Delete:
			writes = append(writes, change{key: c.Key})
		}
		keys = append(keys, c.Key)
		nonces = append(nonces, c.Nonce)
	}
	changes := e.link(writes)
	if len(changes) != len(keys) {
		return nil, errLinks
	}
	for i, c := range changes {
		if c.key != keys[i] {
			return nil, errLinks
		}
		if c.node != nil {
			var err error
			if c.node.rep, err = e.new.params.Suite.Build(e.new.entryDigest(c.node), nonces[i]); err != nil {
				return nil, err
			}
		}
	}
	return changes, nil
}

var (
	errLinks  = errors.New("the changed entries do not keep the chain of keys whole")
	errGroups = errors.New("the stated groups are not those that the changes touch")
)

// applyGroups cuts the members of the touched groups at the stated starts.
func (e *edit) applyGroups(level int, members []change, stated []GroupChange) ([]change, error) {
	var named []string
	var made []GroupChange
	for _, c := range stated {
		// A new start may lie in the gap at the end of a group that stays.
		if !e.reshaped && e.old.floor(level, c.Start).key == c.Start {
			named = append(named, c.Start)
		}
		if !c.Gone {
			made = append(made, c)
		}
	}
	runs := e.runs(level, members, named)

	var groups []*node
	for _, pool := range e.poolNeighbours(level, runs) {
		for len(pool) > 0 {
			if len(made) == 0 || made[0].Start != pool[0].key {
				return nil, errGroups
			}
			size := 1
			for size < len(pool) && (len(made) == 1 || pool[size].key < made[1].Start) {
				size++
			}
			g := newGroup(pool[:size])
			if err := e.setStated(level, g, made[0]); err != nil {
				return nil, err
			}
			groups = append(groups, g)
			pool = pool[size:]
			made = made[1:]
		}
	}
	changes := e.replace(level, runs, groups)
	if len(changes) != len(stated) {
		return nil, errGroups
	}
	for i, c := range changes {
		if c.key != stated[i].Start || (c.node == nil) != stated[i].Gone {
			return nil, errGroups
		}
	}
	return changes, nil
}

// poolNeighbours returns the members of each stretch of runs that have no kept
// group between them. A new group may span such runs.
func (e *edit) poolNeighbours(level int, runs []run) (pools [][]*node) {
	for i, r := range runs {
		if i > 0 && e.old.after(level, runs[i-1].lastOld().key) == r.old[0] {
			last := len(pools) - 1
			pools[last] = append(pools[last], r.members...)
		} else {
			pools = append(pools, r.members)
		}
	}
	return pools
}

// setStated gives g its stated representative and witnesses.
func (e *edit) setStated(level int, g *node, c GroupChange) error {
	shape := e.new.shape
	params := e.new.params
	var repSize, witnessesSize int
	if level == shape.top() {
		repSize = len(e.new.Root())
	} else if shape.hashed(level) {
		repSize = params.Suite.Size()
	}
	if shape.witnessed(level) {
		witnessesSize = len(g.members) * params.Group.Size()
	}
	if len(c.Representative) != repSize || len(c.Witnesses) != witnessesSize {
		return errors.New("a group's representative or witnesses have the wrong size")
	}
	// The witnesses are copied, so that the message they came in can be freed.
	g.rep = accumulator.Representative(c.Representative)
	g.witnesses = append([]byte(nil), c.Witnesses...)
	return nil
}
