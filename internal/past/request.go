package past

import (
	"bytes"
	"errors"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// marker begins a request. Its first byte sets it apart from a query, whose subjects it
// shares, and its second from a request for pushes.
var marker = []byte{0xc1, 'h'}

const version = 1

// IsRequest reports whether data is meant as a request for history.
func IsRequest(data []byte) bool { return bytes.HasPrefix(data, marker) }

// A Kind says what a request asks for.
type Kind uint8

// The kinds of request. The reply to each is an [events.Reply].
const (
	// FirstPage asks for evidence and an answer, from the state in force at the moment.
	FirstPage Kind = iota
	// LaterPage asks for the answer alone.
	LaterPage
	// Changes asks for the change proofs after Proven, until they pass the moment.
	Changes
	// Start asks for the earliest basis from which the mirror has every change up to the
	// moment or, if that is zero, up to its newest epoch.
	Start
	// Takeovers asks for the takeovers that lead to the term of Proven, newest first.
	Takeovers
	// Extent asks for the mirror's [Holdings].
	Extent
)

// A Request asks a mirror about the past.
type Request struct {
	Dictionary [32]byte // the id
	Kind       Kind
	Moment     events.Moment
	proof.Question
	// These are those of the client's [changes.Chain].
	Proven, Last events.Stamp
	Resume       changes.Place
}

// PageRequest returns the request for the next page of a past reading, given its next query.
func PageRequest(d *events.Dictionary, at events.Moment, next *events.Query) *Request {
	r := &Request{Dictionary: d.Params.ID, Kind: FirstPage, Moment: at, Question: next.Question}
	if next.Root != [32]byte{} {
		r.Kind = LaterPage
		r.Moment = events.AtEpoch(next.Least.Epoch)
	}
	return r
}

// The ways in which a request gives its moment.
const (
	noMoment = iota
	timeMoment
	epochMoment
)

// Encode returns the request's message.
func (r *Request) Encode() []byte {
	var b cryptobyte.Builder
	b.AddBytes(marker)
	b.AddUint8(version)
	b.AddBytes(r.Dictionary[:])
	b.AddUint8(uint8(r.Kind))
	kind, number := momentFields(r.Moment)
	b.AddUint8(kind)
	b.AddUint64(number)
	for _, stamp := range r.stamps() {
		b.AddUint64(stamp.Term)
		b.AddUint64(stamp.Epoch)
	}
	addPosition(&b, r.Resume.Position)
	addPosition(&b, r.From)
	addPosition(&b, r.To)
	b.AddUint16(uint16(len(r.Keys)))
	for _, key := range r.Keys {
		addPosition(&b, key)
	}
	return b.BytesOrPanic()
}

func (r *Request) stamps() []*events.Stamp {
	return []*events.Stamp{&r.Proven, &r.Last, &r.Resume.From, &r.Resume.To}
}

func momentFields(m events.Moment) (kind uint8, number uint64) {
	if t, ok := m.Time(); ok {
		return timeMoment, uint64(t.UnixMilli())
	}
	if epoch, ok := m.Epoch(); ok {
		return epochMoment, epoch
	}
	return noMoment, 0
}

func addPosition(b *cryptobyte.Builder, position string) {
	b.AddUint16(uint16(len(position)))
	b.AddBytes([]byte(position))
}

var errUnreadable = errors.New("the request for history is unreadable, or past a limit")

// ParseRequest decodes a request. Whether its question can be asked is left to the caller.
func ParseRequest(data []byte) (*Request, error) {
	in := cryptobyte.String(data)
	r := new(Request)
	var format uint8
	var keys uint16
	ok := IsRequest(data) && in.Skip(len(marker)) && in.ReadUint8(&format) && format == version &&
		in.CopyBytes(r.Dictionary[:]) && in.ReadUint8((*uint8)(&r.Kind)) && r.Kind <= Extent && readMoment(&in, &r.Moment)
	for _, stamp := range r.stamps() {
		ok = ok && in.ReadUint64(&stamp.Term) && in.ReadUint64(&stamp.Epoch)
	}
	ok = ok && readPosition(&in, &r.Resume.Position) && readPosition(&in, &r.From) && readPosition(&in, &r.To)
	ok = ok && in.ReadUint16(&keys) && keys <= changes.MaxKeys
	for ; ok && keys > 0; keys-- {
		var key string
		ok = readPosition(&in, &key)
		r.Keys = append(r.Keys, key)
	}
	needsMoment := r.Kind < Start
	if !ok || !in.Empty() || needsMoment && r.Moment.IsZero() {
		return nil, errUnreadable
	}
	return r, nil
}

func readMoment(in *cryptobyte.String, m *events.Moment) bool {
	var kind uint8
	var number uint64
	if !in.ReadUint8(&kind) || !in.ReadUint64(&number) {
		return false
	}
	switch kind {
	case timeMoment:
		*m = events.AtTime(time.UnixMilli(int64(number)))
	case epochMoment:
		*m = events.AtEpoch(number)
	}
	// What is out of range has been cut, and so comes out differently.
	sameKind, sameNumber := momentFields(*m)
	return sameKind == kind && sameNumber == number
}

func readPosition(in *cryptobyte.String, position *string) bool {
	var raw cryptobyte.String
	ok := in.ReadUint16LengthPrefixed(&raw) && len(raw) <= proof.MaxKey
	*position = string(raw)
	return ok
}

// ProofOverhead is what [AppendProof] adds to a proof.
const ProofOverhead = 3

// AppendProof adds a change proof to the answer to a request of the kind [Changes].
func AppendProof(answer, changeProof []byte) []byte {
	size := len(changeProof)
	return append(append(answer, byte(size>>16), byte(size>>8), byte(size)), changeProof...)
}

// splitProofs returns the proofs in such an answer, with which they share memory.
func splitProofs(answer []byte) ([][]byte, error) {
	var proofs [][]byte
	for in := cryptobyte.String(answer); !in.Empty(); {
		var one cryptobyte.String
		if !in.ReadUint24LengthPrefixed(&one) || len(one) < changes.StatementSize {
			return nil, errors.New("the change proofs are malformed")
		}
		proofs = append(proofs, one)
	}
	return proofs, nil
}

// Reaches reports whether the changes up to an epoch are sure to include all those up to a
// moment. For a time, that takes an epoch issued later, as several may share a millisecond.
func Reaches(until events.Moment, epoch uint64, issued time.Time) bool {
	last, isEpoch := until.Epoch()
	return until.Precedes(epoch, issued) || isEpoch && epoch == last
}
