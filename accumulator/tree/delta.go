package tree

import (
	"iter"
)

// A Delta states how one tree differs from the one before. If the two differ in
// shape, it lists every group of the new one.
type Delta struct {
	Shape   Shape
	Entries iter.Seq[EntryChange] // by key
	Groups  iter.Seq[GroupChange] // by level, then by start
}

// An Op says what happens to an entry.
type Op uint8

// What can happen to an entry.
const (
	Put    Op = iota // it gets a value
	Delete           // it goes away
	Relink           // it keeps its value, but the next key and so its nonce change
)

// An EntryChange is one entry's part of a [Delta].
type EntryChange struct {
	Op      Op
	Key     string
	Value   string // for Put
	Updated int64  // for Put, in Unix milliseconds
	Nonce   []byte // for Put and Relink
}

// A GroupChange is one group's part of a [Delta]. A group holds the members
// from its start up to the next group's.
type GroupChange struct {
	Level          int
	Start          string
	Gone           bool
	Representative []byte // the digest, for the root; empty below a flat root
	Witnesses      []byte
}

// Snapshot returns the delta that leads to t from a new tree.
func (t *Tree) Snapshot() *Delta {
	return &Delta{
		Shape: t.shape,
		Entries: func(yield func(EntryChange) bool) {
			for e := range t.from(entryLevel, "") {
				if !yield(t.entryChange(change{key: e.key, node: e})) {
					return
				}
			}
		},
		Groups: func(yield func(GroupChange) bool) {
			for level := range t.shape.Depth {
				for g := range t.from(level, "") {
					if !yield(groupChange(level, change{key: g.key, node: g})) {
						return
					}
				}
			}
		},
	}
}

// delta describes the changes to the entries and to each level of groups.
func (t *Tree) delta(entries []change, levels [][]change) *Delta {
	return &Delta{
		Shape: t.shape,
		Entries: func(yield func(EntryChange) bool) {
			for _, c := range entries {
				if !yield(t.entryChange(c)) {
					return
				}
			}
		},
		Groups: func(yield func(GroupChange) bool) {
			for level, changes := range levels {
				for _, c := range changes {
					if !yield(groupChange(level, c)) {
						return
					}
				}
			}
		},
	}
}

func (t *Tree) entryChange(c change) EntryChange {
	switch {
	case c.node == nil:
		return EntryChange{Op: Delete, Key: c.key}
	case c.relinked:
		return EntryChange{Op: Relink, Key: c.key, Nonce: t.params.Suite.Nonce(c.node.rep)}
	}
	return EntryChange{Op: Put, Key: c.key, Value: c.node.value, Updated: c.node.updated, Nonce: t.params.Suite.Nonce(c.node.rep)}
}

func groupChange(level int, c change) GroupChange {
	if c.node == nil {
		return GroupChange{Level: level, Start: c.key, Gone: true}
	}
	return GroupChange{Level: level, Start: c.key, Representative: []byte(c.node.rep), Witnesses: c.node.witnesses}
}
