package changes

import (
	"crypto/ed25519"

	"github.com/vouch/vouch/events"
)

// A Header holds the signatures of the statements that end with one epoch. It travels
// beside the epoch in the log. Mirrors work out the rest of each statement themselves.
type Header struct {
	Epoch Signature
	// Span is nil unless the epoch ends a span. It equals Epoch if the span has no other epoch.
	Span *Signature
}

// A Signature is the publisher's, on the statement that begins after From.
type Signature struct {
	From  events.Stamp
	Bytes []byte
}

// What a header says about spans.
const (
	spanGoesOn      = 0
	spanIsThisEpoch = 1
	spanEnds        = 2 // followed by the span's signature
)

// Encode returns the header's bytes.
func (h *Header) Encode() []byte {
	b := appendSignature([]byte{version}, h.Epoch)
	switch {
	case h.Span == nil:
		return append(b, spanGoesOn)
	case h.Span.From == h.Epoch.From:
		return append(b, spanIsThisEpoch)
	}
	return appendSignature(append(b, spanEnds), *h.Span)
}

func appendSignature(b []byte, s Signature) []byte {
	return append(appendStamp(b, s.From), s.Bytes...)
}

// ParseHeader decodes a header. It checks no signature.
func ParseHeader(data []byte) (*Header, error) {
	r := reader{rest: data}
	r.version()
	h := &Header{Epoch: r.signature()}
	switch r.number(1, spanEnds) {
	case spanIsThisEpoch:
		h.Span = &h.Epoch
	case spanEnds:
		span := r.signature()
		r.require(span.From != h.Epoch.From)
		h.Span = &span
	}
	return h, r.finish()
}

func (r *reader) signature() Signature {
	return Signature{From: r.stamp(), Bytes: r.bytes(ed25519.SignatureSize)}
}
