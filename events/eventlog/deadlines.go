package eventlog

import (
	"iter"

	"github.com/tidwall/btree"

	"github.com/vouch/vouch/events"
)

// Deadlines holds the deadlines of the keys that have a time to live. It is immutable,
// and shares most of its memory with that of the epoch before. The zero value is empty.
type Deadlines struct {
	// Both trees hold the same deadlines. They are nil if there have never been any.
	byPosition, byDue *btree.BTreeG[events.Deadline]
	bytes             int64
}

func positionOrder(a, b events.Deadline) bool { return a.Position < b.Position }

// dueOrder keeps neighbours that are due at once together, so that deleting some of them
// touches few groups.
func dueOrder(a, b events.Deadline) bool {
	return a.Due < b.Due || a.Due == b.Due && a.Position < b.Position
}

// With returns the deadlines after an epoch's changes to them.
func (d Deadlines) With(changes []events.Deadline) Deadlines {
	if len(changes) == 0 {
		return d
	}
	if d.byPosition == nil {
		d.byPosition = btree.NewBTreeG(positionOrder)
		d.byDue = btree.NewBTreeG(dueOrder)
	} else {
		d.byPosition = d.byPosition.Copy()
		d.byDue = d.byDue.Copy()
	}
	for _, change := range changes {
		var before events.Deadline
		var had bool
		if change.Due == 0 {
			before, had = d.byPosition.Delete(change)
		} else {
			before, had = d.byPosition.Set(change)
		}
		if had {
			d.byDue.Delete(before)
			d.bytes -= encodedSize(before)
		}
		if change.Due != 0 {
			d.byDue.Set(change)
			d.bytes += encodedSize(change)
		}
	}
	return d
}

func encodedSize(deadline events.Deadline) int64 {
	const framing = 1 + 3 + 9
	return int64(len(deadline.Position)) + framing
}

// Len returns how many keys have a deadline.
func (d Deadlines) Len() int {
	if d.byPosition == nil {
		return 0
	}
	return d.byPosition.Len()
}

// Bytes returns about how much the deadlines add to a snapshot.
func (d Deadlines) Bytes() int64 { return d.bytes }

// BytesWith returns what Bytes would after the changes, of which each key has at most one.
func (d Deadlines) BytesWith(changes []events.Deadline) int64 {
	bytes := d.bytes
	for _, change := range changes {
		if d.Get(change.Position) != 0 {
			bytes -= encodedSize(change)
		}
		if change.Due != 0 {
			bytes += encodedSize(change)
		}
	}
	return bytes
}

// Get returns when the key at a position is due, or 0 if it has no deadline.
func (d Deadlines) Get(position string) (due int64) {
	if d.byPosition == nil {
		return 0
	}
	deadline, _ := d.byPosition.Get(events.Deadline{Position: position})
	return deadline.Due
}

// All yields the deadlines in order of position.
func (d Deadlines) All() iter.Seq[events.Deadline] { return scanTree(d.byPosition) }

// Soonest yields the deadlines in the order in which they are due.
func (d Deadlines) Soonest() iter.Seq[events.Deadline] { return scanTree(d.byDue) }

func scanTree(t *btree.BTreeG[events.Deadline]) iter.Seq[events.Deadline] {
	return func(yield func(events.Deadline) bool) {
		if t != nil {
			// A scan locks its tree. Scanning a copy lets the next epoch be made meanwhile.
			t.Copy().Scan(yield)
		}
	}
}
