package events

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
)

func TestWriteLimitsAreExactAtBothEnds(t *testing.T) {
	text := func(n int) string { return strings.Repeat("x", n) }
	for _, c := range []struct {
		name, mention string
		within, past  int
		write         func(n int) Write
	}{
		{"shortest key", "1 to 1,024", 1, 0, func(n int) Write { return Write{Changes: []Change{{Key: text(n)}}} }},
		{"longest key", "1,024", 1024, 1025, func(n int) Write { return Write{Changes: []Change{{Key: text(n), Delete: true}}} }},
		{"value", "256 KiB", 256 << 10, 256<<10 + 1, func(n int) Write { return Write{Changes: []Change{{Key: "k", Value: make([]byte, n)}}} }},
		{"required key", "1,024", 1024, 1025, func(n int) Write { return Write{Require: []Condition{{Key: text(n)}}} }},
		{"required value", "256 KiB", 256 << 10, 256<<10 + 1, func(n int) Write { return Write{Require: []Condition{{Key: "k", Value: make([]byte, n)}}} }},
		{"prefix", "1,024", 1024, 1025, func(n int) Write { return Write{Prefix: text(n)} }},
		{"writer's name", "1 to 32", 32, 33, func(n int) Write { return Write{Writers: []Writer{{Name: text(n)}}} }},
		{"removed writer's name", "1 to 32", 0, 33, func(n int) Write { return Write{Writers: []Writer{{Name: text(n), Removed: true}}} }},
	} {
		t.Run(c.name, func(t *testing.T) {
			within, past := c.write(c.within), c.write(c.past)
			if err := failure(ParseWrite(must(within.Encode()))); err != nil {
				t.Error(err)
			}
			refused(t, failure(past.Encode()), c.mention)
			refused(t, failure(ParseWrite(past.encode(0))), "malformed")
		})
	}
}

func TestWriteHasAtMost512MiB(t *testing.T) {
	change := Change{Key: "k", Value: make([]byte, proof.MaxValue)}
	w := &Write{Changes: slices.Repeat([]Change{change}, MaxWrite/proof.MaxValue)}
	refused(t, failure(w.Encode()), "512 MiB")
	if testing.Short() {
		t.Skip("the exact limit takes half a gigabyte of memory")
	}
	const perChange, perWrite = 1 + 3 + 5, 11
	last := &w.Changes[len(w.Changes)-1]
	last.Value = last.Value[:proof.MaxValue-perChange*len(w.Changes)-perWrite]
	body := must(w.Encode())
	if len(body) != MaxWrite || cap(body) > MaxWrite+1<<20 {
		t.Errorf("the body has %d bytes, in a buffer of %d", len(body), cap(body))
	}
	same(t, len(must(ParseWrite(body)).Changes), len(w.Changes))
	runtime.GC() // so that the next body takes this one's place
	last.Value = last.Value[:len(last.Value)+1]
	refused(t, failure(w.Encode()), "512 MiB")
}

func TestWritePartLiesWithinItsWrite(t *testing.T) {
	for _, c := range []struct {
		size, offset, chunk int
		ok                  bool
	}{{MaxWrite, MaxWrite - 4, 4, true}, {MaxWrite + 1, 0, 4, false}, {10, 7, 4, false}, {10, 11, 0, false}, {10, -1, 1, false}} {
		p := sampleWritePart()
		p.Size, p.Offset, p.Chunk = c.size, c.offset, make([]byte, c.chunk)
		if err := failure(plain().OpenWritePart(plain().SealWritePart(p, writerKey))); (err == nil) != c.ok {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestWriteHashIsTheSameAtBothEnds(t *testing.T) {
	s := plain()
	for _, when := range []time.Time{{}, issued.Add(time.Microsecond), time.UnixMilli(1 << 60)} {
		sent := sampleWritePart()
		sent.Created, sent.Deadline = when, when
		got := must(s.OpenWritePart(s.SealWritePart(sent, writerKey)))
		same(t, s.WriteHash(&got.WriteHeader), s.WriteHash(&sent.WriteHeader))
	}
}

func TestWriteHashCoversTheWholeHeader(t *testing.T) {
	hashes := map[[32]byte]bool{}
	for i, edit := range []func(*WriteHeader){
		func(*WriteHeader) {},
		func(h *WriteHeader) { h.Writer[0]++ },
		func(h *WriteHeader) { h.ID[0]++ },
		func(h *WriteHeader) { h.Sequence++ },
		func(h *WriteHeader) { h.Created = h.Created.Add(time.Millisecond) },
		func(h *WriteHeader) { h.Deadline = h.Deadline.Add(time.Millisecond) },
		func(h *WriteHeader) { h.Size++ },
		func(h *WriteHeader) { h.BodyHash[0]++ },
	} {
		h := sampleWritePart().WriteHeader
		edit(&h)
		hashes[plain().WriteHash(&h)] = true
		if len(hashes) != i+1 {
			t.Fatalf("edit %d leaves the hash as it was", i)
		}
	}
}

func TestQueryLimitsAreExact(t *testing.T) {
	for extra := range 2 {
		long := strings.Repeat("k", proof.MaxKey+extra)
		for i, q := range []proof.Question{{Keys: slices.Repeat([]string{"k"}, proof.MaxKeys+extra)}, {Keys: []string{long}}, {From: long}, {To: long}} {
			if err := failure(ParseQuery((&Query{Question: q}).Encode())); (err == nil) != (extra == 0) {
				t.Errorf("question %d, %d past the limit: %v", i, extra, err)
			}
		}
		q := &Query{Least: Stamp{Epoch: maxNumber + uint64(extra)}}
		if err := failure(ParseQuery(q.Encode())); (err == nil) != (extra == 0) {
			t.Errorf("epoch %d: %v", q.Least.Epoch, err)
		}
	}
}

func TestReadingRefusesWhatCannotBeAsked(t *testing.T) {
	v, long := plain().NewVerifier(), strings.Repeat("k", proof.MaxKey+1)
	refused(t, failure(v.ReadKeys(nil)), "no key")
	refused(t, failure(v.ReadKeys([]string{""})), "1 to 1,024")
	refused(t, failure(hashed().NewVerifier().ReadKeys([]string{long})), "1,024")
	refused(t, failure(v.ReadRange("", long)), "1,024")
	refused(t, failure(hashed().NewVerifier().ReadRange("", "")), "hashes")
}

func TestWaitsAndReasonsAreCutToTheirLimits(t *testing.T) {
	same(t, must(ParseQuery((&Query{Wait: time.Hour}).Encode())).Wait, MaxWait)
	same(t, must(ParseQuery((&Query{Wait: -time.Hour}).Encode())).Wait, time.Duration(0))
	long := strings.Repeat("r", maxReason+1)
	same(t, must(ParseReply((&Reply{Mirror: "m", Reason: long}).Encode())).Reason, long[:maxReason])
	same(t, must(plain().OpenAck(plain().SealAck(&Ack{Outcome: Outcome{Reason: long}}))).Reason, long[:maxReason])
}

func TestNamesAreShortAndSafeInSubjects(t *testing.T) {
	for _, name := range []string{"a", "Az09_-", strings.Repeat("n", 32)} {
		same(t, CheckName(name), nil)
	}
	for _, name := range []string{"", strings.Repeat("n", 33), "a.b", "*", ">", "a b", "a\n", "é"} {
		refused(t, CheckName(name), "1 to 32")
	}
	same(t, []string{plain().Stream(), plain().Subject(SubjectEpoch)}, []string{"VOUCH_main", "vouch.main.log.epoch"})
}
