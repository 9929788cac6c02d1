package events

import (
	"errors"
	"slices"
)

// A notice is a message of the log that belongs to no record. Both kinds are signed parts,
// whose stamps make a reader that knows nothing of notices do the right thing:
//
//   - An announcement carries delegations. Its stamp is zero, so it is skipped as a repeat.
//   - A retirement ends a generation. Its term is the last that there can be, so it deposes
//     any leader, and leaves a gap over which no standby takes over.

const retirementTerm = maxNumber

// SealAnnouncement returns a message of the log that carries consecutive delegations.
func (s *Signer) SealAnnouncement(delegations [][]byte) []byte {
	return s.SealPart(&Part{Chunk: EncodeDelegations(delegations)})
}

// SealRetirement returns the message that ends the generation after the given epoch, in
// favour of successor. The successor signs that epoch too, so that whoever finds the old key
// later cannot move the end, and so answer for the successor's epochs.
func (s *Signer) SealRetirement(last *Basis, successor *Signer) []byte {
	consent := successor.sign(successor.key.private(), "retirement", last.Bytes())
	// Without a seal, a reader would wait for more parts, and see no gap.
	stamp := Stamp{Term: retirementTerm, Epoch: last.Epoch + 1}
	return s.SealPart(&Part{Stamp: stamp, From: last.Term, Chunk: slices.Concat(last.Bytes(), consent), Seal: []byte{0}})
}

var errNotRetirement = errors.New("the message is not the retirement that led to the next generation")

// OpenRetirement checks the message that ended d, and returns d's last epoch. A retirement
// that lost its place in the log to a takeover is signed by a successor that no root has.
func (r *Root) OpenRetirement(d *Dictionary, message []byte) (Basis, error) {
	part, err := d.OpenPart(message)
	if err != nil {
		return Basis{}, err
	}
	_, isRetirement := part.Retires()
	if !isRetirement || !r.Replaces(d) || len(part.Chunk) < BasisSize {
		return Basis{}, errNotRetirement
	}
	retired, _ := r.Generation(d.Params.ID)
	successor := r.generations[retired.Number]
	last, consent := part.Chunk[:BasisSize], part.Chunk[BasisSize:]
	if successor.verify(successor.trust.PublisherKey, consent, "retirement", last) != nil {
		return Basis{}, errNotRetirement
	}
	return d.OpenBasis(last)
}

// IsAnnouncement reports whether the part carries delegations, and no piece of a record.
func (p *Part) IsAnnouncement() bool { return p.Stamp == Stamp{} }

// Retires returns the generation's last epoch, if the part is a retirement.
func (p *Part) Retires() (last Stamp, ok bool) {
	return Stamp{Term: p.From, Epoch: p.Epoch - 1}, p.Term == retirementTerm
}

// Announced returns the delegations in a message of the log, or nil if it is no announcement.
// It checks no signature, since the message may come from a generation that the reader has
// yet to hear of. [Root.Extend] checks the delegations themselves.
func Announced(message []byte) [][]byte {
	payload, _, err := unwrap(message)
	if err != nil {
		return nil
	}
	part, err := decodePart(newDecoder(payload))
	if err != nil || !part.IsAnnouncement() {
		return nil
	}
	return DecodeDelegations(part.Chunk)
}

// MaxDelegationBytes bounds the delegations in one message.
const MaxDelegationBytes = 64 << 10

// EncodeDelegations joins delegations, each after its length.
func EncodeDelegations(delegations [][]byte) (data []byte) {
	for _, d := range delegations {
		data = appendField(data, d)
	}
	return data
}

// DecodeDelegations undoes [EncodeDelegations]. It returns nil if data is malformed or too long.
func DecodeDelegations(data []byte) (delegations [][]byte) {
	if len(data) > MaxDelegationBytes {
		return nil
	}
	for len(data) > 0 {
		var d []byte
		d, data = cutField(data)
		if len(d) < delegationTrust {
			return nil
		}
		delegations = append(delegations, d)
	}
	return delegations
}

// FitDelegations returns the leading delegations that one message of the given size can carry.
func FitDelegations(delegations [][]byte, maxMessage int64) [][]byte {
	room := min(ChunkSize(maxMessage), MaxDelegationBytes)
	for i, d := range delegations {
		room -= 2 + len(d)
		if room < 0 {
			return delegations[:i]
		}
	}
	return delegations
}
