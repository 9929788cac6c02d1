package archive

import (
	"bufio"
	"sort"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

// A storedNode says where an entry or group of the latest tree is in the data file.
type storedNode struct {
	key            string
	representative accumulator.Representative
	item           int64
	members        []*storedNode // of a group
	edits          int           // since the group's last item that lists all its members
}

// editsPerMember says how many edits a group's items hold, for each member, before one lists
// all the members again. More would save a little space, and cost reads.
const editsPerMember = 2

// A treeWriter appends to a data file what each tree does not share with the one before.
// It goes by representatives, so the trees need not share memory.
type treeWriter struct {
	params *proof.Params
	out    *bufio.Writer // it keeps its first error, for whoever flushes it
	offset int64         // of the next item
	began  int64         // see segment.began

	top   *storedNode // nil before the first tree
	depth int

	// These are about the tree being written.
	shape   tree.Shape
	changed map[string]int64 // the items of its changed entries, by key
}

// write appends an item, and returns its offset.
func (w *treeWriter) write(item []byte) int64 {
	offset := w.offset
	_, _ = w.out.Write(item)
	w.offset += int64(len(item))
	return offset
}

func (w *treeWriter) writeEntry(e entryItem) int64 {
	return w.write(e.append(w.out.AvailableBuffer(), w.offset, w.began))
}

// storedDepth returns the depth with which a tree is stored. A flat tree is stored as one
// group, which gives the same proofs.
func storedDepth(shape tree.Shape) int {
	if shape.Flat {
		return 1
	}
	return shape.Depth
}

// writeTree writes a tree, given its differences from the one before, and says in row where it is.
func (w *treeWriter) writeTree(t *tree.Tree, differences []tree.Difference, row *epochRow) {
	w.shape = t.Shape()
	w.changed = make(map[string]int64, len(differences))
	row.firstChange = w.offset
	row.changes = len(differences)
	for _, d := range differences {
		e := entryItem{key: d.Key, Entry: d.After}
		if old := w.find(entryLevel, d.Key); old != nil {
			e.previous = old.item
		}
		w.changed[d.Key] = w.writeEntry(e)
	}
	row.depth = storedDepth(w.shape)
	w.top = w.store(t.Top(), row.depth-1)
	w.depth = row.depth
	w.changed = nil
	row.top = w.top.item
}

// entryLevel is where entries stand, below the groups of level 0.
const entryLevel = -1

// find returns the node with a key at some level of the tree before, or nil. If the depth
// has changed, it finds no group.
func (w *treeWriter) find(level int, key string) *storedNode {
	if w.top == nil || level != entryLevel && w.depth != storedDepth(w.shape) {
		return nil
	}
	n := w.top
	for above := w.depth - 1; above > level; above-- {
		members := n.members
		n = members[sort.Search(len(members), func(i int) bool { return members[i].key > key })-1]
	}
	if n.key != key {
		return nil
	}
	return n
}

func (w *treeWriter) store(v tree.View, level int) *storedNode {
	old := w.find(level, v.Key())
	if old != nil && old.representative == v.Representative() {
		return old
	}
	n := &storedNode{key: v.Key(), representative: v.Representative()}
	changedItem, isChanged := w.changed[n.key]
	switch {
	case level != entryLevel:
		w.storeGroup(n, old, v, level)
	case isChanged:
		n.item = changedItem
	case old != nil:
		n.item = old.item // only its next key is new
	default:
		n.item = w.writeEntry(entryItem{key: n.key, Entry: v.Entry()})
	}
	return n
}

// storeGroup fills in n. old is the group that had its key, or nil.
func (w *treeWriter) storeGroup(n, old *storedNode, v tree.View, level int) {
	var before []*storedNode
	if old != nil {
		before = old.members
	}
	var item groupItem
	n.members = make([]*storedNode, 0, len(before)+1)
	for m := range w.membersOf(v) {
		index := len(n.members)
		for len(before) > 0 && before[0].key < m.Key() {
			item.edits = append(item.edits, edit{kind: editRemove, index: index})
			before = before[1:]
		}
		kind := editInsert
		if len(before) > 0 && before[0].key == m.Key() {
			same := before[0]
			before = before[1:]
			if same.representative == m.Representative() {
				n.members = append(n.members, same)
				continue
			}
			kind = editReplace
		}
		stored := w.store(m, level-1)
		n.members = append(n.members, stored)
		item.edits = append(item.edits, edit{kind, index, w.member(stored, level)})
	}
	for range before {
		item.edits = append(item.edits, edit{kind: editRemove, index: len(n.members)})
	}

	if old != nil && len(item.edits) < len(n.members) && old.edits < editsPerMember*len(n.members) {
		item.earlier = old.item
		n.edits = old.edits + len(item.edits)
	} else {
		item.edits = make([]edit, len(n.members))
		for i, m := range n.members {
			item.edits[i] = edit{editInsert, i, w.member(m, level)}
		}
	}
	item.representative = string(n.representative)
	format := formatOf(w.params, storedDepth(w.shape), level)
	n.item = w.write(format.append(w.out.AvailableBuffer(), w.offset, &item))
}

// membersOf yields a group's members as they are stored: for a flat tree, all its entries.
func (w *treeWriter) membersOf(v tree.View) func(yield func(tree.View) bool) {
	return func(yield func(tree.View) bool) {
		for i := range v.Len() {
			m := v.Member(i)
			if !w.shape.Flat && !yield(m) {
				return
			}
			for j := 0; w.shape.Flat && j < m.Len(); j++ {
				if !yield(m.Member(j)) {
					return
				}
			}
		}
	}
}

// member returns what a group of some level says of n.
func (w *treeWriter) member(n *storedNode, level int) member {
	if level == 0 {
		return member{item: n.item, label: string(w.params.Suite.Nonce(n.representative))}
	}
	return member{item: n.item, label: n.key}
}
