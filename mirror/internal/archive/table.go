package archive

import (
	"crypto/ed25519"
	"encoding/binary"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// An epochRow is what a table holds of one epoch. A claim has none.
type epochRow struct {
	events.Stamp
	issued, expires int64 // Unix milliseconds
	root, log       [32]byte
	signature       [ed25519.SignatureSize]byte
	bodyHash        [32]byte

	depth       int
	top         int64 // the top group's item
	firstChange int64 // the first of the entry items of the keys that the epoch changed
	changes     int

	// statement is the signature on the epoch's change statement, which begins after the
	// row before. It is nil if the log had none.
	statement []byte
	endsSpan  bool
	// span is nil unless the epoch ends a span of several epochs, all in this segment.
	span    *changes.Signature
	outline int64
}

func newRow(basis *events.Basis) epochRow {
	return epochRow{
		Stamp:     basis.Stamp,
		issued:    basis.Issued.UnixMilli(),
		expires:   basis.Expires.UnixMilli(),
		root:      basis.Root,
		log:       basis.Log,
		signature: [ed25519.SignatureSize]byte(basis.Bytes()[events.BasisSize-ed25519.SignatureSize:]),
	}
}

func (r *epochRow) issuedTime() time.Time { return time.UnixMilli(r.issued) }

// signedBasis lays the basis out as docs/protocol.md says.
func (r *epochRow) signedBasis(params *proof.Params) []byte {
	const basisVersion = 1
	b := append(make([]byte, 0, events.BasisSize), basisVersion)
	b = append(b, params.ID[:]...)
	for _, n := range []uint64{r.Term, r.Epoch, uint64(r.issued), uint64(r.expires)} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	b = append(b, r.root[:]...)
	b = append(b, r.log[:]...)
	b = append(b, 0, 0) // the length of the extension
	return append(b, r.signature[:]...)
}

func (r *epochRow) openBasis(d *events.Dictionary) (events.Basis, error) {
	basis, err := d.OpenBasis(r.signedBasis(d.Params))
	if err != nil {
		return basis, errDamaged
	}
	return basis, nil
}

// A row's flags say which of its fields are written out. The others follow from the row before.
const (
	rowIsWhole = 1 << iota
	rowHasRoot
	rowHasStatement
	rowEndsSpan
	rowHasSpan
)

func (r *epochRow) flags(previous *epochRow) (flags int) {
	isNext := previous.Term == r.Term && previous.Epoch+1 == r.Epoch
	sameSettings := previous.depth == r.depth && previous.expires-previous.issued == r.expires-r.issued
	if !isNext || !sameSettings {
		flags |= rowIsWhole
	}
	if r.top != previous.top {
		flags |= rowHasRoot
	}
	if r.statement != nil {
		flags |= rowHasStatement
	}
	if r.endsSpan {
		flags |= rowEndsSpan
	}
	if r.span != nil {
		flags |= rowHasSpan
	}
	return flags
}

// appendTable encodes rows. The first is there only for the others to follow from: it
// repeats the last of the table before, or is the state with which the segment starts.
func appendTable(b []byte, rows []epochRow) []byte {
	b = appendNumber(b, len(rows))
	previous := new(epochRow)
	for i := range rows {
		b = rows[i].append(b, previous)
		previous = &rows[i]
	}
	return b
}

func (r *epochRow) append(b []byte, previous *epochRow) []byte {
	flags := r.flags(previous)
	b = appendNumber(b, flags)
	if flags&rowIsWhole != 0 {
		b = appendNumber(b, r.Term)
		b = appendNumber(b, r.Epoch)
		b = appendNumber(b, r.expires-r.issued)
		b = appendNumber(b, r.depth)
		b = append(b, r.log[:]...)
	}
	b = binary.AppendVarint(b, r.issued-previous.issued)
	b = append(b, r.bodyHash[:]...)
	b = append(b, r.signature[:]...)
	if flags&rowHasRoot != 0 {
		b = append(b, r.root[:]...)
		b = appendNumber(b, r.top-previous.top)
		b = appendReference(b, r.top, r.firstChange)
		b = appendNumber(b, r.changes)
	}
	b = append(b, r.statement...)
	if r.span != nil {
		b = appendNumber(b, r.Epoch-r.span.From.Epoch)
		b = appendNumber(b, r.outline)
		b = append(b, r.span.Bytes...)
	}
	return b
}

// maxRows bounds a table, and so the work of finding one epoch.
const maxRows = 128

func (c *cursor) table(params *proof.Params) []epochRow {
	rows := make([]epochRow, c.number(maxRows))
	c.require(len(rows) >= 2)
	previous := new(epochRow)
	for i := range rows {
		rows[i] = c.row(params, previous)
		previous = &rows[i]
	}
	return rows
}

func (c *cursor) row(params *proof.Params, previous *epochRow) epochRow {
	flags := c.anyNumber()
	r := epochRow{Stamp: events.Stamp{Term: previous.Term, Epoch: previous.Epoch + 1}, root: previous.root, depth: previous.depth, top: previous.top}
	validity := previous.expires - previous.issued
	if flags&rowIsWhole != 0 {
		r.Term = uint64(c.anyNumber())
		r.Epoch = uint64(c.anyNumber())
		validity = c.anyNumber()
		r.depth = int(c.number(proof.MaxDepth))
		c.fill(r.log[:])
	}
	r.issued = previous.issued + c.signedNumber()
	r.expires = r.issued + validity
	c.fill(r.bodyHash[:])
	c.fill(r.signature[:])
	if flags&rowIsWhole == 0 {
		r.log = params.Hash("log", r.bodyHash[:], previous.signedBasis(params))
	}
	if flags&rowHasRoot != 0 {
		c.fill(r.root[:])
		r.top += c.anyNumber()
		r.firstChange = r.top - c.number(r.top)
		r.changes = int(c.anyNumber())
	}
	if flags&rowHasStatement != 0 {
		r.statement = c.bytes(ed25519.SignatureSize)
	}
	r.endsSpan = flags&rowEndsSpan != 0
	if flags&rowHasSpan != 0 {
		from := events.Stamp{Term: r.Term, Epoch: r.Epoch - uint64(c.number(changes.MaxSpanEpochs))}
		r.outline = c.anyNumber()
		r.span = &changes.Signature{From: from, Bytes: c.bytes(ed25519.SignatureSize)}
	}
	c.require(r.depth > 0)
	return r
}
