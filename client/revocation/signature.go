package revocation

import (
	"crypto/x509"
	"errors"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// signed is the envelope that lists and certificates share.
type signed struct {
	message   cryptobyte.String
	algorithm cryptobyte.String // as the message names it; the copy outside is not signed
	signature []byte
}

// open returns the fields of the signed message, from which the caller reads s.algorithm.
func (s *signed) open(der cryptobyte.String) (fields cryptobyte.String, ok bool) {
	var body cryptobyte.String
	ok = der.ReadASN1(&body, tag.SEQUENCE) &&
		der.Empty() &&
		body.ReadASN1Element(&s.message, tag.SEQUENCE) &&
		body.SkipASN1(tag.SEQUENCE) &&
		body.ReadASN1BitStringAsBytes(&s.signature) &&
		body.Empty()
	if !ok {
		return nil, false
	}
	message := s.message
	ok = message.ReadASN1(&fields, tag.SEQUENCE)
	return fields, ok
}

// scheme identifies the signature algorithm. crypto/x509 does that only while it parses
// a whole list, so it is given an empty list that names the algorithm.
func (s *signed) scheme() x509.SignatureAlgorithm {
	var b cryptobyte.Builder
	b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
		b.AddASN1(tag.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddASN1Int64(1)
			b.AddBytes(s.algorithm)
			b.AddASN1(tag.SEQUENCE, func(*cryptobyte.Builder) {})
			b.AddASN1GeneralizedTime(time.Unix(0, 0).UTC())
		})
		b.AddBytes(s.algorithm)
		b.AddASN1BitString(nil)
	})
	empty, err := x509.ParseRevocationList(b.BytesOrPanic())
	if err != nil {
		return x509.UnknownSignatureAlgorithm
	}
	return empty.SignatureAlgorithm
}

// checkIssuer returns nil if issuer issued the certificate.
func (c *Certificate) checkIssuer(issuer *Certificate) error {
	if !c.issuer.matches(issuer.subject) {
		return refusef("the certificate was issued by %s, not by %s", c.issuer, issuer.subject)
	}
	return c.checkSignature("certificate", issuer)
}

// checkIssuer returns nil if issuer may sign lists, and signed this one.
func (l *List) checkIssuer(issuer *Certificate) error {
	if !l.issuer.matches(issuer.subject) {
		return refusef("the list is from %s, and the issuer's certificate is that of %s", l.issuer, issuer.subject)
	}
	if !issuer.maySignLists {
		return refusef("the key usage of %s does not allow it to sign revocation lists", issuer.subject)
	}
	return l.checkSignature("list", issuer)
}

func (s *signed) usesSHA1() bool {
	scheme := s.scheme()
	return scheme == x509.SHA1WithRSA || scheme == x509.ECDSAWithSHA1
}

// checkSignature accepts SHA-1, so its callers decide about that.
func (s *signed) checkSignature(noun string, issuer *Certificate) error {
	key, err := x509.ParsePKIXPublicKey(issuer.key)
	if err != nil {
		return refusef("the issuer's key cannot be used: %w", err)
	}
	scheme := s.scheme()
	err = (&x509.Certificate{PublicKey: key}).CheckSignature(scheme, s.message, s.signature)
	switch {
	case errors.Is(err, x509.ErrUnsupportedAlgorithm):
		return refusef("the %s is signed with an algorithm that is not supported", noun)
	case errors.As(err, new(x509.InsecureAlgorithmError)):
		return refusef("the %s is signed with %v, which is broken", noun, scheme)
	case err != nil:
		return refusef("the %s is not signed by the key of this issuer, %s: %w", noun, issuer.subject, err)
	}
	return nil
}
