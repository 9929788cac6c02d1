package eventlog

import (
	"bytes"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	bolt "go.etcd.io/bbolt"
)

func TestChangeSignaturesGoOnTheLastPartAlone(t *testing.T) {
	step := newHistory(t, newSigner(t), 1)[1]
	step.epoch.Changes = bytes.Repeat([]byte{0xff}, maxChangesSize)
	if header := headerFor(step.epoch, step.epoch.Part(0, 1)); header != nil {
		t.Errorf("the first part has the header %v", header)
	}
	if got := changesFromHeader(headerFor(step.epoch, step.part())); !bytes.Equal(got, step.epoch.Changes) {
		t.Errorf("the last part carries %x", got)
	}
	for _, bad := range []string{"", "not base64", strings.Repeat("AAAA", maxChangesSize/3+1)} {
		if got := changesFromHeader(nats.Header{changesHeader: {bad}}); got != nil {
			t.Errorf("%.20q gives %x", bad, got)
		}
	}
}

func TestStoredChangeSignaturesBelongToOneEpochAndAreTrimmedWithIt(t *testing.T) {
	history := newHistory(t, newSigner(t), 2)
	history[1].epoch.Changes = []byte("first")
	history[2].epoch.Changes = []byte("second")
	store := newJournal(t, history)
	expectChanges := func(epoch uint64, want string) {
		t.Helper()
		r, err := store.record(kindEpoch, epoch)
		must(t, err)
		if string(r.Changes) != want {
			t.Errorf("epoch %d has %q, want %q", epoch, r.Changes, want)
		}
	}
	expectChanges(1, "first")

	// An earlier release replaces an epoch, and leaves the signatures.
	must(t, store.Add(history[1].put(t, "other", "value").epoch))
	must(t, store.update(func(b *bolt.Bucket) error { return putChanges(b, history[2].epoch) }))
	expectChanges(2, "")

	must(t, store.Add(history[1].snapshot()))
	must(t, store.trim(1))
	expectRecords(t, store, kindChanges, 2)
}
