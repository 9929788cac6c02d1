package eventlog

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newSigner(t testing.TB) *events.Signer {
	trapdoor := testdata.Trapdoor(2048)
	signer, err := events.NewSigner(events.Trust{Name: "main", Representatives: "nonce", KeyOrder: "plain"}, events.NewSigningKey(make([]byte, 32)), trapdoor)
	must(t, err)
	return signer
}

func stamp(term, epoch uint64) events.Stamp { return events.Stamp{Term: term, Epoch: epoch} }

// A historyStep is a state, and the epoch that led to it.
type historyStep struct {
	signer *events.Signer
	state  *State
	epoch  *events.Record // nil for epoch 0
}

// newHistory returns epoch 0 of term 1, followed by n epochs that each add a key.
func newHistory(t testing.TB, signer *events.Signer, n int) []historyStep {
	empty, _, err := tree.New(signer.Params).Update(nil, testLayout, signer.Trapdoor)
	must(t, err)
	issued := time.UnixMilli(1_000_000)
	basis := signer.SignBasis(events.Basis{Stamp: stamp(1, 0), Issued: issued, Expires: issued.Add(time.Second), Root: empty.Root()})
	history := []historyStep{{signer: signer, state: &State{Basis: basis, Tree: empty}}}
	for i := range n {
		history = append(history, history[i].put(t, fmt.Sprint("key", i), "value"))
	}
	return history
}

var testLayout = tree.Layout{Shape: tree.Shape{Depth: 1}}

// put returns the next epoch of the same term, which sets one key.
func (h historyStep) put(t testing.TB, key, value string) historyStep {
	return h.next(t, h.state.Basis.Term, time.Second, tree.Write{Key: key, Value: value})
}

// claim returns the first epoch of a new term.
func (h historyStep) claim(t testing.TB, term uint64) historyStep {
	return h.next(t, term, -time.Second)
}

func (h historyStep) next(t testing.TB, term uint64, validFor time.Duration, writes ...tree.Write) historyStep {
	t.Helper()
	built, delta, err := h.state.Tree.Update(writes, testLayout, h.signer.Trapdoor)
	must(t, err)
	previous := &h.state.Basis
	issued := previous.Issued.Add(time.Millisecond)
	basis := events.Basis{Stamp: stamp(term, previous.Epoch+1), Issued: issued, Expires: issued.Add(validFor), Root: built.Root()}
	body := &events.Body{Delta: delta}
	epoch := h.signer.SignEpoch(previous, basis, body.Encode(0))
	return historyStep{h.signer, h.state.Next(epoch.Basis, built, body), epoch}
}

func (h historyStep) snapshot() *events.Record { return h.state.Snapshot(h.signer) }

// part returns the epoch as a single part.
func (h historyStep) part() *events.Part { return h.epoch.Part(0, len(h.epoch.Body)) }

// newJournal returns a store with a snapshot of the first step, and the epochs of the others.
func newJournal(t testing.TB, history []historyStep) *Store {
	t.Helper()
	store, err := OpenStore(filepath.Join(t.TempDir(), "journal.db"), history[0].signer.Dictionary, StoreOptions{Create: true, Unsynced: true})
	must(t, err)
	t.Cleanup(func() { must(t, store.db.Close()) })
	must(t, store.Reset(history[0].snapshot()))
	for _, step := range history[1:] {
		must(t, store.Add(step.epoch))
	}
	return store
}
