package events

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"math"
)

// A Record is a whole epoch, or a snapshot of the state at one.
type Record struct {
	Snapshot bool
	Basis    Basis
	Body     []byte
	// Seal ends the record: the signed basis and, in a snapshot, the signature
	// that makes it a manifest. A mirror's own snapshots lack that signature.
	Seal []byte
	// Changes holds the signatures of the change statements that end with an epoch, or
	// nothing. It travels beside the record, and the seal does not vouch for it.
	Changes []byte
}

// logHash covers the whole body, so it does not depend on where that was cut.
func (d *Dictionary) logHash(previous *Basis, body []byte) [32]byte {
	hash := d.BodyHash(body)
	return d.Params.Hash("log", hash[:], previous.Bytes())
}

// SignEpoch returns the epoch with the given body that follows previous. It
// fills in the log hash of next, and signs it.
func (s *Signer) SignEpoch(previous *Basis, next Basis, body []byte) *Record {
	next.Log = s.logHash(previous, body)
	next = s.SignBasis(next)
	return &Record{Basis: next, Body: body, Seal: next.Bytes()}
}

// Follows reports whether r is the epoch that comes right after previous.
func (d *Dictionary) Follows(r *Record, previous *Basis) bool {
	return !r.Snapshot && r.Basis.Epoch == previous.Epoch+1 && r.Basis.Term >= previous.Term && r.Basis.Log == d.logHash(previous, r.Body)
}

// SignSnapshot returns the snapshot with the given body of the state at basis.
func (s *Signer) SignSnapshot(basis Basis, body []byte) *Record {
	hash := s.BodyHash(body)
	manifest := append(basis.Bytes(), s.sign(s.key.private(), "manifest", hash[:], basis.Bytes())...)
	return &Record{Snapshot: true, Basis: basis, Body: body, Seal: manifest}
}

// OpenRecord checks a record's seal. That authenticates a snapshot's body. An
// epoch's body is authenticated only by [Dictionary.Follows].
func (d *Dictionary) OpenRecord(snapshot bool, body, seal []byte) (*Record, error) {
	signed := seal
	if snapshot {
		if len(seal) != BasisSize+ed25519.SignatureSize {
			return nil, errors.New("the snapshot's manifest is malformed")
		}
		signed = seal[:BasisSize]
		hash := d.BodyHash(body)
		if d.verify(d.trust.PublisherKey, seal[BasisSize:], "manifest", hash[:], signed) != nil {
			return nil, errors.New("the snapshot does not match its manifest")
		}
	}
	basis, err := d.OpenBasis(signed)
	if err != nil {
		return nil, err
	}
	return &Record{Snapshot: snapshot, Basis: basis, Body: body, Seal: seal}, nil
}

// A Part is one message of the log: a piece of a record's body and, in the last
// one, its seal.
type Part struct {
	Snapshot bool
	Stamp
	Offset int
	// From, in a snapshot, is a stream sequence at or after which the snapshot
	// and the later epochs were appended. It is a hint to save reading.
	From  uint64
	Chunk []byte
	Seal  []byte
}

// Part returns the record's part that starts at offset and has up to size bytes.
func (r *Record) Part(offset, size int) *Part {
	end := min(offset+size, len(r.Body))
	p := &Part{Snapshot: r.Snapshot, Stamp: r.Basis.Stamp, Offset: offset, Chunk: r.Body[offset:end]}
	if end == len(r.Body) {
		p.Seal = r.Seal
	}
	return p
}

// Holds reports whether p is a part of r.
func (r *Record) Holds(p *Part) bool {
	if p.Snapshot != r.Snapshot || p.Stamp != r.Basis.Stamp || p.Offset > len(r.Body) {
		return false
	}
	own := r.Part(p.Offset, len(p.Chunk))
	return bytes.Equal(own.Chunk, p.Chunk) && bytes.Equal(own.Seal, p.Seal)
}

// SealPart returns the part's message.
func (s *Signer) SealPart(p *Part) []byte {
	e := newEncoder(len(p.Chunk) + 320)
	e.array(7)
	e.bool(p.Snapshot)
	e.uint(p.Term)
	e.uint(p.Epoch)
	e.int(p.Offset)
	e.uint(p.From)
	e.bytes(p.Chunk)
	e.bytes(p.Seal)
	return s.seal(s.key, "log-part", e.finish())
}

// OpenPart checks and decodes a message of the log, with which it shares memory.
func (d *Dictionary) OpenPart(data []byte) (*Part, error) {
	in, err := d.open("log-part", data)
	if err != nil {
		return nil, err
	}
	return decodePart(in)
}

func decodePart(in *decoder) (*Part, error) {
	in.tuple(7)
	p := &Part{Snapshot: in.bool(), Stamp: Stamp{in.uint(), in.uint()}, Offset: in.int(math.MaxInt), From: in.uint(),
		Chunk: in.bytes(math.MaxInt), Seal: in.bytes(BasisSize + ed25519.SignatureSize)}
	return p, in.finish()
}
