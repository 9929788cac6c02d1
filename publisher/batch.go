package publisher

import (
	"fmt"
	"strings"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// A batch is an epoch's content, before it has a number and a signature.
type batch struct {
	requests []*request
	tree     *tree.Tree
	body     events.Body
	encoded  []byte
	updates  int
	err      error
}

func idle(state *eventlog.State) *batch {
	b := &batch{tree: state.Tree, body: events.Body{Delta: &tree.Delta{Shape: state.Tree.Shape()}}}
	b.encoded = b.body.Encode(0)
	return b
}

// build decides the writes in order, each seeing those before it, and updates the
// tree once for all of them.
func (p *Publisher) build(state *eventlog.State, requests []*request) *batch {
	b := &batch{requests: requests}
	d := &draft{dictionary: p.signer.Dictionary, state: state, now: p.now(state), index: make(map[string]int)}
	for _, r := range requests {
		last := events.LastWrite{Sender: r.Sender, Sequence: r.Sequence, Hash: r.hash, Deadline: r.Deadline, Outcome: d.decide(r)}
		if before, _ := state.LastWrite(r.Sender); before.Deadline.After(last.Deadline) {
			last.Deadline = before.Deadline
		}
		b.body.Senders, r.body = append(b.body.Senders, last), nil
	}
	writes, size := d.writes, 0
	for _, w := range writes {
		const framing = 48
		size += len(w.Key) + len(w.Value) + framing
	}
	b.body.Writers, b.updates = d.writers, len(writes)
	if b.tree, b.body.Delta, b.err = state.Tree.Update(writes, p.layout, p.signer.Trapdoor); b.err == nil {
		b.encoded = b.body.Encode(size)
	}
	return b
}

// A draft is a state with some writes laid over it.
type draft struct {
	dictionary *events.Dictionary
	state      *eventlog.State
	now        time.Time

	writes  []tree.Write
	index   map[string]int // of each position in writes
	writers []events.Writer
}

func (d *draft) get(position string) (value string, present bool) {
	if i, ok := d.index[position]; ok {
		return d.writes[i].Value, !d.writes[i].Delete
	}
	return d.state.Tree.Get(position)
}

func (d *draft) set(w tree.Write) {
	if i, ok := d.index[w.Key]; ok {
		d.writes[i] = w
		return
	}
	d.index[w.Key] = len(d.writes)
	d.writes = append(d.writes, w)
}

func (d *draft) writer(key events.PublicKey) (events.Writer, bool) {
	for i := len(d.writers) - 1; i >= 0; i-- {
		if w := d.writers[i]; w.Key == key {
			return w, !w.Removed
		}
	}
	return d.state.Writer(key)
}

// refusal says why a write's key may not write, if it may not. A write made before
// its key was listed stays refused, or a replay could overturn the refusal.
func refusal(d *events.Dictionary, h *events.WriteHeader, listed func(events.PublicKey) (events.Writer, bool)) (events.Outcome, bool) {
	w, ok := listed(h.Writer)
	switch {
	case d.IsPublisher(h.Writer) || ok && !h.Created.Before(w.Since):
		return events.Outcome{}, false
	case ok:
		return events.Outcome{Status: events.Refused, Reason: "the write was made before its key was listed; check the writer's clock"}, true
	}
	return events.Outcome{Status: events.Refused, Reason: fmt.Sprintf("the key %s is not a listed writer; add it with vouch writer add", h.Writer)}, true
}

// decide applies a write whole, or leaves the draft as it was.
func (d *draft) decide(r *request) events.Outcome {
	if outcome, refused := refusal(d.dictionary, &r.WriteHeader, d.writer); refused {
		return outcome
	}
	w, err := events.ParseWrite(r.body)
	switch {
	case err != nil || d.dictionary.BodyHash(r.body) != r.BodyHash:
		return events.Outcome{Status: events.Malformed, Reason: "the write's body is malformed"}
	case w.Replace && w.Prefix != "" && d.dictionary.Params.HashedKeys:
		return events.Outcome{Status: events.Malformed, Reason: "this dictionary orders keys by their hashes, so it can replace all keys but not those under a prefix"}
	case len(w.Writers) > 0 && !d.dictionary.IsPublisher(r.Writer):
		return events.Outcome{Status: events.Refused, Reason: "only the publisher's own key may change the writers"}
	}
	for _, c := range w.Require {
		if value, present := d.get(d.dictionary.Params.Position(c.Key)); present == c.Absent || value != string(c.Value) {
			return events.Outcome{Status: events.Conflict, Reason: fmt.Sprintf("the key %.100q is not as required", c.Key)}
		}
	}
	for _, change := range w.Writers {
		change.Since = d.now
		if listed, ok := d.writer(change.Key); ok {
			change.Since = listed.Since
		}
		d.writers = append(d.writers, change)
	}
	return d.apply(w)
}

func (d *draft) apply(w *events.Write) (outcome events.Outcome) {
	if w.Replace {
		for _, position := range d.replaced(w) {
			d.set(tree.Write{Key: position, Delete: true})
			outcome.Removed++
		}
	}
	for _, c := range w.Changes {
		position := d.dictionary.Params.Position(c.Key)
		value, present := d.get(position)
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
			if outcome.Unchanged++; w.KeepUnchanged {
				continue
			}
		}
		d.set(tree.Write{Key: position, Value: string(c.Value), Updated: d.now.UnixMilli(), Delete: c.Delete})
	}
	return outcome
}

// replaced returns the positions under the write's prefix that it does not name.
func (d *draft) replaced(w *events.Write) (positions []string) {
	named := make(map[string]bool, len(w.Changes))
	for _, c := range w.Changes {
		named[d.dictionary.Params.Position(c.Key)] = true
	}
	for position := range d.state.Tree.Keys(w.Prefix) {
		if !strings.HasPrefix(position, w.Prefix) {
			break
		}
		if _, drafted := d.index[position]; !drafted && !named[position] {
			positions = append(positions, position)
		}
	}
	for _, drafted := range d.writes {
		if !drafted.Delete && !named[drafted.Key] && strings.HasPrefix(drafted.Key, w.Prefix) {
			positions = append(positions, drafted.Key)
		}
	}
	return positions
}
