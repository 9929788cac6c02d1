package tree

import "slices"

// link turns puts and deletes, in key order, into changes to the chain of
// entries. It sets each new entry's next key, and adds a relinked copy of each
// old entry whose next key changes. Deleting an absent key changes nothing.
func (e *edit) link(writes []change) []change {
	l := linker{changes: make([]change, 0, len(writes))}
	for _, w := range writes {
		// In the old chain, the key lies after the entry previous and before next.
		previous := e.old.floor(entryLevel, w.key)
		next := ""
		if previous != nil {
			next = previous.next
		}
		exists := previous != nil && previous.key == w.key
		if !exists && w.node == nil {
			continue
		}
		if exists {
			w.key = previous.key // one copy of the key serves every version
			e.count(previous, -1)
			previous = e.old.before(entryLevel, w.key)
		}

		l.keepOldEntry(previous)
		if w.node == nil {
			l.delete(w, next)
		} else {
			l.put(w, next)
			e.count(w.node, 1)
		}
	}
	return l.changes
}

// count adds an entry to the new tree's totals or, with sign -1, takes it away.
func (e *edit) count(entry *node, sign int) {
	e.new.counts[0] += sign
	e.new.bytes += int64(sign * (len(entry.key) + len(entry.value)))
}

// A linker walks along the new chain, and collects the changes to it.
type linker struct {
	changes []change
	// tail is the new chain's last entry before the key being written. It is nil
	// before the head entry.
	tail *node
	// tailIsOld says that the old tree holds tail too, so only a copy may change.
	// The copy belongs at changes[copyIndex].
	tailIsOld bool
	copyIndex int
}

// keepOldEntry makes an old entry the tail, unless the writes so far have
// reached its key. They have then replaced it, deleted it or put a key after it.
func (l *linker) keepOldEntry(entry *node) {
	if entry == nil {
		return
	}
	if n := len(l.changes); n > 0 && entry.key <= l.changes[n-1].key {
		return
	}
	l.tail = entry
	l.tailIsOld = true
	l.copyIndex = len(l.changes)
}

func (l *linker) put(w change, next string) {
	l.pointTailAt(w.key)
	w.node.key = w.key
	w.node.next = next
	l.tail = w.node
	l.tailIsOld = false
	l.changes = append(l.changes, w)
}

func (l *linker) delete(w change, next string) {
	l.pointTailAt(next)
	l.changes = append(l.changes, w)
}

// pointTailAt sets the tail's next key.
func (l *linker) pointTailAt(next string) {
	if l.tail == nil || l.tail.next == next {
		return
	}
	if l.tailIsOld {
		relinked := *l.tail
		l.tail = &relinked
		l.tailIsOld = false
		l.changes = slices.Insert(l.changes, l.copyIndex, change{key: relinked.key, node: l.tail, relinked: true})
	}
	l.tail.next = next
}
