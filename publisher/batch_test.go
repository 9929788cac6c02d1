package publisher

import (
	"maps"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func (f *fixture) entries() map[string]string {
	entries := map[string]string{}
	for key := range f.head.Tree.Keys("") {
		if value, present := f.head.Tree.Get(key); present {
			entries[key] = value
		}
	}
	return entries
}

func TestEachWriteOfABatchSeesThoseBeforeIt(t *testing.T) {
	changes := func(c ...events.Change) events.Write { return events.Write{Changes: c} }
	requiring := func(c events.Condition) events.Write {
		return events.Write{Require: []events.Condition{c}, Changes: []events.Change{put("c", "3")}}
	}
	conflict := events.Outcome{Status: events.Conflict}
	for _, c := range []struct {
		name     string
		writes   []events.Write
		outcomes []events.Outcome
		entries  map[string]string // which begin as a=1 and b/1=2
		updates  int
	}{
		{
			"repeats of a key are merged",
			[]events.Write{changes(put("a", "x"), put("c", "y")), changes(put("a", "x"), remove("c"), remove("d"))},
			[]events.Outcome{{Added: 1, Changed: 1}, {Unchanged: 1, Removed: 1}},
			map[string]string{"a": "x", "b/1": "2"}, 2,
		},
		{
			"a condition on a value",
			[]events.Write{changes(put("a", "x")), requiring(events.Condition{Key: "a", Value: []byte("1")}), requiring(events.Condition{Key: "a", Value: []byte("x")})},
			[]events.Outcome{{Changed: 1}, conflict, {Added: 1}},
			map[string]string{"a": "x", "b/1": "2", "c": "3"}, 2,
		},
		{
			"an absent key does not hold the empty value",
			[]events.Write{requiring(events.Condition{Key: "c"}), requiring(events.Condition{Key: "c", Absent: true}), requiring(events.Condition{Key: "c", Absent: true})},
			[]events.Outcome{conflict, {Added: 1}, conflict},
			map[string]string{"a": "1", "b/1": "2", "c": "3"}, 1,
		},
		{
			"replacing removes stored and pending keys under the prefix",
			[]events.Write{changes(put("b/2", "x"), put("c", "y")), {Replace: true, Prefix: "b/", Changes: []events.Change{put("b/3", "z")}}},
			[]events.Outcome{{Added: 2}, {Added: 1, Removed: 2}},
			map[string]string{"a": "1", "b/3": "z", "c": "y"}, 4,
		},
		{
			"an unchanged key can be left alone",
			[]events.Write{{KeepUnchanged: true, Changes: []events.Change{put("a", "1")}}},
			[]events.Outcome{{Unchanged: 1}},
			map[string]string{"a": "1", "b/1": "2"}, 0,
		},
		{
			"a listed writer cannot change the writers",
			[]events.Write{{Writers: []events.Writer{{Name: "other"}}, Changes: []events.Change{put("c", "3")}}},
			[]events.Outcome{{Status: events.Refused}},
			map[string]string{"a": "1", "b/1": "2"}, 0,
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := newFixture(t, InitConfig{})
			f.write(put("a", "1"), put("b/1", "2"))
			var requests []*request
			for _, w := range c.writes {
				requests = append(requests, f.request(f.writer, w))
			}
			b := f.commit(requests...)
			for i, want := range c.outcomes {
				got := b.body.Senders[i].Outcome
				got.Reason = ""
				if got != want {
					t.Errorf("write %d has the outcome %+v, want %+v", i, got, want)
				}
			}
			if got := f.entries(); !maps.Equal(got, c.entries) || b.updates != c.updates {
				t.Errorf("%d updates leave %v, want %d and %v", b.updates, got, c.updates, c.entries)
			}
		})
	}
}

func TestAChangeOfWritersAppliesWithinItsBatch(t *testing.T) {
	f := newFixture(t, InitConfig{})
	added := events.PublicKey{1}
	write := events.Write{Changes: []events.Change{put("a", "1")}}
	madeEarlier := f.request(added, write)
	madeEarlier.Created = f.time.Add(-time.Millisecond)
	b := f.commit(
		f.request(added, write),
		f.request(f.admin(), events.Write{Writers: []events.Writer{{Key: added, Name: "added"}, {Key: f.writer, Removed: true}}}),
		f.request(added, write),
		madeEarlier,
		f.request(f.writer, write),
	)
	for i, want := range []events.WriteStatus{events.Refused, events.Stored, events.Stored, events.Refused, events.Refused} {
		if got := b.body.Senders[i].Outcome; got.Status != want {
			t.Errorf("write %d has the outcome %+v, want %v", i, got, want)
		}
	}

	before, _ := f.head.Writer(added)
	f.commit(f.request(f.admin(), events.Write{Writers: []events.Writer{{Key: added, Name: "renamed"}}}))
	if after, _ := f.head.Writer(added); !after.Since.Equal(before.Since) {
		t.Errorf("listing the key again moved its time from %v to %v", before.Since, after.Since)
	}
}

func TestAWriteThatMakesNoSenseChangesNothing(t *testing.T) {
	f := newFixture(t, InitConfig{KeyOrder: "hashed"})
	changes := []events.Change{put("a", "1")}
	altered := f.request(f.writer, events.Write{Changes: changes})
	altered.BodyHash[0]++
	b := f.commit(altered, f.request(f.writer, events.Write{Replace: true, Prefix: "a", Changes: changes}))
	for i, last := range b.body.Senders {
		if last.Outcome.Status != events.Malformed || b.updates != 0 {
			t.Errorf("write %d has the outcome %+v, and the batch has %d updates", i, last.Outcome, b.updates)
		}
	}
}

func TestTheLogKeepsASendersLatestDeadline(t *testing.T) {
	f := newFixture(t, InitConfig{})
	first := f.request(f.writer, events.Write{})
	f.commit(first)
	second := f.request(f.writer, events.Write{})
	second.Sender = first.Sender
	second.Deadline = first.Deadline.Add(-time.Second)
	f.commit(second)
	if last, _ := f.head.LastWrite(first.Sender); last.Hash != second.hash || !last.Deadline.Equal(first.Deadline) {
		t.Errorf("the log remembers %+v, want the second write with the deadline %v", last, first.Deadline)
	}
}

func TestARefusedBatchLogsItsRefusalsAndChangesNothing(t *testing.T) {
	f := newFixture(t, InitConfig{})
	r := f.request(f.writer, events.Write{Changes: []events.Change{put("a", "1")}})
	b := buildBatch(f.signer, f.layout, f.head, []*request{r}, f.time).refuseAll(f.head, "no room")
	after, body, err := events.ApplyBody(f.head.Tree, b.encoded)
	must(t, err)
	want := events.Outcome{Status: events.Refused, Reason: "no room"}
	if after.Len() != 0 || len(b.requests) != 1 || len(body.Senders) != 1 || body.Senders[0].Outcome != want {
		t.Errorf("the epoch has %d keys and the outcomes %+v", after.Len(), body.Senders)
	}
}

// follower returns the next write of r's sender, which must come after r.
func (f *fixture) follower(r *request, w events.Write) *request {
	next := f.request(r.Writer, w)
	next.Sender = r.Sender
	next.Sequence = r.Sequence + 1
	next.hash = f.signer.WriteHash(&next.WriteHeader)
	next.after = &r.hash
	return next
}

func TestAWriteSentAheadIsAppliedOnlyAfterItsPredecessorIsStored(t *testing.T) {
	putting := func(key string) events.Write { return events.Write{Changes: []events.Change{put(key, "1")}} }
	for _, split := range []int{0, 1, 2, 3} {
		f := newFixture(t, InitConfig{})
		first := f.request(f.writer, putting("a"))
		second := f.follower(first, putting("b"))
		conflicting := f.follower(second, events.Write{Require: []events.Condition{{Key: "a", Absent: true}}})
		requests := []*request{first, second, conflicting, f.follower(conflicting, putting("c"))}
		f.commit(requests[:split]...)
		b := f.commit(requests[split:]...)
		last, _ := f.head.LastWrite(first.Sender)
		if last.Hash != conflicting.hash || last.Outcome.Status != events.Conflict || len(b.body.Senders) > 1 {
			t.Errorf("split at %d, the log remembers %+v", split, last)
		}
		if got := f.entries(); !maps.Equal(got, map[string]string{"a": "1", "b": "1"}) {
			t.Errorf("split at %d, the entries are %v", split, got)
		}
	}
}

// An outcome in the log for the second write would tell the sender that the first is stored.
func TestARefusedBatchLogsOnlyASendersFirstWrite(t *testing.T) {
	f := newFixture(t, InitConfig{})
	first := f.request(f.writer, events.Write{Changes: []events.Change{put("a", "1")}})
	requests := []*request{first, f.follower(first, events.Write{})}
	b := buildBatch(f.signer, f.layout, f.head, requests, f.time).refuseAll(f.head, "no room")
	if senders := b.body.Senders; len(senders) != 1 || senders[0].Hash != first.hash || senders[0].Outcome.Status != events.Refused {
		t.Errorf("the log remembers %+v", senders)
	}
}
