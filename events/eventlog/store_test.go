package eventlog

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

func expectRecords(t *testing.T, store *Store, kind byte, want ...uint64) {
	t.Helper()
	got, err := store.list(kind, 0)
	must(t, err)
	if !slices.Equal(got, want) {
		t.Errorf("the records of kind %c are %v, want %v", kind, got, want)
	}
}

func TestAStoreKeepsItsStateAndTermWhenReopened(t *testing.T) {
	signer := newSigner(t)
	history := newHistory(t, signer, 3)
	store := newJournal(t, history)
	must(t, store.SetTerm(7))
	path := store.db.Path()
	if _, err := OpenStore(path, signer.Dictionary, StoreOptions{}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("opening it twice gives %v", err)
	}
	must(t, store.Close())

	store, err := OpenStore(path, signer.Dictionary, StoreOptions{})
	must(t, err)
	defer func() { must(t, store.Close()) }()
	state, err := store.Load()
	must(t, err)
	term, err := store.Term()
	must(t, err)
	if !state.Basis.Equal(&history[3].state.Basis) || state.Tree.Len() != 3 || term != 7 {
		t.Errorf("it loads epoch %d with %d keys, in term %d", state.Basis.Epoch, state.Tree.Len(), term)
	}
}

func TestAStoreIsNeverMadeInPlaceOfAMissingOrForeignOne(t *testing.T) {
	signer := newSigner(t)
	missing := filepath.Join(t.TempDir(), "missing.db")
	if _, err := OpenStore(missing, signer.Dictionary, StoreOptions{}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
	must(t, os.WriteFile(missing, nil, 0o600))
	if _, err := OpenStore(missing, signer.Dictionary, StoreOptions{Create: true}); !errors.Is(err, ErrDamaged) {
		t.Errorf("an empty file gives %v", err)
	}

	store := newJournal(t, newHistory(t, signer, 0))
	path := store.db.Path()
	must(t, store.Close())
	other, err := events.NewSigner(events.Trust{Name: "other", Representatives: "nonce", KeyOrder: "plain"}, events.NewSigningKey(make([]byte, 32)), testdata.Trapdoor(2048))
	must(t, err)
	if _, err := OpenStore(path, other.Dictionary, StoreOptions{Create: true}); !errors.Is(err, ErrDamaged) {
		t.Errorf("another dictionary's file gives %v", err)
	}
}

func TestAStoreHoldsOnlyItsOwnHistory(t *testing.T) {
	history := newHistory(t, newSigner(t), 3)
	store := newJournal(t, history[:3])
	for name, c := range map[string]struct {
		step historyStep
		want bool
	}{
		"a snapshot":                   {history[0], true},
		"an epoch":                     {history[2], true},
		"a later epoch":                {history[3], false},
		"another epoch of that number": {history[1].put(t, "other", "value"), false},
	} {
		if held, err := store.holds(&c.step.state.Basis); held != c.want || err != nil {
			t.Errorf("%s: %v, %v", name, held, err)
		}
	}
}

func TestTrimmingAStoreKeepsTheEpochsAfterTheOldestSnapshotKept(t *testing.T) {
	history := newHistory(t, newSigner(t), 5)
	store := newJournal(t, history)
	must(t, store.Add(history[2].snapshot()))
	must(t, store.Add(history[4].snapshot()))
	for _, keepsAll := range []int{-1, 4, 3} {
		must(t, store.trim(keepsAll))
		expectRecords(t, store, kindSnapshot, 0, 2, 4)
		expectRecords(t, store, kindEpoch, 1, 2, 3, 4, 5)
	}
	must(t, store.trim(2))
	expectRecords(t, store, kindSnapshot, 2, 4)
	expectRecords(t, store, kindEpoch, 3, 4, 5)
}

func TestTrackingTakesASnapshotOnceTheEpochsOutgrowTheState(t *testing.T) {
	history := newHistory(t, newSigner(t), 0)
	store := newJournal(t, history)
	step := history[0]
	for _, letter := range "abcde" { // The fifth takes the epochs past minLogBytes.
		expectRecords(t, store, kindSnapshot, 0)
		step = step.put(t, "key", strings.Repeat(string(letter), 250<<10))
		must(t, store.Track(step.state, step.epoch, nil, 1))
	}
	expectRecords(t, store, kindSnapshot, 5)
	expectRecords(t, store, kindEpoch)

	// A follower that resyncs may have been on another history, so nothing of that stays.
	must(t, store.Track(history[0].state, history[0].snapshot(), nil, 1))
	expectRecords(t, store, kindSnapshot, 0)
}

func TestAStoreWithAMissingEpochDoesNotLoad(t *testing.T) {
	store := newJournal(t, newHistory(t, newSigner(t), 3))
	must(t, store.update(func(b *bolt.Bucket) error { return remove(b, kindEpoch, 2, 3) }))
	if _, err := store.Load(); !errors.Is(err, ErrDamaged) {
		t.Errorf("loading gives %v", err)
	}
}

func TestASnapshotOfManyTransactionsCountsOnlyWhenWhole(t *testing.T) {
	signer := newSigner(t)
	path := filepath.Join(t.TempDir(), "journal.db")
	stateWith := func(epoch uint64, values int) *State {
		var writes []tree.Write
		for i := range values {
			writes = append(writes, tree.Write{Key: string(rune('A' + i)), Value: string(make([]byte, 256<<10))})
		}
		built, _, err := tree.New(signer.Params).Update(writes, tree.Layout{Shape: tree.Shape{Depth: 1}}, signer.Trapdoor)
		must(t, err)
		now := time.Now()
		return &State{Tree: built, Basis: signer.SignBasis(events.Basis{Stamp: events.Stamp{Term: 1, Epoch: epoch}, Issued: now, Expires: now, Root: built.Root()})}
	}
	store, err := OpenStore(path, signer.Dictionary, StoreOptions{Create: true, Unsynced: true})
	must(t, err)
	defer func() { must(t, store.Close()) }()
	expect := func(keys int) {
		t.Helper()
		state, err := store.load()
		must(t, err)
		if state.Tree.Len() != keys {
			t.Fatalf("it loads %d keys, want %d", state.Tree.Len(), keys)
		}
	}
	must(t, store.Reset(stateWith(1, 1).Snapshot(signer)))
	large := stateWith(9, 40).Snapshot(signer)
	must(t, store.Add(large))
	expect(40)

	// A crash before the last transaction leaves pieces and no header.
	must(t, store.update(func(b *bolt.Bucket) error { return b.Delete(recordKey(kindSnapshot, 9, 0)) }))
	expect(1)
	must(t, store.Add(large))
	must(t, store.trim(1))
	expect(40)
}
