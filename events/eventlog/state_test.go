package eventlog

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

func TestAStateTakesOnlyTheEpochThatFollowsIt(t *testing.T) {
	signer := newSigner(t)
	history := newHistory(t, signer, 2)
	state, err := history[0].state.apply(signer.Dictionary, history[1].epoch)
	must(t, err)
	if state.Tree.Root() != history[1].state.Basis.Root || history[0].state.Tree.Len() != 0 {
		t.Error("the epoch did not give a new state with its root")
	}
	if _, err := history[0].state.apply(signer.Dictionary, history[2].epoch); err == nil {
		t.Error("an epoch was skipped")
	}
	wrongRoot := history[1].state.Basis
	wrongRoot.Root[0] ^= 1
	_, err = history[0].state.apply(signer.Dictionary, signer.SignEpoch(&history[0].state.Basis, wrongRoot, history[1].epoch.Body))
	if !errors.Is(err, tree.ErrMismatch) {
		t.Errorf("a wrong root gives %v", err)
	}
}

func TestWritersAreListedAndRemovedWithoutChangingEarlierStates(t *testing.T) {
	empty := newHistory(t, newSigner(t), 0)[0].state
	feed := events.Writer{Name: "feed", Key: events.PublicKey{1}}
	admin := events.Writer{Name: "admin", Key: events.PublicKey{2}}
	both := empty.Next(empty.Basis, empty.Tree, &events.Body{Writers: []events.Writer{feed, admin}})
	feed.Removed = true
	one := both.Next(empty.Basis, empty.Tree, &events.Body{Writers: []events.Writer{feed}})

	if list := both.Writers(); len(list) != 2 || list[0].Name != "admin" {
		t.Errorf("the writers are %v", list)
	}
	if _, listed := one.Writer(feed.Key); listed || len(one.Writers()) != 1 {
		t.Errorf("after a removal the writers are %v", one.Writers())
	}
}

func TestASenderIsRememberedUntilItsWriteCanNoLongerBeReplayed(t *testing.T) {
	signer := newSigner(t)
	empty := newHistory(t, signer, 0)[0].state
	deadline := empty.Basis.Issued.Add(time.Minute)
	write := func(state *State, id byte, issued time.Time) *State {
		basis := state.Basis
		basis.Epoch++
		basis.Issued = issued
		last := events.LastWrite{Sender: events.Sender{ID: [16]byte{id}}, Sequence: 1, Deadline: deadline}
		return state.Next(basis, state.Tree, &events.Body{Senders: []events.LastWrite{last}})
	}
	first := events.Sender{ID: [16]byte{1}}
	state := write(empty, 1, empty.Basis.Issued)
	state = write(state, 2, deadline.Add(events.Remembered))
	if last, ok := state.LastWrite(first); !ok || last.Outcome.Epoch != 1 {
		t.Errorf("at the last moment the write is %+v, %v", last, ok)
	}
	snapshot := state.Snapshot(signer)
	restored, err := new(State).apply(signer.Dictionary, snapshot)
	must(t, err)
	if last, ok := restored.LastWrite(first); !ok || last.Outcome.Epoch != 1 {
		t.Errorf("from a snapshot the write is %+v, %v", last, ok)
	}
	if !bytes.Equal(restored.Snapshot(signer).Body, snapshot.Body) {
		t.Error("one state gave two snapshots")
	}
	state = write(state, 3, deadline.Add(events.Remembered+time.Millisecond))
	if _, ok := state.LastWrite(first); ok {
		t.Error("the write is remembered for ever")
	}
}
