package client

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

func (w *watcher) beginReading() (*events.Reading, error) {
	if w.options.Keys != nil {
		return w.client.verifier.ReadKeys(w.options.Keys)
	}
	return w.client.verifier.ReadRange(w.options.Range.From, w.options.Range.To)
}

// longestHold bounds how long a watch leaves its query with one mirror, and so how
// long a mirror that has died or keeps quiet delays a change, whatever the validity.
const longestHold = 3 * time.Second

// readState proves the whole state with the accumulators, and starts the chain from it.
// A watch that already has a state waits for a later epoch.
func (w *watcher) readState(ctx context.Context) error {
	reading, err := w.beginReading()
	if err != nil {
		return invalid(err)
	}
	t := w.client.defaultTimeouts()
	if !w.owesWholeState() {
		proven := w.chain.Proven()
		t.least = events.Stamp{Term: proven.Term, Epoch: proven.Epoch + 1}
	}
	if w.chain != nil && !w.lapsed {
		left := max(w.untilLapse(), time.Millisecond)
		t.hold = min(left, longestHold)
		// An honest mirror has a new epoch within a fifth of the validity.
		t.broadcastAfter = min(validity(w.freshness)*3/10, left/2, longestHold)
		t.deadline = time.Now().Add(min(left, 2*longestHold))
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, left+10*time.Millisecond)
		defer cancel()
	}
	first, err := w.client.ask(ctx, reading, t)
	if err != nil {
		return err
	}
	if w.showsRoot(first.Basis.Root) && !w.owesWholeState() {
		w.noteGap(first.Basis)
		w.startChain(first, w.states)
		return nil
	}
	answer, err := w.client.collect(ctx, reading, []*reply{first})
	if err != nil {
		return err
	}
	w.noteGap(first.Basis)
	w.startChain(first, w.queueDifferences(answer.Results, first))
	return nil
}

// showsRoot reports whether the states that the watch holds are those under a root.
func (w *watcher) showsRoot(root [32]byte) bool {
	return w.chain != nil && w.chain.Last() == w.chain.Proven().Stamp && w.chain.Proven().Root == root
}

// noteGap tells the caller if the watch is about to leap to basis over epochs whose changes
// it expects one by one. A watch that merges changes says so only as it loses its chain.
func (w *watcher) noteGap(basis *events.Basis) {
	if w.owesWholeState() {
		return
	}
	proven := w.chain.Proven()
	isNext := basis.Term == proven.Term && basis.Epoch == proven.Epoch+1
	if !isNext && (w.options.Every || w.plan.hasBeenPushed) {
		w.outbox.add(WatchEvent{Kind: Gap, Result: datedResult(basis), After: proven.Epoch, Reason: w.plan.pollingReason})
		w.synced = nil
	}
}

// queueDifferences queues an event for each key whose state is not what the watch had, and
// returns the new states.
func (w *watcher) queueDifferences(results []Result, first *reply) map[string]changes.State {
	params := w.client.dictionary.Params
	states := make(map[string]changes.State, len(results))
	answered := make(map[string]bool, len(results))
	for _, r := range results {
		position := params.Position(r.Key)
		if answered[position] {
			continue
		}
		answered[position] = true
		if r.Present {
			states[position] = changes.PresentState(params, r.Value, r.Updated.UnixMilli())
		}
		if states[position] != w.states[position] || w.owesWholeState() {
			w.outbox.add(WatchEvent{Result: r})
		}
	}
	// A range proves a deletion by leaving the key out.
	maps.DeleteFunc(w.states, func(position string, _ changes.State) bool { return answered[position] })
	for _, position := range slices.Sorted(maps.Keys(w.states)) {
		deleted := datedResult(first.Basis)
		deleted.Key = w.keyAt(position)
		deleted.Mirror = first.mirror
		deleted.ProofBytes = first.proofBytes(w.client.dictionary)
		w.outbox.add(WatchEvent{Result: deleted})
	}
	return states
}

func (w *watcher) startChain(first *reply, states map[string]changes.State) {
	w.setChain(first.Basis, states, first.mirror)
}

func (w *watcher) setChain(basis *events.Basis, states map[string]changes.State, mirror string) {
	w.states = states
	w.chain = changes.NewChain(w.question, basis, states)
	w.freshness = basis
	w.lapsed = false
	w.trouble = nil
	w.plan.stateRead(mirror, time.Now())
}

func validity(basis *events.Basis) time.Duration { return basis.Expires.Sub(basis.Issued) }
