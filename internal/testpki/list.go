package testpki

import (
	"cmp"
	"crypto"
	"encoding/asn1"
	"slices"
	"time"
)

// RevokedAt is the date of every entry.
var RevokedAt = time.Date(2020, 2, 3, 4, 5, 6, 0, time.UTC)

// Reasons for revocation (RFC 5280 §5.3.1).
const (
	KeyCompromise = 1
	Superseded    = 4
	Hold          = 6
	Remove        = 8
)

// Listed returns a list's entry. A reason of 0 is left out.
func Listed(serial string, reason int, extensions ...[]byte) []byte {
	if reason != 0 {
		extensions = append(extensions, Extension(21, false, Marshal(asn1.Enumerated(reason))))
	}
	if len(extensions) == 0 {
		return Sequence(Integer(serial), Marshal(RevokedAt))
	}
	return Sequence(Integer(serial), Marshal(RevokedAt), Sequence(extensions...))
}

// Revoked returns an entry for each serial, with the reason KeyCompromise.
func Revoked(serials ...string) (entries [][]byte) {
	for _, serial := range serials {
		entries = append(entries, Listed(serial, KeyCompromise))
	}
	return entries
}

// Scope returns a list's extensions: an issuing distribution point with these fields.
func Scope(fields ...[]byte) [][]byte { return [][]byte{Extension(28, true, Sequence(fields...))} }

// Point returns the field of a Scope that names a distribution point.
func Point(uri string) []byte { return Element(0xa0, Element(0xa0, Element(0x86, []byte(uri)))) }

// The fields of a Scope that confine it to one kind of certificate.
var (
	OnlyUsers = Element(0x81, []byte{0xff})
	OnlyCAs   = Element(0x82, []byte{0xff})
)

// A CRL describes a list. Its zero value is current, empty and without a number.
type CRL struct {
	Number, Base int
	Minute       int // of its date, after Start; by default its number
	Entries      [][]byte
	Extensions   [][]byte
	Issuer       []byte // a name in DER; by default the signer's
	Hash         crypto.Hash

	V1, Expired, NoNextUpdate bool
}

// List returns the list in DER, signed by p.
func (p *Party) List(c CRL) []byte {
	hash := cmp.Or(c.Hash, crypto.SHA256)
	issued := Start.Add(time.Duration(cmp.Or(c.Minute, c.Number)) * time.Minute)
	if c.Issuer == nil {
		c.Issuer = p.RawSubject
	}
	fields := [][]byte{Algorithm(hash), c.Issuer, Marshal(issued)}
	switch {
	case c.Expired:
		fields = append(fields, Marshal(issued.Add(time.Minute)))
	case !c.NoNextUpdate:
		fields = append(fields, Marshal(Start.Add(24*time.Hour)))
	}
	if len(c.Entries) > 0 {
		fields = append(fields, Sequence(c.Entries...))
	}
	if c.V1 {
		return p.Sign(Sequence(fields...), hash)
	}
	extensions := append(slices.Clone(c.Extensions), Extension(35, false, Sequence(Element(0x80, p.SubjectKeyId))))
	if c.Number != 0 {
		extensions = append(extensions, Extension(20, false, Marshal(c.Number)))
	}
	if c.Base != 0 {
		extensions = append(extensions, Extension(27, true, Marshal(c.Base)))
	}
	return p.Sign(Sequence(Marshal(1), slices.Concat(fields...), Element(0xa0, Sequence(extensions...))), hash)
}
