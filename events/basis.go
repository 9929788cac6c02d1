package events

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// A Stamp places an epoch in a dictionary's history. The term changes with each
// takeover by another publisher.
type Stamp struct{ Term, Epoch uint64 }

// Compare orders stamps by term, then by epoch.
func (s Stamp) Compare(t Stamp) int {
	return cmp.Or(cmp.Compare(s.Term, t.Term), cmp.Compare(s.Epoch, t.Epoch))
}

// Before reports whether s is earlier than t.
func (s Stamp) Before(t Stamp) bool { return s.Compare(t) < 0 }

// A Basis is the publisher's signed statement of one epoch (§2.1). The zero
// Basis comes before all others.
type Basis struct {
	Stamp
	Issued, Expires time.Time
	Root            [32]byte
	Log             [32]byte // covers the previous basis and this epoch's changes

	signed string
}

// BasisSize is the length of a signed basis.
const BasisSize = basisFields + ed25519.SignatureSize

// basisFields is the length of the signed fields: version, id, term, epoch, issued,
// expires, root, log hash and the length of an extension.
const basisFields = 1 + 32 + 4*8 + 32 + 32 + 2

// Bytes returns the basis as it was signed.
func (b *Basis) Bytes() []byte { return []byte(b.signed) }

// Equal reports whether two bases have the same fields, whatever their signatures.
func (b *Basis) Equal(other *Basis) bool {
	n := min(len(b.signed), len(other.signed), basisFields)
	return len(b.signed) == len(other.signed) && b.signed[:n] == other.signed[:n]
}

// SignBasis returns b with its signature, and its times cut to milliseconds.
func (s *Signer) SignBasis(b Basis) Basis {
	raw := make([]byte, 0, BasisSize)
	raw = append(raw, version)
	raw = append(raw, s.Params.ID[:]...)
	for _, n := range []uint64{b.Term, b.Epoch, uint64(b.Issued.UnixMilli()), uint64(b.Expires.UnixMilli())} {
		raw = binary.BigEndian.AppendUint64(raw, n)
	}
	raw = append(raw, b.Root[:]...)
	raw = append(raw, b.Log[:]...)
	raw = append(raw, 0, 0) // the length of the extension
	b.signed = string(append(raw, s.sign(s.key.private(), "basis", raw)...))
	b.Issued = time.UnixMilli(b.Issued.UnixMilli()).UTC()
	b.Expires = time.UnixMilli(b.Expires.UnixMilli()).UTC()
	return b
}

// lastTime is the end of the year 9999, past which a time has no RFC 3339 form.
const lastTime = 253402300799999

// ErrOtherDictionary reports a basis of another dictionary, or of another generation of this one.
var ErrOtherDictionary = errors.New("the basis belongs to another dictionary than the trust file")

// OpenBasis checks and decodes a signed basis. It does not judge its age.
func (d *Dictionary) OpenBasis(raw []byte) (Basis, error) {
	switch {
	case len(raw) != BasisSize:
		return Basis{}, errors.New("the basis is malformed")
	case raw[0] != version:
		return Basis{}, fmt.Errorf("the basis is unreadable: %w", errVersion(uint64(raw[0])))
	case !bytes.Equal(raw[1:33], d.Params.ID[:]):
		return Basis{}, ErrOtherDictionary
	case raw[basisFields-2] != 0 || raw[basisFields-1] != 0:
		return Basis{}, errors.New("the basis has an unknown extension")
	case d.verify(d.trust.PublisherKey, raw[basisFields:], "basis", raw[:basisFields]) != nil:
		return Basis{}, errors.New("the basis is not signed by the publisher")
	}
	number := func(i int) uint64 { return binary.BigEndian.Uint64(raw[33+8*i:]) }
	if max(number(0), number(1)) > maxNumber || max(number(2), number(3)) > lastTime {
		return Basis{}, errors.New("the basis has a number out of range")
	}
	return Basis{
		Stamp:   Stamp{Term: number(0), Epoch: number(1)},
		Issued:  time.UnixMilli(int64(number(2))).UTC(),
		Expires: time.UnixMilli(int64(number(3))).UTC(),
		Root:    [32]byte(raw[65:97]),
		Log:     [32]byte(raw[97:129]),
		signed:  string(raw),
	}, nil
}

// ClockSkew is how far ahead of a reader's clock a basis may have been issued.
const ClockSkew = 2 * time.Second

// IsClaim reports whether this is a claim: the first epoch of a takeover, which is
// marked by expiring before it is issued. A claim is signed before it is appended,
// so others may see one that lost the race for its place in the log. Verifiers
// therefore reject any answer that is based on a claim.
func (b *Basis) IsClaim() bool { return b.Expires.Before(b.Issued) }

// Claim is the same as [Basis.IsClaim].
func (b *Basis) Claim() bool { return b.IsClaim() }

// FreshUntil returns the moment from which the basis is too old: its expiry or,
// if maxAge is positive and ends sooner, that long after it was issued.
func (b *Basis) FreshUntil(maxAge time.Duration) time.Time {
	if end := b.Issued.Add(maxAge); maxAge > 0 && end.Before(b.Expires) {
		return end
	}
	return b.Expires
}

// CheckFresh reports why the basis cannot be accepted at the time now.
func (b *Basis) CheckFresh(now time.Time, maxAge time.Duration) error {
	if early := b.Issued.Sub(now); early > ClockSkew {
		return fmt.Errorf("epoch %d was issued %s in the future; check the clocks", b.Epoch, early.Round(time.Millisecond))
	}
	if end := b.FreshUntil(maxAge); !now.Before(end) {
		return fmt.Errorf("epoch %d is %s old, and was good for %s", b.Epoch, now.Sub(b.Issued).Round(time.Millisecond), end.Sub(b.Issued))
	}
	return nil
}

// FormatTime writes a time as all of vouch's JSON does.
func FormatTime(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
