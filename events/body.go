package events

import (
	"math"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

// A LastWrite is what the log remembers of a sender.
type LastWrite struct {
	Sender
	Sequence uint64
	Hash     [32]byte
	Deadline time.Time // the latest of all its writes
	// In an epoch's body, Outcome.Epoch is 0 and stands for that epoch.
	Outcome Outcome
}

// Is reports whether the write with the given hash and sequence is this one. A write's hash
// covers the dictionary's id, so a write that an earlier generation decided has a zero hash,
// and is known by its sequence alone.
func (w *LastWrite) Is(hash [32]byte, sequence uint64) bool {
	if w.Hash == [32]byte{} {
		return w.Sequence == sequence
	}
	return w.Hash == hash
}

// A Body is the content of an epoch: its changes to the tree and to the writers'
// state. A snapshot's body is encoded likewise, as the changes from an empty dictionary.
type Body struct {
	Delta   *tree.Delta
	Writers []Writer
	Senders []LastWrite
	// Deadlines are those that are set, moved or taken away, in order of position.
	Deadlines []Deadline
	// SecondFormat asks for the second format, even if nothing in the body needs it.
	SecondFormat bool
}

// Encode returns the body's bytes: a header, then entries and then groups, each
// run ended by a nil. size is a guess at their length.
func (b *Body) Encode(size int) []byte {
	size += size / 16 // outgrowing the buffer would double it
	var e *encoder
	if b.InSecondFormat() {
		e = newMessageOf(secondVersion, 6, size)
	} else {
		e = newMessage(5, size)
	}
	e.int(b.Delta.Shape.Depth)
	e.bool(b.Delta.Shape.Precompute)
	e.bool(b.Delta.Shape.Flat)
	e.writers(b.Writers)
	e.array(len(b.Senders))
	for _, s := range b.Senders {
		e.array(6)
		e.bytes(s.Writer[:])
		e.bytes(s.ID[:])
		e.uint(s.Sequence)
		e.bytes(s.Hash[:])
		e.time(s.Deadline)
		e.outcome(&s.Outcome)
	}
	if b.InSecondFormat() {
		e.deadlines(b.Deadlines)
	}
	if b.Delta.Entries != nil {
		for c := range b.Delta.Entries {
			e.array(5)
			e.int(int(c.Op))
			e.string(c.Key)
			e.string(c.Value)
			e.uint(uint64(c.Updated))
			e.bytes(c.Nonce)
		}
	}
	e.null()
	if b.Delta.Groups != nil {
		for c := range b.Delta.Groups {
			e.array(5)
			e.int(c.Level)
			e.string(c.Start)
			e.bool(c.Gone)
			e.bytes(c.Representative)
			e.bytes(c.Witnesses)
		}
	}
	e.null()
	return e.finish()
}

// ApplyBody decodes a body, and applies its delta to t as it goes. The returned
// Body has no Delta.
func ApplyBody(t *tree.Tree, data []byte) (*tree.Tree, *Body, error) {
	d, isSecond := readEitherFormat(data, 5, 6)
	delta := &tree.Delta{Shape: tree.Shape{Depth: d.int(proof.MaxDepth), Precompute: d.bool(), Flat: d.bool()}}
	b := &Body{Writers: d.writers(), SecondFormat: isSecond}
	d.require(isSecond || !anyHasPrefixes(b.Writers))
	for n := d.array(math.MaxInt); n > 0 && d.err == nil; n-- {
		var s LastWrite
		d.tuple(6)
		d.fixed(s.Writer[:])
		d.fixed(s.ID[:])
		s.Sequence = d.uint()
		d.fixed(s.Hash[:])
		s.Deadline = d.time()
		s.Outcome = d.outcome()
		b.Senders = append(b.Senders, s)
	}
	if isSecond {
		b.Deadlines = d.deadlines()
	}
	delta.Entries = func(yield func(tree.EntryChange) bool) {
		for !d.null() {
			d.tuple(5)
			c := tree.EntryChange{Op: tree.Op(d.int(int(tree.Relink))), Key: d.string(proof.MaxKey),
				Value: d.string(proof.MaxValue), Updated: int64(d.uint()), Nonce: d.bytes(math.MaxInt)}
			if d.err != nil || !yield(c) {
				return
			}
		}
	}
	delta.Groups = func(yield func(tree.GroupChange) bool) {
		for !d.null() {
			d.tuple(5)
			c := tree.GroupChange{Level: d.int(proof.MaxDepth), Start: d.string(proof.MaxKey), Gone: d.bool(),
				Representative: d.bytes(math.MaxInt), Witnesses: d.bytes(math.MaxInt)}
			if d.err != nil || !yield(c) {
				return
			}
		}
	}
	next, err := t.Apply(delta)
	if err != nil && d.err == nil {
		return nil, nil, err
	}
	if err := d.finish(); err != nil {
		return nil, nil, err
	}
	return next, b, nil
}
