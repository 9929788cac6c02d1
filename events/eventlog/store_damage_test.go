package eventlog

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/vouch/vouch/events"
)

// damageableJournal returns a history and the bytes of a store with all of it but the
// last epoch. The store has two snapshots, branch pages and free pages.
func damageableJournal(t *testing.T) ([]historyStep, []byte) {
	history := newHistory(t, newSigner(t), 9)
	for _, step := range history[1:] {
		step.epoch.Changes = []byte("signatures")
	}
	store := newJournal(t, history[:6])
	must(t, store.SetTerm(1))
	must(t, store.setHome(streamHome{prefix: "$JS.hub.API", created: time.Unix(1, 0)}))
	must(t, store.Add(history[5].snapshot()))
	for _, step := range history[6:9] {
		must(t, store.Add(step.epoch))
	}
	var size int64
	must(t, store.view(func(b *bolt.Bucket) error {
		size = b.Tx().Size()
		return nil
	}))
	data, err := os.ReadFile(store.db.Path())
	must(t, err)
	return history, data[:size]
}

// checkDamagedOrUsable returns ErrDamaged if the store says so at once. Otherwise the
// store must hold a true run of the history, and go on working.
func checkDamagedOrUsable(path string, history []historyStep) (err error) {
	store, err := OpenStore(path, history[0].signer.Dictionary, StoreOptions{Unsynced: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.db.Close()) }()
	state, err := store.Load()
	if err != nil {
		return err
	}
	if late := checkUsable(store, state, history); late != nil {
		return errors.New("it loaded, but: " + late.Error())
	}
	return nil
}

func checkUsable(store *Store, state *State, history []historyStep) error {
	// As after a crash, bbolt goes back a transaction if the newer meta page is damaged.
	if state == nil || state.Basis.Epoch < 7 || !state.Basis.Equal(&history[state.Basis.Epoch].state.Basis) {
		return errors.New("the state is not one of the last two")
	}
	for _, step := range history[state.Basis.Epoch+1:] {
		if err := store.Add(step.epoch); err != nil {
			return err
		}
	}
	snapshots, err := store.list(kindSnapshot, 0)
	if err != nil {
		return err
	}
	for _, epoch := range snapshots {
		if err := checkRecord(store, history[epoch].snapshot()); err != nil {
			return err
		}
	}
	for _, step := range history[snapshots[0]+1:] {
		if err := checkRecord(store, step.epoch); err != nil {
			return err
		}
	}
	if home, err := store.home(); err != nil || home.prefix != "" && home.prefix != "$JS.hub.API" {
		return fmt.Errorf("the stream's home is %q: %w", home.prefix, err)
	}
	return store.db.View(checkPages)
}

func checkRecord(store *Store, want *events.Record) error {
	got, err := store.record(kindOf(want), want.Basis.Epoch)
	if err != nil {
		return err
	}
	held, err := store.holds(&want.Basis)
	changesTrue := got.Changes == nil || bytes.Equal(got.Changes, want.Changes)
	if !held || !bytes.Equal(got.Body, want.Body) || !bytes.Equal(got.Seal, want.Seal) || !changesTrue {
		return fmt.Errorf("record %d is altered", want.Basis.Epoch)
	}
	return err
}

func TestAFlippedBitIsEitherReportedAsDamageOrHarmless(t *testing.T) {
	history, intact := damageableJournal(t)
	path := filepath.Join(t.TempDir(), "journal.db")
	file, err := os.Create(path)
	must(t, err)
	defer func() { must(t, file.Close()) }()
	random := rand.New(rand.NewPCG(1, 2))
	oneIn := 80
	if testing.Short() {
		oneIn = 800
	}
	damaged, harmless := 0, 0
	for bit := range 8 * len(intact) {
		// Most of the structure is at the start of a page, and zeros elsewhere are mostly padding.
		isStructure := bit/8%os.Getpagesize() < 64
		isPadding := !isStructure && intact[bit/8] == 0 && random.IntN(10) > 0
		chosen := !isPadding && random.IntN(oneIn) < 1 || isStructure && random.IntN(oneIn) < 4
		if !chosen {
			continue
		}
		flipped := bytes.Clone(intact)
		flipped[bit/8] ^= 1 << (bit % 8)
		_, err := file.WriteAt(flipped, 0) // Truncating the file each time would sync it.
		must(t, err)
		switch err := checkDamagedOrUsable(path, history); {
		case err == nil:
			harmless++
		case errors.Is(err, ErrDamaged):
			damaged++
		default:
			t.Errorf("byte %d, bit %d: %v", bit/8, bit%8, err)
		}
	}
	t.Logf("of %d bytes, %d flips were reported and %d were harmless", len(intact), damaged, harmless)
	if damaged == 0 || harmless == 0 {
		t.Error("the flips missed a kind of place")
	}
}

func TestDamageBeforeASnapshotCostsOnlyTheRecordsUpToIt(t *testing.T) {
	history := newHistory(t, newSigner(t), 7)
	store := newJournal(t, history)
	for _, epoch := range []int{2, 4, 6} {
		must(t, store.Add(history[epoch].snapshot()))
	}
	must(t, store.update(func(b *bolt.Bucket) error { return b.Put(recordKey(kindEpoch, 3, 1), []byte("altered")) }))
	state, err := store.Load()
	must(t, err)
	if state.Basis.Epoch != 7 || !errors.Is(store.dropped, ErrDamaged) {
		t.Errorf("it loads epoch %d, and notes %v", state.Basis.Epoch, store.dropped)
	}
	expectRecords(t, store, kindSnapshot, 4, 6)
	expectRecords(t, store, kindEpoch, 5, 6, 7)
}

func TestAFlippedVersionIsDamageAndNotALaterFormat(t *testing.T) {
	must(t, checkVersion([]byte{storeVersion}))
	for bit := range 8 {
		if err := checkVersion([]byte{storeVersion ^ 1<<bit}); !errors.Is(err, ErrDamaged) {
			t.Errorf("bit %d gives %v", bit, err)
		}
	}
	if err := checkVersion([]byte{2}); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "later format") {
		t.Errorf("version 2 gives %v", err)
	}
}
