package events

import (
	"bytes"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/vouch/vouch/accumulator/tree"
)

func same(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func refused(t *testing.T, err error, mention string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), mention) {
		t.Errorf("got %v, want an error that mentions %q", err, mention)
	}
}

func payloadOf(sealed []byte) []byte {
	payload, _, err := unwrap(sealed)
	if err != nil {
		panic(err)
	}
	return payload
}

// A format is a valid sample of some msgpack, and its decoder.
type format struct {
	sample []byte
	decode func([]byte) error
}

// formats has each sealed message twice: as it is sent, and as a payload that
// is signed whatever it holds.
func formats() map[string]format {
	s := plain()
	all := map[string]format{
		"query": {sampleQuery().Encode(), func(b []byte) error { return failure(ParseQuery(b)) }},
		"reply": {sampleReply().Encode(), func(b []byte) error { return failure(ParseReply(b)) }},
		"write": {must(sampleWrite().Encode()), func(b []byte) error { return failure(ParseWrite(b)) }},
		"body": {sampleBody().Encode(0), func(b []byte) error {
			_, _, err := ApplyBody(tree.New(s.Params), b)
			return err
		}},
		"write-part": {s.SealWritePart(sampleWritePart(), writerKey), func(b []byte) error { return failure(s.OpenWritePart(b)) }},
		"ack":        {s.SealAck(sampleAck()), func(b []byte) error { return failure(s.OpenAck(b)) }},
		"log-part":   {s.SealPart(samplePart()), func(b []byte) error { return failure(s.OpenPart(b)) }},
	}
	for purpose, key := range map[string]*SigningKey{"write-part": writerKey, "ack": publisherKey, "log-part": publisherKey} {
		f := all[purpose]
		all[purpose+" payload"] = format{payloadOf(f.sample), func(b []byte) error { return f.decode(s.seal(key, purpose, b)) }}
	}
	return all
}

func TestMessagesSurviveARoundTrip(t *testing.T) {
	s := plain()
	for _, q := range []*Query{sampleQuery(), {Health: true}, must(s.NewVerifier().ReadRange("a", "\xff")).Next()} {
		same(t, must(ParseQuery(q.Encode())), q)
	}
	for _, r := range []*Reply{sampleReply(), {Status: Invalid, Mirror: "m", Reason: "why", Answer: []byte{}}} {
		same(t, must(ParseReply(r.Encode())), r)
	}
	for _, w := range []*Write{sampleWrite(), {}} {
		same(t, must(ParseWrite(must(w.Encode()))), w)
	}
	same(t, must(s.OpenWritePart(s.SealWritePart(sampleWritePart(), writerKey))), sampleWritePart())
	same(t, must(s.OpenAck(s.SealAck(sampleAck()))), sampleAck())
	same(t, must(s.OpenPart(s.SealPart(samplePart()))), samplePart())
	same(t, must(s.OpenBasis(quoted().basis.Bytes())), quoted().basis)
}

func TestNilValueIsAnEmptyValueNotADelete(t *testing.T) {
	w := &Write{Changes: []Change{{Key: "a"}}, Require: []Condition{{Key: "a"}}}
	if got := must(ParseWrite(must(w.Encode()))); got.Changes[0].Delete || got.Require[0].Absent {
		t.Errorf("got %+v", got)
	}
}

func TestAnyMsgpackLibraryReadsOurMessages(t *testing.T) {
	var got []any
	if err := msgpack.Unmarshal((&Reply{Status: Gone, Mirror: "m1", Reason: "r", Answer: []byte{7}}).Encode(), &got); err != nil {
		t.Fatal(err)
	}
	same(t, got, []any{int8(1), int8(3), []byte("m1"), []byte("r"), []byte{7}})
}

func TestTruncatedAndTrailingBytesAreRefused(t *testing.T) {
	for name, f := range formats() {
		if err := f.decode(f.sample); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		for n := range f.sample {
			if f.decode(f.sample[:n]) == nil {
				t.Errorf("%s: its first %d bytes pass", name, n)
			}
		}
		for _, extra := range []byte{0, 0xc0} {
			if f.decode(append(bytes.Clone(f.sample), extra)) == nil {
				t.Errorf("%s: a trailing %#x passes", name, extra)
			}
		}
	}
}

func TestHugeClaimedLengthsAllocateNothing(t *testing.T) {
	for name, f := range formats() {
		var before, after runtime.MemStats
		tries := min(len(f.sample), 300)
		runtime.ReadMemStats(&before)
		for n := range tries {
			for _, code := range []byte{0xc6, 0xdb, 0xdd, 0xdf} { // bin, str, array and map, with 32-bit lengths
				if f.decode(slices.Concat(f.sample[:n], []byte{code, 0x7f, 0xff, 0xff, 0xff, 0xc1})) == nil && n < len(f.sample)-6 {
					t.Errorf("%s: a claim at byte %d passes", name, n)
				}
			}
		}
		runtime.ReadMemStats(&after)
		if each := (after.TotalAlloc - before.TotalAlloc) / uint64(4*tries); each > 8<<10 {
			t.Errorf("%s: a claim costs %d bytes", name, each)
		}
	}
}

func TestOtherMsgpackTypesAreRefused(t *testing.T) {
	reply := func(fields ...any) error { return failure(ParseReply(must(msgpack.Marshal(fields)))) }
	name, none := []byte("m"), []byte{}
	if err := reply(1, uint64(0), name, none, none); err != nil {
		t.Errorf("a wide integer: %v", err)
	}
	for what, err := range map[string]error{
		"str for bin":          reply(1, 0, "m", none, none),
		"nil for bin":          reply(1, 0, name, nil, none),
		"nil for an integer":   reply(1, nil, name, none, none),
		"negative integer":     reply(1, -1, name, none, none),
		"float":                reply(1, 0.0, name, none, none),
		"overflowing integer":  reply(1, 256, name, none, none),
		"unknown status":       reply(1, 5, name, none, none),
		"short array":          reply(1, 0, name, none),
		"long array":           reply(1, 0, name, none, none, none),
		"name with an escape":  reply(1, 0, []byte("\x1b[2J"), none, none),
		"deeply nested arrays": failure(ParseReply(bytes.Repeat([]byte{0x91}, 1<<20))),
	} {
		if err == nil {
			t.Errorf("%s passes", what)
		}
	}
	refused(t, reply(2, "a future format"), "version is 2")
}

func TestEachChangedByteOfASealedMessageIsRefused(t *testing.T) {
	all := formats()
	for _, name := range []string{"write-part", "ack", "log-part"} {
		f := all[name]
		for i := range f.sample {
			for _, mask := range []byte{1, 0x80, 0xff} {
				if f.decode(flipped(f.sample, i, mask)) == nil {
					t.Errorf("%s: byte %d xor %#x passes", name, i, mask)
				}
			}
		}
	}
}

func TestEachChangedByteOfAReplyIsRefusedOrHarmless(t *testing.T) {
	s := quoted()
	verifier := s.NewVerifier()
	for _, q := range []question{keys("AAPL"), keys("NOSUCH"), span("BRK", "BRL")} {
		reading := must(q.begin(verifier))
		want := must(reading.Check(s.answer(q)))
		message := (&Reply{Mirror: "m1", Answer: want.Answer}).Encode()
		for i := range message {
			reply, err := ParseReply(flipped(message, i, 1<<(i%8)))
			if err != nil {
				continue
			}
			if got, err := reading.Check(reply.Answer); err == nil && !reflect.DeepEqual(got, want) {
				t.Errorf("%+v: byte %d gives %+v", q, i, got)
			}
		}
	}
}

func TestSignatureIsGoodForOnePurposeInOneDictionary(t *testing.T) {
	s, all := plain(), formats()
	part := sampleWritePart()
	part.Writer = publisherKey.Public()
	basis, body := quoted().basis.Bytes(), []byte("body")
	hash := s.BodyHash(body)
	sealed := func(payload []byte, decode func([]byte) error) func(*Signer, string) error {
		return func(by *Signer, purpose string) error { return decode(by.seal(publisherKey, purpose, payload)) }
	}
	uses := map[string]func(by *Signer, purpose string) error{
		"write-part": sealed(payloadOf(s.SealWritePart(part, publisherKey)), all["write-part"].decode),
		"ack":        sealed(all["ack payload"].sample, all["ack"].decode),
		"log-part":   sealed(all["log-part payload"].sample, all["log-part"].decode),
		"basis": func(by *Signer, purpose string) error {
			return failure(s.OpenBasis(slices.Concat(basis[:basisFields], by.sign(publisherKey.private(), purpose, basis[:basisFields]))))
		},
		"manifest": func(by *Signer, purpose string) error {
			return failure(s.OpenRecord(true, body, slices.Concat(basis, by.sign(publisherKey.private(), purpose, hash[:], basis))))
		},
	}
	for use, try := range uses {
		for purpose := range uses {
			if err := try(s, purpose); (err == nil) != (purpose == use) {
				t.Errorf("signed as %s, used as %s: %v", purpose, use, err)
			}
		}
		if try(other(), use) == nil {
			t.Errorf("another dictionary's %s passes", use)
		}
	}
}

func TestWriterCannotSignForAnother(t *testing.T) {
	s := plain()
	if part, err := s.OpenWritePart(s.SealWritePart(sampleWritePart(), publisherKey)); err == nil || part != nil {
		t.Errorf("got %v, %v", part, err)
	}
	refused(t, failure(s.OpenAck(s.seal(writerKey, "ack", payloadOf(s.SealAck(sampleAck()))))), "signature")
}

func TestChunkSizeLeavesRoomForFramingAndAHeader(t *testing.T) {
	const header = 256 // an expected sequence and a message id take half of that
	s, far := plain(), time.UnixMilli(maxNumber)
	for _, limit := range []int{1024, 64 << 10, 512 << 10, 1 << 20, 64 << 20} {
		chunk := make([]byte, ChunkSize(int64(limit)))
		log := s.SealPart(&Part{true, Stamp{maxNumber, maxNumber}, math.MaxInt32, maxNumber, chunk, sampleSnapshot().Seal})
		write := s.SealWritePart(&WritePart{WriteHeader{Sequence: maxNumber, Created: far, Deadline: far, Size: MaxWrite}, MaxWrite / 2, chunk, new([32]byte)}, writerKey)
		if size := max(len(log), len(write)); size+header > limit {
			t.Errorf("a message has %d bytes under a limit of %d", size, limit)
		}
	}
	same(t, []int{ChunkSize(0), ChunkSize(1 << 20)}, []int{1, 512 << 10})
}

func TestReplyOverheadBoundsAReply(t *testing.T) {
	const proofSize = 1 << 17
	reply := &Reply{Mirror: strings.Repeat("m", maxName), Answer: make([]byte, BasisSize+proofSize)}
	if added := len(reply.Encode()) - proofSize; added > ReplyOverhead {
		t.Errorf("a reply adds %d bytes", added)
	}
}
