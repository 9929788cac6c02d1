package push

import (
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// Bounds on the statements that a mirror holds. They let a watcher that reconnects, or
// comes from another mirror, go on without a gap. The last whole span is always held.
const (
	keepFor   = time.Minute
	keepBytes = 64 << 20
)

// A statement is a signed change statement, with the tree that proves things from it.
type statement struct {
	from, to events.Stamp
	issued   time.Time
	signed   []byte
	tree     *changes.Tree
}

// A step holds the statements that end with one epoch. It is immutable.
type step struct {
	epoch    *statement
	endsSpan bool
	// span is nil if it has only this epoch, or if the mirror lacks some of its epochs.
	span *statement
}

func (s *step) bytes() int {
	const overhead = 768 // the signed statements, and the structs that hold them
	if s.span == nil {
		return overhead + s.epoch.tree.Bytes()
	}
	return overhead + s.epoch.tree.Bytes() + s.span.tree.Bytes()
}

// A history is an unbroken run of steps. A copy of it stays valid as the original grows.
type history struct {
	start events.Stamp // the epoch before the first step
	steps []*step
	bytes int
	// The steps since the last that ended a span, and their bytes.
	openSteps, openBytes int
}

// hasOverlongSpan reports whether the span under way is past the size at which the publisher
// ends one. That a header has a span is not signed, so the broker can have removed it.
func (h history) hasOverlongSpan() bool {
	return h.openSteps > changes.MaxSpanEpochs || h.openBytes > keepBytes
}

// head returns the latest epoch.
func (h history) head() events.Stamp {
	if len(h.steps) == 0 {
		return h.start
	}
	return h.steps[len(h.steps)-1].epoch.to
}

// after returns the steps that follow an epoch. It reports false if that epoch is not in
// the history: it may be too old, be yet to come, or have been abandoned by a takeover.
func (h history) after(epoch events.Stamp) ([]*step, bool) {
	if epoch == h.start {
		return h.steps, true
	}
	i, found := slices.BinarySearchFunc(h.steps, epoch, func(s *step, epoch events.Stamp) int { return s.epoch.to.Compare(epoch) })
	if !found {
		return nil, false
	}
	return h.steps[i+1:], true
}

// newStep builds the statements of the epoch that follows h, and checks the header's
// signatures on them.
func (h history) newStep(d *events.Dictionary, basis *events.Basis, header *changes.Header, list []changes.Change) (*step, error) {
	epoch, err := newStatement(d, basis, header.Epoch, changes.NewEpochTree(d.Params, basis.Epoch, list))
	if err != nil {
		return nil, err
	}
	s := &step{epoch: epoch, endsSpan: header.Span != nil}
	if !s.endsSpan || header.Span.From == epoch.from {
		return s, nil
	}
	earlier, held := h.after(header.Span.From)
	if !held {
		return s, nil
	}
	trees := make([]*changes.Tree, 0, len(earlier)+1)
	for _, e := range earlier {
		trees = append(trees, e.epoch.tree)
	}
	s.span, err = newStatement(d, basis, *header.Span, changes.NewSpanTree(d.Params, append(trees, epoch.tree)))
	return s, err
}

func newStatement(d *events.Dictionary, basis *events.Basis, signature changes.Signature, t *changes.Tree) (*statement, error) {
	unsigned := changes.Statement{From: signature.From, Basis: basis, Root: t.Root()}
	signed, err := unsigned.Join(d, signature.Bytes)
	return &statement{from: signature.From, to: basis.Stamp, issued: basis.Issued, signed: signed, tree: t}, err
}

// with returns the history with one more step, and without the spans that are past its bounds.
func (h history) with(s *step) history {
	if s.epoch.from != h.head() || h.hasOverlongSpan() {
		h = history{start: s.epoch.from}
	}
	h.steps = append(h.steps, s)
	h.bytes += s.bytes()
	h.openSteps++
	h.openBytes += s.bytes()
	if !s.endsSpan {
		return h
	}
	h.openSteps = 0
	h.openBytes = 0
	dropped := 0
	for i, old := range h.steps[:len(h.steps)-1] {
		if !old.endsSpan {
			continue
		}
		if h.bytes <= keepBytes && s.epoch.issued.Sub(old.epoch.issued) <= keepFor {
			break
		}
		for ; dropped <= i; dropped++ {
			h.bytes -= h.steps[dropped].bytes()
		}
		h.start = old.epoch.to
	}
	if dropped > 0 {
		h.steps = slices.Clone(h.steps[dropped:]) // a new array lets go of the old steps
	}
	return h
}
