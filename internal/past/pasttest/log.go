package pasttest

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

var trapdoor = testdata.Trapdoor(2048)

// An Epoch is one epoch of a [Log].
type Epoch struct {
	*events.Record
	Tree    *tree.Tree
	changes []changes.Change
}

// A Log is one line of epochs, each valid for ten seconds, so that a span lasts two.
type Log struct {
	Signer *events.Signer
	Epochs []*Epoch // by number
	// Layout is that of the next epoch. Now is when it is issued, and each epoch moves that on by Pace.
	Layout tree.Layout
	Now    time.Time
	Pace   time.Duration

	recorder *changes.Recorder
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Groups returns a layout with groups of about the given size.
func Groups(shape tree.Shape, size int) tree.Layout {
	return tree.Layout{Shape: shape, Target: func(int, int, int) int { return size }}
}

// NewLog returns the log of an empty dictionary at term 1 and epoch 0.
func NewLog(signer *events.Signer) *Log {
	l := &Log{Signer: signer, Layout: Groups(tree.Shape{Depth: 2}, 3), Now: time.Date(2026, 12, 21, 14, 30, 0, 0, time.UTC), Pace: 500 * time.Millisecond}
	empty, body := l.update(tree.New(signer.Params), nil)
	first := signer.SignEpoch(new(events.Basis), l.nextBasis(events.Stamp{Term: 1}, empty, changestest.ValidFor), body)
	first.Snapshot = true
	l.Epochs = []*Epoch{{Record: first, Tree: empty}}
	l.Restart()
	return l
}

// Head returns the latest epoch.
func (l *Log) Head() *Epoch { return l.Epochs[len(l.Epochs)-1] }

func (l *Log) update(t *tree.Tree, writes []tree.Write) (*tree.Tree, []byte) {
	next, delta, err := t.Update(writes, l.Layout, trapdoor)
	return must(next, err), (&events.Body{Delta: delta}).Encode(0)
}

func (l *Log) nextBasis(stamp events.Stamp, t *tree.Tree, validFor time.Duration) events.Basis {
	basis := events.Basis{Stamp: stamp, Issued: l.Now, Expires: l.Now.Add(validFor), Root: t.Root()}
	l.Now = l.Now.Add(l.Pace)
	return basis
}

// Write adds an epoch. Each write is "key=value", or a key alone to delete it.
func (l *Log) Write(writes ...string) *Epoch {
	var list []tree.Write
	for _, write := range writes {
		key, value, isPut := strings.Cut(write, "=")
		list = append(list, tree.Write{Key: l.Signer.Params.Position(key), Value: value, Updated: l.Now.UnixMilli(), Delete: !isPut})
	}
	before := l.Head()
	t, body := l.update(before.Tree, list)
	stamp := events.Stamp{Term: before.Basis.Term, Epoch: before.Basis.Epoch + 1}
	e := &Epoch{Record: l.Signer.SignEpoch(&before.Basis, l.nextBasis(stamp, t, changestest.ValidFor), body), Tree: t}
	e.changes = changes.Between(l.Signer.Params, before.Tree, t)
	e.Changes = l.recorder.Sign(e.Basis, e.changes)
	l.Epochs = append(l.Epochs, e)
	return e
}

// Restart makes the publisher forget the span under way, as a restart does.
func (l *Log) Restart() {
	for _, e := range slices.Backward(l.Epochs) {
		if !e.Basis.IsClaim() {
			l.recorder = changes.NewRecorder(l.Signer, e.Basis.Stamp)
			return
		}
	}
}

// TakeOver returns a log that has the epochs up to a given one, and then the claim of a new term.
// The old log can go on, as a deposed leader may.
func (l *Log) TakeOver(after, term uint64) *Log {
	next := *l
	next.Epochs = slices.Clone(l.Epochs[:after+1])
	next.Restart()
	last := next.Head()
	body := (&events.Body{Delta: &tree.Delta{Shape: last.Tree.Shape()}}).Encode(0)
	claim := next.nextBasis(events.Stamp{Term: term, Epoch: after + 1}, last.Tree, -events.ClockSkew)
	next.Epochs = append(next.Epochs, &Epoch{Record: l.Signer.SignEpoch(&last.Basis, claim, body), Tree: last.Tree})
	return &next
}

// Takeover returns that of the claim with a given number.
func (l *Log) Takeover(claim uint64) events.Takeover {
	e := l.Epochs[claim]
	return events.Takeover{Previous: l.Epochs[claim-1].Basis, BodyHash: l.Signer.BodyHash(e.Body), Claim: e.Basis}
}

// Evidence returns what shows that an epoch was in force, with the log's head.
func (l *Log) Evidence(epoch uint64) *events.Evidence {
	e := &events.Evidence{Lineage: events.Lineage{Head: l.Head().Basis}}
	for _, later := range l.Epochs[epoch+1:] {
		switch {
		case later.Basis.IsClaim():
			e.Takeovers = append(e.Takeovers, l.Takeover(later.Basis.Epoch))
		case e.Next.Term == 0:
			e.Next = later.Basis
			e.BodyHash = l.Signer.BodyHash(later.Body)
		}
	}
	return e
}

// Answer returns the ordinary answer to a question at an epoch.
func (l *Log) Answer(epoch uint64, q *proof.Question) []byte {
	e := l.Epochs[epoch]
	return must(tree.NewProver(1).Prove(e.Tree, q, changes.MaxProofSize)).Append(e.Basis.Bytes())
}

// Receipt returns the receipt for a reading of one page at an epoch, with its true evidence.
func (l *Log) Receipt(epoch uint64, at events.Moment, reading *events.Reading) *events.Receipt {
	page := must(reading.Check(l.Answer(epoch, &reading.Next().Question)))
	reading.Advance(page)
	receipt := must(reading.Receipt([]*events.Page{page}))
	receipt.At = at
	receipt.Evidence = l.Evidence(epoch)
	return receipt
}

// EpochProof returns the proof of what one epoch did to a key.
func (l *Log) EpochProof(key string, epoch uint64) []byte {
	return l.prove(key, epoch, l.header(epoch).Epoch, l.tree(epoch))
}

// SpanProof is like EpochProof, for the span that ends with an epoch.
func (l *Log) SpanProof(key string, epoch uint64) []byte {
	span := l.header(epoch).Span
	var trees []*changes.Tree
	for e := span.From.Epoch + 1; e <= epoch; e++ {
		trees = append(trees, l.tree(e))
	}
	return l.prove(key, epoch, *span, changes.NewSpanTree(l.Signer.Params, trees))
}

func (l *Log) header(epoch uint64) *changes.Header {
	return must(changes.ParseHeader(l.Epochs[epoch].Changes))
}

func (l *Log) tree(epoch uint64) *changes.Tree {
	return changes.NewEpochTree(l.Signer.Params, epoch, l.Epochs[epoch].changes)
}

func (l *Log) prove(key string, epoch uint64, signature changes.Signature, t *changes.Tree) []byte {
	statement := changes.Statement{From: signature.From, Basis: &l.Epochs[epoch].Basis, Root: t.Root()}
	signed := must(statement.Join(l.Signer.Dictionary, signature.Bytes))
	page, _, err := t.Prove(signed, &proof.Question{Keys: []string{l.Signer.Params.Position(key)}}, "", changes.MaxProofSize)
	return must(page, err)
}

// File returns a receipt's file.
func File(r *events.Receipt) string { return string(must(json.Marshal(r))) }
