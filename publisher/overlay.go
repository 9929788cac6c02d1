package publisher

import (
	"fmt"
	"strings"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// An overlay is a state together with the changes of the writes decided so far.
type overlay struct {
	dictionary *events.Dictionary
	state      *eventlog.State
	now        time.Time

	// A position is where a key stands in the tree: the key itself, or its hash.
	writes  []tree.Write   // at most one for each position
	index   map[string]int // of each position in writes
	writers []events.Writer

	deadlines map[string]int64 // those that differ from the state's, by position; 0 for none
	expired   int              // how many keys it has deleted because they were due
}

// get first deletes the key if it is due, so that no write depends on how soon a sweep
// gets to it.
func (o *overlay) get(position string) (value string, present bool) {
	o.expireIfDue(position)
	if i, ok := o.index[position]; ok {
		return o.writes[i].Value, !o.writes[i].Delete
	}
	return o.state.Tree.Get(position)
}

func (o *overlay) set(w tree.Write) {
	if i, ok := o.index[w.Key]; ok {
		o.writes[i] = w
		return
	}
	o.index[w.Key] = len(o.writes)
	o.writes = append(o.writes, w)
}

func (o *overlay) writer(key events.PublicKey) (events.Writer, bool) {
	for i := len(o.writers) - 1; i >= 0; i-- {
		if w := o.writers[i]; w.Key == key {
			return w, !w.Removed
		}
	}
	return o.state.Writer(key)
}

// decideWrite applies a write whole, or leaves the overlay as it was.
func (o *overlay) decideWrite(r *request) events.Outcome {
	if err := checkWriterAllowed(o.dictionary, &r.WriteHeader, o.writer); err != nil {
		return events.Outcome{Status: events.Refused, Reason: err.Error()}
	}
	w, err := events.ParseWrite(r.body)
	switch {
	case err != nil || o.dictionary.BodyHash(r.body) != r.BodyHash:
		return events.Outcome{Status: events.Malformed, Reason: "the write's body is malformed"}
	case w.Replace && w.Prefix != "" && o.dictionary.Params.HashedKeys:
		return events.Outcome{Status: events.Malformed, Reason: "this dictionary orders keys by their hashes, so it can replace all keys but not those under a prefix"}
	case len(w.Writers) > 0 && !o.dictionary.IsPublisher(r.Writer):
		return events.Outcome{Status: events.Refused, Reason: "only the publisher's own key may change the writers"}
	}
	if writer, listed := o.writer(r.Writer); listed && !o.dictionary.IsPublisher(r.Writer) {
		if err := checkWithinPrefixes(w, writer); err != nil {
			return events.Outcome{Status: events.Refused, Reason: err.Error()}
		}
	}
	for _, c := range w.Require {
		if !o.holds(c) {
			return events.Outcome{Status: events.Conflict, Reason: fmt.Sprintf("the key %.100q is not as required", c.Key)}
		}
	}
	for _, change := range w.Writers {
		// Listing a key again keeps its time, so that its writes in flight stay allowed.
		change.Since = o.now
		var current events.Prefixes
		if listed, ok := o.writer(change.Key); ok {
			change.Since = listed.Since
			current = listed.Prefixes
		}
		change.Prefixes = relistedPrefixes(change.Prefixes, current)
		o.writers = append(o.writers, change)
	}
	return o.apply(w)
}

func (o *overlay) holds(c events.Condition) bool {
	value, present := o.get(o.dictionary.Params.Position(c.Key))
	if c.Absent {
		return !present
	}
	return present && value == string(c.Value)
}

// apply makes a write's changes to the entries, and counts them.
func (o *overlay) apply(w *events.Write) (outcome events.Outcome) {
	if w.Replace {
		for _, position := range o.replaced(w) {
			if !o.expireIfDue(position) {
				o.remove(position)
				outcome.Removed++
			}
		}
	}
	for _, c := range w.Changes {
		position := o.dictionary.Params.Position(c.Key)
		value, present := o.get(position)
		o.setTTL(position, c.TTL)
		switch {
		case c.Delete && !present:
			continue
		case c.Delete:
			outcome.Removed++
		case !present:
			outcome.Added++
		case value != string(c.Value):
			outcome.Changed++
		default:
			outcome.Unchanged++
			if w.KeepUnchanged {
				continue
			}
		}
		o.set(tree.Write{Key: position, Value: string(c.Value), Updated: o.now.UnixMilli(), Delete: c.Delete})
	}
	return outcome
}

// replaced returns the positions under the write's prefix that it does not name.
func (o *overlay) replaced(w *events.Write) (positions []string) {
	named := make(map[string]bool, len(w.Changes))
	for _, c := range w.Changes {
		named[o.dictionary.Params.Position(c.Key)] = true
	}
	for position := range o.state.Tree.Keys(w.Prefix) {
		if !strings.HasPrefix(position, w.Prefix) {
			break
		}
		if _, changed := o.index[position]; !changed && !named[position] {
			positions = append(positions, position)
		}
	}
	for _, pending := range o.writes {
		if !pending.Delete && !named[pending.Key] && strings.HasPrefix(pending.Key, w.Prefix) {
			positions = append(positions, pending.Key)
		}
	}
	return positions
}
