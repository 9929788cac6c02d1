package events

import (
	"bytes"
	"sync"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/accumulator/tree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure[T any](_ T, err error) error { return err }

// Trapdoor returns a test key, as making one takes seconds.
var Trapdoor = sync.OnceValue(func() *accumulator.Trapdoor { return testdata.Trapdoor(2048) })

var (
	publisherKey = NewSigningKey([]byte("the publisher's public test seed"))
	writerKey    = NewSigningKey([]byte("a test writer's well-known seed."))
	issued       = time.Date(2026, 12, 21, 14, 30, 0, 200e6, time.UTC)
)

const validFor = 10 * time.Second

func lazySigner(name, suite, order string, trapdoor func() *accumulator.Trapdoor) func() *Signer {
	return sync.OnceValue(func() *Signer {
		return must(NewSigner(Trust{Name: name, Representatives: suite, KeyOrder: order}, publisherKey, trapdoor()))
	})
}

var (
	plain     = lazySigner("main", "nonce", "plain", Trapdoor)
	other     = lazySigner("other", "nonce", "plain", Trapdoor) // the same keys under another name
	hashed    = lazySigner("hashed", "nonce", "hashed", Trapdoor)
	universal = lazySigner("two-universal", "two-universal", "plain", Trapdoor)
	wide      = lazySigner("3072", "nonce", "plain", func() *accumulator.Trapdoor { return testdata.Trapdoor(3072) })
)

var quotes = map[string]string{
	"AAPL": "191.24", "AMZN": "153.42", "BRK.B": "356.66", "BRK/A": "542625", "EMPTY": "", "GOOG": "140.93",
	"IBM": "163.55", "M&M": "<b>\"1,729\"</b>\n", "MMM": "109.32", "MSFT": "402.56", "NVDA": "495.22", "ab": "c",
	"binary": "\x00\xff\xfe", "bom": "\ufeffx", "\uff21": "after U+1F600 in UTF-16", "\U0001f600": "after U+FF21 in UTF-8",
	"\xff\xfe": "not UTF-8",
}

// A state is one signed epoch of a dictionary.
type state struct {
	*Signer
	tree   *tree.Tree
	prover *tree.Prover
	basis  Basis
}

func layout(shape tree.Shape) tree.Layout {
	return tree.Layout{Shape: shape, Target: func(_, _, _ int) int { return 3 }}
}

func newState(s *Signer, shape tree.Shape, content map[string]string) *state {
	var writes []tree.Write
	for key, value := range content {
		writes = append(writes, tree.Write{Key: s.Params.Position(key), Value: value, Updated: issued.UnixMilli() - 80})
	}
	first := state{Signer: s, tree: tree.New(s.Params), prover: tree.NewProver(1024), basis: Basis{Stamp: Stamp{2, 411}}}
	next, _ := first.update(shape, writes...)
	return next
}

var quoted = sync.OnceValue(func() *state { return newState(plain(), tree.Shape{Depth: 3}, quotes) })

// update returns the next epoch and its record.
func (s *state) update(shape tree.Shape, writes ...tree.Write) (*state, *Record) {
	t, delta, err := s.tree.Update(writes, layout(shape), s.Trapdoor)
	if err != nil {
		panic(err)
	}
	basis := Basis{Stamp: Stamp{s.basis.Term, s.basis.Epoch + 1}, Issued: issued, Expires: issued.Add(validFor), Root: t.Root()}
	record := s.SignEpoch(&s.basis, basis, (&Body{Delta: delta}).Encode(0))
	return &state{s.Signer, t, s.prover, record.Basis}, record
}

// resigned returns the same tree under an edited basis.
func (s *state) resigned(edit func(*Basis)) *state {
	next := *s
	edit(&next.basis)
	next.basis = s.SignBasis(next.basis)
	return &next
}

// A question is what a user asks: keys, or if there are none a range.
type question struct {
	keys     []string
	from, to string
}

func keys(k ...string) question     { return question{keys: k} }
func span(from, to string) question { return question{from: from, to: to} }

func (q question) begin(v *Verifier) (*Reading, error) {
	if q.keys != nil {
		return v.ReadKeys(q.keys)
	}
	return v.ReadRange(q.from, q.to)
}

const roomy = 1 << 20

// read answers q in up to the given number of pages, each with a proof of at most size bytes.
func (s *state) read(q question, size, most int) *Receipt {
	r := must(q.begin(s.NewVerifier()))
	var pages []*Page
	for r.Next() != nil && len(pages) < most {
		f := must(s.prover.Prove(s.tree, &r.Next().Question, size))
		page := must(r.Check(f.Append(s.basis.Bytes())))
		r.Advance(page)
		pages = append(pages, page)
	}
	return must(r.Receipt(pages))
}

func (s *state) pages(q question, size int) (answers [][]byte) {
	for _, page := range s.read(q, size, roomy).Pages {
		answers = append(answers, page.Answer)
	}
	return answers
}

func (s *state) answer(q question) []byte { return s.pages(q, roomy)[0] }

// altered returns the answer to q after an edit of its proof.
func (s *state) altered(q question, edit func(*proof.Proof)) []byte {
	f := must(s.Params.Parse(s.answer(q)[BasisSize:]))
	edit(f)
	return f.Append(s.basis.Bytes())
}

func flipped(data []byte, i int, mask byte) []byte {
	data = bytes.Clone(data)
	data[i] ^= mask
	return data
}

// Samples of the messages, with every field set.

func sampleWriters() []Writer {
	return []Writer{{Key: writerKey.Public(), Name: "feed", Since: issued}, {Key: PublicKey{1}, Since: issued, Removed: true}}
}

func sampleQuery() *Query {
	return &Query{Question: proof.Question{Keys: []string{"AAPL", "IBM"}}, Least: Stamp{2, 412}, Wait: time.Second, Root: [32]byte{1}}
}

func sampleReply() *Reply { return &Reply{Mirror: "m1", Answer: quoted().answer(keys("AAPL"))} }

func sampleWrite() *Write {
	return &Write{
		Changes: []Change{{Key: "AAPL", Value: []byte("191.24")}, {Key: "EMPTY", Value: []byte{}}, {Key: "IBM", Delete: true}},
		Require: []Condition{{Key: "IBM", Value: []byte("163.55")}, {Key: "AAPL", Absent: true}},
		Replace: true, Prefix: "A", KeepUnchanged: true, Writers: sampleWriters(),
	}
}

func sampleWritePart() *WritePart {
	body := must(sampleWrite().Encode())
	header := WriteHeader{Sender{writerKey.Public(), [16]byte{7}}, 3, issued, issued.Add(time.Minute), len(body), plain().BodyHash(body)}
	return &WritePart{WriteHeader: header, Offset: 8, Chunk: body[8:24]}
}

func sampleAck() *Ack {
	return &Ack{
		Write: plain().WriteHash(&sampleWritePart().WriteHeader), Outcome: Outcome{Conflict, "why", 412, 1, 2, 3, 4},
		Offset: 24, Basis: quoted().basis.Bytes(), Writers: sampleWriters(),
	}
}

func sampleBody() *Body {
	ack, part := sampleAck(), sampleWritePart()
	last := LastWrite{part.Sender, part.Sequence, ack.Write, part.Deadline, ack.Outcome}
	return &Body{Delta: quoted().tree.Snapshot(), Writers: sampleWriters(), Senders: []LastWrite{last}}
}

func sampleSnapshot() *Record { return plain().SignSnapshot(quoted().basis, sampleBody().Encode(0)) }

func sampleEpoch() (*state, *Record) {
	return quoted().update(tree.Shape{Depth: 3}, tree.Write{Key: "GOOG", Value: "141.00", Updated: issued.UnixMilli()}, tree.Write{Key: "NVDA", Delete: true})
}

func samplePart() *Part {
	r := sampleSnapshot()
	p := r.Part(len(r.Body)-16, 16)
	p.From = 9
	return p
}
