package archive

import (
	"slices"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

// An excerptReader reads the part of a past tree that one page of an answer needs.
type excerptReader struct {
	*segmentReader
	depth    int
	question *proof.Question
	// A page ends before either of these runs out, so no more groups need be read then.
	bytesLeft, entriesLeft int
}

// excerpt returns a tree from which to prove up to maxBytes of an answer at an epoch.
func (r *segmentReader) excerpt(row *epochRow, q *proof.Question, maxBytes int) (*tree.Tree, error) {
	const entriesAroundResults = 2
	e := excerptReader{segmentReader: r, depth: row.depth, question: q, bytesLeft: maxBytes, entriesLeft: proof.MaxKeys + entriesAroundResults}
	top := tree.Piece{Representative: accumulator.Representative(row.root[:])}
	if err := e.readMembers(&top, row.top, row.depth-1, ""); err != nil {
		return nil, err
	}
	return tree.Excerpt(r.dictionary.Params, row.depth, &top), nil
}

// isAsked reports whether the question is about a key from start up to but excluding end,
// where an empty end is beyond all keys. A range is always about its own start.
func (e *excerptReader) isAsked(start, end string) bool {
	q := e.question
	if len(q.Keys) > 0 {
		i, _ := slices.BinarySearch(q.Keys, start)
		return i < len(q.Keys) && (end == "" || q.Keys[i] < end)
	}
	return (end == "" || q.From < end) && (start <= q.From || q.InRange(start))
}

func (e *excerptReader) isPageFull() bool { return e.bytesLeft < 0 || e.entriesLeft < 0 }

// readMembers fills in a group from its item. end is the key of the next group of its level.
func (e *excerptReader) readMembers(group *tree.Piece, item int64, level int, end string) error {
	members, err := e.members(item, formatOf(e.dictionary.Params, e.depth, level))
	if err != nil {
		return err
	}
	group.Members = make([]tree.Piece, len(members))
	if level == 0 {
		return e.readEntries(group, members, end)
	}
	if members[0].label != group.Key {
		return errDamaged
	}
	for i, m := range members {
		in := e.pages.at(m.item)
		piece := &group.Members[i]
		*piece = tree.Piece{Key: m.label, Representative: accumulator.Representative(in.bytes(e.dictionary.Params.Suite.Size()))}
		memberEnd := end
		if i+1 < len(members) {
			memberEnd = members[i+1].label
		}
		if !in.require(memberEnd == "" && i+1 == len(members) || m.label < memberEnd) {
			return in.err
		}
		if e.isPageFull() || !e.isAsked(m.label, memberEnd) {
			continue
		}
		if err := e.readMembers(piece, m.item, level-1, memberEnd); err != nil {
			return err
		}
	}
	return nil
}

// members goes back to the item that lists all of a group's members, and applies the later ones.
func (e *excerptReader) members(item int64, format groupFormat) (members []member, err error) {
	var versions []groupItem
	for item != 0 {
		in := e.pages.at(item)
		version := in.group(format)
		if in.err != nil {
			return nil, in.err
		}
		versions = append(versions, version)
		item = version.earlier
	}
	for _, version := range slices.Backward(versions) {
		if members, err = version.apply(members); err != nil {
			return nil, err
		}
	}
	if len(members) == 0 {
		return nil, errDamaged
	}
	return members, nil
}

// readEntries works out each entry's representative, which takes the key of the one after it.
func (e *excerptReader) readEntries(group *tree.Piece, members []member, end string) error {
	params := e.dictionary.Params
	for i, m := range members {
		in := e.pages.at(m.item)
		entry := in.entry(e.began(), anyKey)
		next := end
		if i+1 < len(members) {
			next = e.pages.at(members[i+1].item).key()
		}
		isInOrder := next == "" && i+1 == len(members) || entry.key < next
		if !in.require(entry.Present && isInOrder && (i > 0 || entry.key == group.Key)) {
			return in.err
		}
		digest := params.EntryDigest(&proof.Entry{Key: entry.key, Shown: true, Value: []byte(entry.Value), Updated: entry.Updated, Next: next})
		representative, err := params.Suite.Build(digest, []byte(m.label))
		if err != nil {
			return errDamaged
		}
		group.Members[i] = tree.Piece{Key: entry.key, Representative: representative, Next: next, Updated: entry.Updated}
		if !e.isPageFull() && e.isAsked(entry.key, next) {
			group.Members[i].Value = entry.Value
			e.count(entry)
		}
	}
	return nil
}

// count notes an entry that the page will hold. It counts less than the page does.
func (e *excerptReader) count(entry entryItem) {
	e.entriesLeft--
	_, isNamed := slices.BinarySearch(e.question.Keys, entry.key)
	if isNamed || len(e.question.Keys) == 0 && e.question.InRange(entry.key) {
		e.bytesLeft -= len(entry.Value)
	}
}
