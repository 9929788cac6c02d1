package changestest

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// ValidFor is how long each basis of a [Log] lasts, so a span lasts two seconds.
const ValidFor = 10 * time.Second

var trapdoor = sync.OnceValue(func() *accumulator.Trapdoor { return testdata.Trapdoor(2048) })

// Signer returns the publisher of a dictionary on the public test keys.
func Signer(name, keyOrder string) *events.Signer {
	key := events.NewSigningKey([]byte("the publisher's public test seed"))
	signer, err := events.NewSigner(events.Trust{Name: name, Representatives: "nonce", KeyOrder: keyOrder}, key, trapdoor())
	if err != nil {
		panic(err)
	}
	return signer
}

// An Epoch is one epoch of a [Log].
type Epoch struct {
	Basis   events.Basis
	Changes []changes.Change
	Header  []byte // empty for a claim, and for the first epoch
	// Entries holds every present key after the epoch, by position.
	Entries map[string]tree.Entry
}

// A Log is a publisher that keeps a plain map in place of accumulators, so that tests can
// make thousands of epochs quickly. The roots in its bases are zero.
type Log struct {
	Signer *events.Signer
	Epochs []*Epoch // by number
	// Now is when the next epoch is issued. Each epoch moves it on by Pace.
	Now  time.Time
	Pace time.Duration

	term     uint64
	recorder *changes.Recorder
}

// NewLog returns the log of an empty dictionary at term 1 and epoch 0.
func NewLog(signer *events.Signer) *Log {
	l := &Log{Signer: signer, Now: time.Date(2026, 12, 21, 14, 30, 0, 0, time.UTC), Pace: 500 * time.Millisecond, term: 1}
	l.Epochs = []*Epoch{{Basis: l.sign(ValidFor), Entries: map[string]tree.Entry{}}}
	l.Restart()
	return l
}

// Head returns the latest epoch.
func (l *Log) Head() *Epoch { return l.Epochs[len(l.Epochs)-1] }

func (l *Log) sign(validFor time.Duration) events.Basis {
	stamp := events.Stamp{Term: l.term, Epoch: uint64(len(l.Epochs))}
	basis := l.Signer.SignBasis(events.Basis{Stamp: stamp, Issued: l.Now, Expires: l.Now.Add(validFor)})
	l.Now = l.Now.Add(l.Pace)
	return basis
}

// Write adds an epoch. Each write is "key=value", or a key alone to delete it.
func (l *Log) Write(writes ...string) *Epoch {
	before := l.Head().Entries
	e := &Epoch{Basis: l.sign(ValidFor), Entries: maps.Clone(before)}
	written := make(map[string]bool)
	for _, write := range writes {
		key, value, isPut := strings.Cut(write, "=")
		position := l.Signer.Params.Position(key)
		written[position] = true
		delete(e.Entries, position)
		if isPut {
			e.Entries[position] = tree.Entry{Present: true, Value: value, Updated: e.Basis.Issued.UnixMilli()}
		}
	}
	for _, position := range slices.Sorted(maps.Keys(written)) {
		old, now := before[position], e.Entries[position]
		if old != now {
			e.Changes = append(e.Changes, changes.Change{Position: position, Before: l.state(old), After: l.state(now), Value: now.Value})
		}
	}
	e.Header = l.recorder.Sign(e.Basis, e.Changes)
	l.Epochs = append(l.Epochs, e)
	return e
}

func (l *Log) state(e tree.Entry) changes.State {
	if !e.Present {
		return changes.State{}
	}
	return changes.PresentState(l.Signer.Params, []byte(e.Value), e.Updated)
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

// TakeOver abandons the epochs after the given one, and adds the claim of a new term.
func (l *Log) TakeOver(after uint64) *Epoch {
	l.Epochs = slices.Clone(l.Epochs[:after+1])
	l.Restart()
	l.term++
	claim := &Epoch{Basis: l.sign(-events.ClockSkew), Entries: l.Head().Entries}
	l.Epochs = append(l.Epochs, claim)
	return claim
}

// Chain returns a chain that starts from the state at an epoch.
func (l *Log) Chain(q proof.Question, epoch uint64) *changes.Chain {
	states := make(map[string]changes.State)
	for position, entry := range l.Epochs[epoch].Entries {
		if Asks(q, position) {
			states[position] = l.state(entry)
		}
	}
	return changes.NewChain(q, &l.Epochs[epoch].Basis, states)
}

// Asks reports whether a question is about a position.
func Asks(q proof.Question, position string) bool {
	if len(q.Keys) > 0 {
		return slices.Contains(q.Keys, position)
	}
	return q.InRange(position)
}

// EpochProof returns the pages, of at most limit bytes of nodes, of one epoch's proof.
func (l *Log) EpochProof(q proof.Question, epoch uint64, limit int) [][]byte {
	return l.prove(q, epoch, l.header(epoch).Epoch, l.tree(epoch), limit)
}

// SpanProof is like EpochProof, for the span that ends with an epoch.
func (l *Log) SpanProof(q proof.Question, epoch uint64, limit int) [][]byte {
	span := l.header(epoch).Span
	var trees []*changes.Tree
	for e := span.From.Epoch + 1; e <= epoch; e++ {
		trees = append(trees, l.tree(e))
	}
	return l.prove(q, epoch, *span, changes.NewSpanTree(l.Signer.Params, trees), limit)
}

// EndsSpan reports whether an epoch is the last of a span.
func (l *Log) EndsSpan(epoch uint64) bool { return l.header(epoch).Span != nil }

func (l *Log) header(epoch uint64) *changes.Header {
	header, err := changes.ParseHeader(l.Epochs[epoch].Header)
	if err != nil {
		panic(err)
	}
	return header
}

func (l *Log) tree(epoch uint64) *changes.Tree {
	return changes.NewEpochTree(l.Signer.Params, epoch, l.Epochs[epoch].Changes)
}

func (l *Log) prove(q proof.Question, epoch uint64, signature changes.Signature, t *changes.Tree, limit int) (pages [][]byte) {
	statement := changes.Statement{From: signature.From, Basis: &l.Epochs[epoch].Basis, Root: t.Root()}
	signed, err := statement.Join(l.Signer.Dictionary, signature.Bytes)
	if err != nil {
		panic(err)
	}
	for start := ""; ; {
		page, rest, err := t.Prove(slices.Clone(signed), &q, start, limit)
		if err != nil {
			panic(err)
		}
		pages = append(pages, page)
		if rest == "" {
			return pages
		}
		start = rest
	}
}
