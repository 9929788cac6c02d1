package events

import (
	"errors"
	"fmt"
	"slices"
)

// A Takeover shows on which epoch a term builds. Any later epoch of the earlier term was
// abandoned. That holds only once the new term has an epoch after its claim: until then,
// the claim may have lost its place in the log.
type Takeover struct {
	Previous Basis    // the last epoch that the earlier term keeps; it may be a claim too
	BodyHash [32]byte // of the claim
	Claim    Basis
}

// TakeoverSize is the length of an encoded [Takeover].
const TakeoverSize = BasisSize + 32 + BasisSize

// Append appends the takeover's encoding to b.
func (t *Takeover) Append(b []byte) []byte {
	return append(append(append(b, t.Previous.signed...), t.BodyHash[:]...), t.Claim.signed...)
}

// OpenTakeover checks and decodes a takeover.
func (d *Dictionary) OpenTakeover(raw []byte) (Takeover, error) {
	if len(raw) != TakeoverSize {
		return Takeover{}, errors.New("a takeover is malformed")
	}
	previous, err := d.OpenBasis(raw[:BasisSize])
	if err != nil {
		return Takeover{}, err
	}
	claim, err := d.OpenBasis(raw[TakeoverSize-BasisSize:])
	if err != nil {
		return Takeover{}, err
	}
	t := Takeover{Previous: previous, BodyHash: [32]byte(raw[BasisSize:]), Claim: claim}
	if !claim.IsClaim() || claim.Term <= previous.Term || !d.links(&previous, t.BodyHash, &claim) {
		return Takeover{}, fmt.Errorf("epoch %d is not a claim that follows epoch %d", claim.Epoch, previous.Epoch)
	}
	return t, nil
}

// links is like [Dictionary.Follows], for an epoch of whose body only the hash is known.
func (d *Dictionary) links(previous *Basis, bodyHash [32]byte, next *Basis) bool {
	return next.Epoch == previous.Epoch+1 && next.Log == d.Params.Hash("log", bodyHash[:], previous.Bytes())
}

// A Lineage is the takeovers that lead from one term to that of a later epoch, its head.
// The epochs of one term form a single line, so it tells which epochs the head builds on.
type Lineage struct {
	Takeovers []Takeover // oldest first
	Head      Basis
}

// check reports why the lineage does not lead from a term to its head without a break.
func (l *Lineage) check(term uint64) error {
	if l.Head.IsClaim() {
		return errors.New("the head is only a claim to take over, which proves nothing")
	}
	reached := Stamp{Term: term}
	for i := range l.Takeovers {
		t := &l.Takeovers[i]
		if t.Previous.Term != reached.Term || t.Previous.Epoch < reached.Epoch {
			return fmt.Errorf("the takeover at epoch %d does not go on from term %d", t.Claim.Epoch, reached.Term)
		}
		reached = t.Claim.Stamp
	}
	if l.Head.Term != reached.Term || l.Head.Epoch <= reached.Epoch {
		return fmt.Errorf("nothing leads from term %d to the head's term %d", reached.Term, l.Head.Term)
	}
	return nil
}

// Keeps reports whether an epoch is in the head's own term, or is one that the head builds on.
func (l *Lineage) Keeps(epoch Stamp) bool {
	return epoch.Term == l.Head.Term || slices.ContainsFunc(l.Takeovers, func(t Takeover) bool {
		return t.Previous.Term == epoch.Term && epoch.Epoch <= t.Previous.Epoch
	})
}
