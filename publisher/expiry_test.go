package publisher

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func putFor(key, value string, ttl time.Duration) events.Change {
	return events.Change{Key: key, Value: []byte(value), TTL: ttl}
}

// reloadHead replaces the head by what its snapshot gives, as after a restart or a resync.
func (f *fixture) reloadHead() {
	must(f.t, f.journal.Reset(f.head.Snapshot(f.signer)))
	var err error
	f.head, err = f.journal.Load()
	must(f.t, err)
}

func (f *fixture) has(key string) bool {
	_, present := f.head.Tree.Get(f.signer.Params.Position(key))
	return present
}

func TestAKeyIsDeletedAtItsDeadlineAndNoSooner(t *testing.T) {
	f := newFixture(t, InitConfig{})
	due := f.time.Add(time.Minute)
	f.write(putFor("a", "1", time.Minute), put("b", "2"))
	f.time = due.Add(-time.Millisecond)
	if b := f.commit(); b.expired != 0 || !f.has("a") {
		t.Fatal("the key expired early")
	}
	f.time = due
	b := f.commit()
	if b.expired != 1 || f.has("a") || !f.has("b") || f.head.Deadlines().Len() != 0 {
		t.Fatalf("%d keys expired, and %d deadlines are left", b.expired, f.head.Deadlines().Len())
	}
	if len(b.changes) != 1 || b.changes[0].After.Present {
		t.Errorf("watchers are told %+v", b.changes)
	}
}

func TestRenewingAnUnchangedValueMovesOnlyItsDeadline(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.write(putFor("a", "1", time.Minute))
	root := f.head.Basis.Root
	want := f.time.Add(time.Hour).UnixMilli()
	f.commit(f.request(f.writer, events.Write{Changes: []events.Change{putFor("a", "1", time.Hour)}, KeepUnchanged: true}))
	if got := f.head.Deadlines().Get("a"); got != want || f.head.Basis.Root != root {
		t.Errorf("the deadline is %d, want %d; the root is the same: %v", got, want, f.head.Basis.Root == root)
	}
}

func TestWritesFindADueKeyAbsentBeforeAnySweep(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.write(putFor("lock", "mine", time.Second), putFor("other", "x", time.Second))
	renew := f.request(f.writer, events.Write{Require: []events.Condition{{Key: "lock", Value: []byte("mine")}}})
	take := f.request(f.writer, events.Write{
		Require: []events.Condition{{Key: "lock", Absent: true}},
		Changes: []events.Change{put("lock", "yours")},
		Replace: true,
	})
	senders := f.commit(renew, take).body.Senders
	if senders[0].Outcome.Status != events.Conflict || senders[1].Outcome != (events.Outcome{Added: 1}) {
		t.Errorf("the outcomes are %+v and %+v", senders[0].Outcome, senders[1].Outcome)
	}
	if !f.has("lock") || f.has("other") {
		t.Error("the wrong key is left")
	}
}

func TestManyKeysDueAtOnceAreSpreadOverEpochs(t *testing.T) {
	f := newFixture(t, InitConfig{})
	var changes []events.Change
	for i := range expiriesPerSweep*2 + 100 {
		changes = append(changes, putFor(fmt.Sprint("key", i), "", time.Second))
	}
	f.write(changes...)
	sweep := f.commit()
	withWrites := f.commit(f.request(f.writer, events.Write{Changes: []events.Change{put("a", ""), put("b", "")}}))
	last := f.commit()
	if sweep.expired != expiriesPerSweep || withWrites.expired != expiriesPerSweep+2 || last.expired != 98 || f.head.Tree.Len() != 2 {
		t.Errorf("the epochs expired %d, %d and %d keys, and left %d", sweep.expired, withWrites.expired, last.expired, f.head.Tree.Len())
	}
}

func TestABatchSoonAfterAnotherExpiresFewKeys(t *testing.T) {
	for pause, want := range map[time.Duration]int{0: 8, sweepPause / 10: 107, sweepPause: 1007, time.Hour: 1007} {
		if got := expiryLimit(7, pause); got != want {
			t.Errorf("after %v, a batch of 7 keys may expire %d, want %d", pause, got, want)
		}
	}
}

func TestASweepWaitsForTheSoonestDeadlineAndForAPause(t *testing.T) {
	f := newFixture(t, InitConfig{})
	if _, ok := untilSweep(f.head, f.time); ok {
		t.Error("a sweep is due without deadlines")
	}
	for _, c := range []struct{ ttl, elapsed, want time.Duration }{
		{time.Minute, time.Second, 59 * time.Second},
		{time.Minute, time.Hour, 0},
		{time.Millisecond, 2 * time.Millisecond, sweepPause - 2*time.Millisecond},
	} {
		f.write(putFor("a", "", 24*time.Hour), putFor("b", "", c.ttl))
		if got, ok := untilSweep(f.head, f.head.Basis.Issued.Add(c.elapsed)); !ok || got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestTheLogKeepsItsFirstFormatUntilATTLIsStored(t *testing.T) {
	f := newFixture(t, InitConfig{})
	formats := func(b *batch) [2]byte { return [2]byte{b.encoded[1], f.head.Snapshot(nil).Body[1]} }
	refused := events.Write{Changes: []events.Change{putFor("a", "1", time.Second)}, Require: []events.Condition{{Key: "a"}}}
	b := f.commit(f.request(f.writer, refused), f.request(f.admin(), events.Write{ListWriters: true}))
	if got := formats(b); got != [2]byte{1, 1} {
		t.Errorf("after a conflict and a listing, the epoch and the snapshot have formats %v", got)
	}
	b = f.commit(f.request(f.writer, events.Write{Changes: refused.Changes}))
	if got := formats(b); got != [2]byte{2, 2} {
		t.Errorf("after a TTL they have formats %v", got)
	}
	f.commit()
	f.reloadHead()
	if f.head.Deadlines().Len() != 0 || f.head.Snapshot(nil).Body[1] != 2 {
		t.Error("the snapshot went back to the first format once the key had expired")
	}
}

func TestRandomWritesAndExpiriesMatchAPlainMap(t *testing.T) {
	for _, order := range []string{"plain", "hashed"} {
		f := newFixture(t, InitConfig{KeyOrder: order})
		random := rand.New(rand.NewPCG(1, 2))
		model := map[string]int64{} // each present key's deadline
		for epoch := range 80 {
			maps.DeleteFunc(model, func(_ string, due int64) bool { return due != 0 && due <= f.time.UnixMilli() })
			var requests []*request
			for range random.IntN(3) {
				w := randomWrite(random)
				applyToModel(model, w, f.time)
				requests = append(requests, f.request(f.writer, w))
			}
			f.commit(requests...)
			if random.IntN(8) == 0 {
				f.reloadHead()
			}
			withDeadline := 0
			for key, due := range model {
				if got := f.head.Deadlines().Get(f.signer.Params.Position(key)); got != due || !f.has(key) {
					t.Fatalf("%s order, epoch %d: %s is due at %d, want %d; present: %v", order, epoch, key, got, due, f.has(key))
				}
				if due != 0 {
					withDeadline++
				}
			}
			if f.head.Tree.Len() != len(model) || f.head.Deadlines().Len() != withDeadline {
				t.Fatalf("%s order, epoch %d: %d keys and %d deadlines, want %v", order, epoch, f.head.Tree.Len(), f.head.Deadlines().Len(), model)
			}
		}
	}
}

func randomWrite(random *rand.Rand) events.Write {
	w := events.Write{Replace: random.IntN(12) == 0, KeepUnchanged: random.IntN(2) == 0}
	for range random.IntN(5) {
		c := putFor(fmt.Sprint("key", random.IntN(8)), fmt.Sprint(random.IntN(2)), time.Duration(random.IntN(5))*time.Second)
		if random.IntN(5) == 0 {
			c = remove(c.Key)
		}
		w.Changes = append(w.Changes, c)
	}
	return w
}

func applyToModel(model map[string]int64, w events.Write, now time.Time) {
	if w.Replace {
		clear(model)
	}
	for _, c := range w.Changes {
		switch {
		case c.Delete:
			delete(model, c.Key)
		case c.TTL == 0:
			model[c.Key] = 0
		default:
			model[c.Key] = now.Add(c.TTL).UnixMilli()
		}
	}
}

func TestLeftOutWritesKeepTheirDeadlinesAndLeaveOutExpiries(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.write(putFor("expires", "1", time.Second))
	base := f.head
	due := f.time.Add(time.Hour).Truncate(time.Millisecond)
	f.write(putFor("lease", "2", time.Hour))
	changes := changesSince(f.signer.Dictionary, base, f.head).Changes
	if len(changes) != 1 || string(changes[0].Key) != "lease" {
		t.Fatalf("the changes are %+v", changes)
	}
	if c := changes[0].changeAt(due.Add(-time.Minute)); c.TTL != time.Minute || string(c.Value) != "2" {
		t.Errorf("a minute before its deadline it is restored as %+v", c)
	}
	if c := changes[0].changeAt(due); !c.Delete || c.TTL != 0 {
		t.Errorf("at its deadline it is restored as %+v", c)
	}
}
