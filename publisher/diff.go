package publisher

import (
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// An item is an entry or a listed writer, in a form in which both can be compared.
type item struct {
	key     string // an entry's position, or a writer's public key
	value   string // an entry's value, or a writer's name
	updated int64  // in Unix milliseconds

	due      int64           // an entry's deadline, or 0
	prefixes events.Prefixes // a writer's
}

func entriesOf(state *eventlog.State) (items []item) {
	for e := range state.Tree.Snapshot().Entries {
		if e.Key != "" { // the tree's first entry stands for no key
			items = append(items, item{key: e.Key, value: e.Value, updated: e.Updated, due: state.Deadlines().Get(e.Key)})
		}
	}
	return items
}

func writersOf(state *eventlog.State) (items []item) {
	for _, w := range state.Writers() {
		items = append(items, item{key: string(w.Key[:]), value: w.Name, updated: w.Since.UnixMilli(), prefixes: w.Prefixes})
	}
	slices.SortFunc(items, func(a, b item) int { return strings.Compare(a.key, b.key) })
	return items
}

// A difference is a key that the new term's dictionary and this journal's do not hold
// alike. Either side is nil if it lacks the key.
type difference struct {
	key          string
	theirs, ours *item
}

// isExpiry reports whether ours lacks a key that was due by the given time.
func (d difference) isExpiry(by time.Time) bool {
	return d.ours == nil && d.theirs.due != 0 && d.theirs.due <= by.UnixMilli()
}

// diff compares two lists that are sorted by key. It also returns the time of the
// latest update that they share.
func diff(theirs, ours []item) (differences []difference, lastShared int64) {
	for len(theirs) > 0 || len(ours) > 0 {
		var d difference
		if len(ours) == 0 || len(theirs) > 0 && theirs[0].key <= ours[0].key {
			d = difference{key: theirs[0].key, theirs: &theirs[0]}
			theirs = theirs[1:]
		}
		if d.theirs == nil || len(ours) > 0 && ours[0].key == d.key {
			d.key = ours[0].key
			d.ours = &ours[0]
			ours = ours[1:]
		}
		if d.theirs != nil && d.ours != nil && *d.theirs == *d.ours {
			lastShared = max(lastShared, d.ours.updated)
		} else {
			differences = append(differences, d)
		}
	}
	return differences, lastShared
}

// mayBeLeftOut tells a change of this journal's from one that the new term made
// itself, by their times. The two histories parted after lastShared, and the new term
// wrote nothing before takeover.
func mayBeLeftOut(d difference, lastShared, takeover int64) bool {
	switch {
	case d.ours == nil:
		// An entry from before the takeover was in this journal too, which deleted it.
		return d.theirs.updated < takeover
	case d.theirs == nil:
		// Either the new term never had the entry, or it has deleted it. Only for an
		// entry from before the histories parted is it certain which.
		return d.ours.updated > lastShared
	case d.ours.prefixes != d.theirs.prefixes:
		// A change of prefixes bears no time, and a lost one may leave a writer too free.
		return true
	}
	// Had the new term seen this journal's value, its own would not be older.
	return d.ours.updated > d.theirs.updated
}

// changesSince returns all that ours has changed since base, a state in its own history.
// That is nothing if base is the later one, as when the broker stored an epoch but its
// response was lost.
func changesSince(d *events.Dictionary, base, ours *eventlog.State) *LeftOut {
	if ours.Basis.Epoch < base.Basis.Epoch {
		ours = base
	}
	entries, _ := diff(entriesOf(base), entriesOf(ours))
	writers, _ := diff(writersOf(base), writersOf(ours))
	l := newLeftOut(d, ours, entries, writers)
	l.FirstEpoch = base.Basis.Epoch + 1
	return l
}

// changesMissingFrom returns the changes of ours that theirs may have left out, given
// the time of the takeover but not the epoch at which the two histories parted.
func changesMissingFrom(d *events.Dictionary, theirs, ours *eventlog.State, takeover time.Time) *LeftOut {
	entries, lastShared := diff(entriesOf(theirs), entriesOf(ours))
	writers, _ := diff(writersOf(theirs), writersOf(ours))
	isTheirs := func(d difference) bool { return !mayBeLeftOut(d, lastShared, takeover.UnixMilli()) }
	return newLeftOut(d, ours, slices.DeleteFunc(entries, isTheirs), slices.DeleteFunc(writers, isTheirs))
}

func newLeftOut(d *events.Dictionary, ours *eventlog.State, entries, writers []difference) *LeftOut {
	l := &LeftOut{Term: ours.Basis.Term, LastEpoch: ours.Basis.Epoch}
	for _, e := range entries {
		if e.isExpiry(ours.Basis.Issued) {
			continue // The new term has the same deadline, and deletes the key itself.
		}
		c := LeftOutChange{Before: valueOf(e.theirs), After: valueOf(e.ours)}
		if e.ours != nil {
			c.Due = e.ours.due
		}
		if d.Params.HashedKeys {
			c.KeyHash = []byte(e.key)
		} else {
			c.Key = []byte(e.key)
		}
		l.Changes = append(l.Changes, c)
	}
	for _, w := range writers {
		change := events.Writer{Key: events.PublicKey([]byte(w.key)), Name: string(valueOf(w.ours)), Removed: w.ours == nil}
		if w.ours != nil {
			change.Prefixes = w.ours.prefixes
		}
		l.Writers = append(l.Writers, change)
	}
	return l
}

// valueOf returns nil only for an absent item.
func valueOf(i *item) []byte {
	if i == nil {
		return nil
	}
	return []byte(i.value)
}
