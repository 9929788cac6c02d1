package publisher

import (
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/changes"
)

// A batch is an epoch's content, before it has a number and a signature.
type batch struct {
	requests []*request
	tree     *tree.Tree // after the changes
	body     events.Body
	encoded  []byte           // the body's bytes
	changes  []changes.Change // what watchers are to see
	updates  int              // how many keys it puts or deletes
	expired  int              // how many of those it deletes because they are due
	err      error            // why the tree could not be updated, which stops the publisher
}

// emptyBatch returns a batch that changes nothing.
func emptyBatch(state *eventlog.State) *batch {
	b := &batch{tree: state.Tree, body: events.Body{Delta: &tree.Delta{Shape: state.Tree.Shape()}}}
	b.encoded = b.body.Encode(0)
	return b
}

// buildBatch decides the writes in order, each seeing those before it, and updates
// the tree once for all of them.
func buildBatch(signer *events.Signer, layout tree.Layout, state *eventlog.State, requests []*request, now time.Time) *batch {
	b := &batch{requests: requests}
	o := &overlay{dictionary: signer.Dictionary, state: state, now: now, index: make(map[string]int)}
	b.body.Senders = decideInOrder(state, requests, o.decideWrite)
	for _, r := range requests {
		r.body = nil // the overlay has copied what it needs
	}
	o.expireDue()
	b.expired = o.expired
	b.body.Deadlines = o.changedDeadlines()
	b.body.Writers = o.writers
	b.updates = len(o.writes)
	size := estimateBodySize(o.writes)
	b.tree, b.body.Delta, b.err = state.Tree.Update(o.writes, layout, signer.Trapdoor)
	if b.err == nil {
		b.encoded = b.body.Encode(size)
		b.changes = changes.Between(signer.Params, state.Tree, b.tree)
	}
	return b
}

// decideInOrder calls decide for each request, and returns what the log is to remember of
// their senders. It passes over a request that must follow a write which was not stored.
// That request can never be applied, and the log keeps the outcome that explains why.
func decideInOrder(state *eventlog.State, requests []*request, decide func(*request) events.Outcome) []events.LastWrite {
	var senders []events.LastWrite
	index := make(map[events.Sender]int) // of each sender in senders
	for _, r := range requests {
		before, _ := state.LastWrite(r.Sender)
		i, inBatch := index[r.Sender]
		if inBatch {
			before = senders[i]
		}
		if r.after != nil && !mayFollow(r.after, r.Sequence, &before) {
			continue
		}
		last := lastWriteOf(r, decide(r), before)
		if inBatch {
			senders[i] = last
		} else {
			index[r.Sender] = len(senders)
			senders = append(senders, last)
		}
	}
	return senders
}

// lastWriteOf returns what the log is to remember of a request's sender. It keeps the
// latest deadline of all the sender's writes, because until then an earlier write
// could be replayed.
func lastWriteOf(r *request, outcome events.Outcome, before events.LastWrite) events.LastWrite {
	last := events.LastWrite{Sender: r.Sender, Sequence: r.Sequence, Hash: r.hash, Deadline: r.Deadline, Outcome: outcome}
	if before.Deadline.After(last.Deadline) {
		last.Deadline = before.Deadline
	}
	return last
}

func estimateBodySize(writes []tree.Write) (size int) {
	const framing = 48
	for _, w := range writes {
		size += len(w.Key) + len(w.Value) + framing
	}
	return size
}

// refuseAll returns a batch that changes nothing and refuses all of b's writes. The
// refusals go in the log like any outcome, so that no replay can overturn them.
func (b *batch) refuseAll(state *eventlog.State, reason string) *batch {
	refusal := emptyBatch(state)
	refusal.requests = b.requests
	refusal.body.Senders = decideInOrder(state, b.requests, func(*request) events.Outcome {
		return events.Outcome{Status: events.Refused, Reason: reason}
	})
	refusal.encoded = refusal.body.Encode(0)
	return refusal
}
