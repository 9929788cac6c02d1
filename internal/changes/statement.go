package changes

import (
	"crypto/ed25519"
	"errors"

	"github.com/vouch/vouch/events"
)

// A Statement is the publisher's word on which keys changed in the epochs after From,
// up to and including that of Basis.
type Statement struct {
	From  events.Stamp
	Basis *events.Basis
	Root  [32]byte // of the changes' Tree
}

// StatementSize is the length of a statement with its signature.
const StatementSize = 1 + 16 + 32 + events.BasisSize + ed25519.SignatureSize

// unsigned returns the bytes that the publisher signs.
func (s *Statement) unsigned() []byte {
	b := append(make([]byte, 0, StatementSize), version)
	b = appendStamp(b, s.From)
	b = append(b, s.Root[:]...)
	return append(b, s.Basis.Bytes()...)
}

var errStatementSignature = errors.New("the change statement is not signed by the publisher")

// Join returns the statement followed by a signature, if that is the publisher's on it.
func (s *Statement) Join(d *events.Dictionary, signature []byte) ([]byte, error) {
	unsigned := s.unsigned()
	if d.CheckChanges(unsigned, signature) != nil {
		return nil, errStatementSignature
	}
	return append(unsigned, signature...), nil
}

// openStatement checks and decodes what Join returned. It does not judge its age.
func openStatement(d *events.Dictionary, signed []byte) (Statement, error) {
	r := reader{rest: signed}
	r.version()
	s := Statement{From: r.stamp(), Root: r.hash()}
	rawBasis := r.bytes(events.BasisSize)
	signature := r.bytes(ed25519.SignatureSize)
	if err := r.finish(); err != nil {
		return Statement{}, err
	}
	if d.CheckChanges(signed[:len(signed)-len(signature)], signature) != nil {
		return Statement{}, errStatementSignature
	}
	basis, err := d.OpenBasis(rawBasis)
	if err != nil {
		return Statement{}, err
	}
	if basis.IsClaim() {
		return Statement{}, errors.New("the change statement rests on a claim to take over, which proves nothing")
	}
	if s.From.Term > basis.Term || s.From.Epoch >= basis.Epoch {
		return Statement{}, errors.New("the change statement does not end after it begins")
	}
	s.Basis = &basis
	return s, nil
}
