package archive

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/internal/changes"
)

// This file holds the encodings of entries, groups and outlines.

// An entryItem is one version of a key. A deletion has one too.
type entryItem struct {
	key string
	tree.Entry
	previous int64 // the key's item before this one, or 0 if it was absent
}

// append is for an item that starts at an offset. Times count from the segment's start.
func (e *entryItem) append(b []byte, offset, began int64) []byte {
	b = appendKey(b, e.key)
	b = appendReference(b, offset, e.previous)
	if !e.Present {
		return appendNumber(b, 0)
	}
	b = appendNumber(b, len(e.Value)+1)
	b = binary.AppendVarint(b, e.Updated-began)
	return append(b, e.Value...)
}

// entry reads the next item. It passes over the value unless wantsValue says otherwise of the key.
func (c *cursor) entry(began int64, wantsValue func(key string) bool) entryItem {
	c.item = c.offset
	e := entryItem{key: c.key(), previous: c.reference()}
	size := int(c.number(proof.MaxValue+1)) - 1
	if size < 0 {
		return e
	}
	e.Present = true
	e.Updated = began + c.signedNumber()
	if wantsValue(e.key) {
		e.Value = string(c.bytes(size))
	} else {
		c.skip(size)
	}
	return e
}

func anyKey(string) bool { return true }

// A member is what a group's item says of one of its members.
type member struct {
	item int64
	// label is an entry's nonce, or a group's key. The nonce is not in the entry's own item,
	// because it changes with the next key, and the value would have to be written again.
	label string
}

// An edit changes the member at an index of a group.
type edit struct {
	kind  editKind
	index int
	member
}

type editKind int

const (
	editReplace editKind = iota
	editInsert
	editRemove
	editKinds
)

// A groupFormat says which fields the groups of one level have.
type groupFormat struct {
	representativeSize int // 0 for the top group, whose root is in the table
	nonceSize          int // 0 unless the members are entries
}

func formatOf(params *proof.Params, depth, level int) groupFormat {
	var f groupFormat
	if level < depth-1 {
		f.representativeSize = params.Suite.Size()
	}
	if level == 0 {
		f.nonceSize = params.Suite.NonceSize()
	}
	return f
}

// A groupItem is one version of a group. If it has no earlier item, its edits all insert, in order.
type groupItem struct {
	representative string
	earlier        int64
	edits          []edit
}

func (f groupFormat) append(b []byte, offset int64, g *groupItem) []byte {
	b = append(b, g.representative[:f.representativeSize]...)
	b = appendReference(b, offset, g.earlier)
	b = appendNumber(b, len(g.edits))
	lastKey := ""
	for _, e := range g.edits {
		if g.earlier != 0 {
			b = appendNumber(b, e.index*int(editKinds)+int(e.kind))
		}
		if e.kind == editRemove {
			continue
		}
		b = appendReference(b, offset, e.item)
		switch {
		case f.nonceSize > 0:
			b = append(b, e.label...)
		case e.kind == editInsert:
			b = appendKeyAfter(b, lastKey, e.label)
			lastKey = e.label
		}
	}
	return b
}

func (c *cursor) group(f groupFormat) groupItem {
	c.skip(f.representativeSize)
	g := groupItem{earlier: c.reference()}
	lastKey := ""
	for count := c.anyNumber(); int64(len(g.edits)) < count && c.err == nil; {
		e := edit{kind: editInsert, index: len(g.edits)}
		if g.earlier != 0 {
			code := int(c.number(math.MaxInt32))
			e = edit{kind: editKind(code % int(editKinds)), index: code / int(editKinds)}
		}
		if e.kind != editRemove {
			e.item = c.reference()
		}
		switch {
		case f.nonceSize > 0 && e.kind != editRemove:
			e.label = string(c.bytes(f.nonceSize))
		case e.kind == editInsert:
			e.label = c.keyAfter(lastKey)
			lastKey = e.label
		}
		g.edits = append(g.edits, e)
	}
	return g
}

// apply edits members in place.
func (g *groupItem) apply(members []member) ([]member, error) {
	for _, e := range g.edits {
		switch {
		case e.kind == editInsert && e.index <= len(members):
			members = slices.Insert(members, e.index, e.member)
		case e.index >= len(members):
			return nil, errDamaged
		case e.kind == editRemove:
			members = slices.Delete(members, e.index, e.index+1)
		case e.label == "": // a group keeps its key
			members[e.index].item = e.item
		default:
			members[e.index] = e.member
		}
	}
	return members, nil
}

// appendKeyAfter leaves out the start that a key shares with the one before it.
func appendKeyAfter(b []byte, previous, key string) []byte {
	shared := 0
	for shared < min(len(previous), len(key)) && previous[shared] == key[shared] {
		shared++
	}
	return appendKey(appendNumber(b, shared), key[shared:])
}

func (c *cursor) keyAfter(previous string) string {
	shared := c.number(int64(len(previous)))
	key := previous[:shared] + c.key()
	c.require(len(key) <= proof.MaxKey)
	return key
}

func appendOutline(b []byte, o *changes.Outline) []byte {
	b = appendNumber(b, o.Leaves)
	previous := ""
	for i, start := range o.Starts {
		b = appendKeyAfter(b, previous, start)
		b = append(b, o.Hashes[i][:]...)
		previous = start
	}
	return b
}

func (c *cursor) outline() changes.Outline {
	// Each leaf but the head has an entry before the outline.
	o := changes.Outline{Leaves: int(c.number(min(c.item, math.MaxInt32)))}
	start := ""
	for len(o.Starts)*changes.PartLeaves < o.Leaves && c.err == nil {
		start = c.keyAfter(start)
		o.Starts = append(o.Starts, start)
		o.Hashes = append(o.Hashes, [32]byte(c.bytes(32)))
	}
	return o
}
