package eventlog

import (
	"bytes"
	"path/filepath"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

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

// Anyone can replay signed parts, in any order and as cut on any occasion.
func FuzzReplayedPartsGiveOnlyTrueRecords(f *testing.F) {
	signer := newSigner(f)
	var records []*events.Record
	for epoch := range uint64(8) {
		body := make([]byte, 40)
		for i := range body {
			body[i] = byte(i) + byte(epoch)<<6
		}
		records = append(records, signer.SignEpoch(new(events.Basis), events.Basis{Stamp: events.Stamp{Term: 1, Epoch: epoch}, Issued: time.UnixMilli(1), Expires: time.UnixMilli(2)}, body))
	}
	f.Add([]byte{0, 0, 20, 0, 10, 20, 0, 30, 20})
	f.Add([]byte{0, 0, 5, 1, 0, 5, 2, 0, 5, 3, 0, 5, 4, 0, 5, 0, 5, 39, 4, 5, 39})
	f.Fuzz(func(t *testing.T, script []byte) {
		a := assembler{dictionary: signer.Dictionary}
		// The newest record arrives in order among the replays, and must get through.
		newest, done := records[7], false
		for offset := 0; offset < 40; offset += 10 {
			for n := len(script) / 6; n >= 0 && len(script) >= 3; n, script = n-1, script[3:] {
				r := records[script[0]%7]
				if got := a.add(r.Part(int(script[1]%40), 1+int(script[2]%40))); got != nil && !bytes.Equal(got.Body, r.Body) {
					t.Fatalf("epoch %d came out as %x", r.Basis.Epoch, got.Body)
				}
				if len(a.drafts) > maxDrafts {
					t.Fatalf("%d drafts are held", len(a.drafts))
				}
			}
			got := a.add(newest.Part(offset, 10))
			done = got != nil && bytes.Equal(got.Body, newest.Body)
		}
		if !done {
			t.Fatal("replays kept the newest record from being assembled")
		}
	})
}

func TestASnapshotOfManyTransactionsCountsOnlyWhenWhole(t *testing.T) {
	signer, path := newSigner(t), filepath.Join(t.TempDir(), "journal.db")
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
		state, err := store.Load()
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
