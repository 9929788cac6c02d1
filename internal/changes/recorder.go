package changes

import (
	"time"

	"github.com/vouch/vouch/events"
)

const (
	// spansPerValidity is how many spans fit in the time for which a basis is valid.
	spansPerValidity = 5
	// MaxSpanEpochs bounds the epochs of a span, and so the size of a leaf.
	MaxSpanEpochs = 1024
	// maxSpanBytes ends a span early, to bound the memory that its changes take.
	maxSpanBytes = 16 << 20
)

// SpanLength returns how long a span lasts, given how long a basis is valid.
func SpanLength(validFor time.Duration) time.Duration { return validFor / spansPerValidity }

// A Recorder signs the change statements of one leader's epochs.
type Recorder struct {
	signer *events.Signer
	last   events.Stamp

	// The span under way.
	spanFrom   events.Stamp
	spanEnds   time.Time
	spanEpochs []*Tree
	spanBytes  int
}

// NewRecorder returns a recorder whose first statement begins after from. A leader that
// has just claimed a term passes the epoch before its claim: a claim changes nothing and
// gets no statement, and watchers can then go on into the new term.
//
// The first epoch is a span by itself. That renews watchers at once after a restart,
// and keeps every longer span within one term.
func NewRecorder(signer *events.Signer, from events.Stamp) *Recorder {
	return &Recorder{signer: signer, last: from, spanFrom: from}
}

// SpanEnds returns the time from which an epoch ends the span under way. A leader that
// has no writes then must sign an empty epoch.
func (r *Recorder) SpanEnds() time.Time { return r.spanEnds }

// Sign returns the encoded [Header] for the next epoch, given its changes from [Between].
func (r *Recorder) Sign(basis events.Basis, changes []Change) []byte {
	t := NewEpochTree(r.signer.Params, basis.Epoch, changes)
	header := Header{Epoch: r.sign(r.last, &basis, t)}
	r.last = basis.Stamp
	r.spanEpochs = append(r.spanEpochs, t)
	r.spanBytes += t.Bytes()

	goesOn := basis.Issued.Before(r.spanEnds) && len(r.spanEpochs) < MaxSpanEpochs && r.spanBytes < maxSpanBytes
	if goesOn {
		return header.Encode()
	}
	span := header.Epoch
	if len(r.spanEpochs) > 1 {
		span = r.sign(r.spanFrom, &basis, NewSpanTree(r.signer.Params, r.spanEpochs))
	}
	header.Span = &span
	r.spanFrom = basis.Stamp
	r.spanEnds = basis.Issued.Add(SpanLength(basis.Expires.Sub(basis.Issued)).Truncate(time.Millisecond))
	r.spanEpochs = nil
	r.spanBytes = 0
	return header.Encode()
}

func (r *Recorder) sign(from events.Stamp, basis *events.Basis, t *Tree) Signature {
	statement := Statement{From: from, Basis: basis, Root: t.Root()}
	return Signature{From: from, Bytes: r.signer.SignChanges(statement.unsigned())}
}
