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
	if !der.ReadASN1(&body, tag.SEQUENCE) || !der.Empty() || !body.ReadASN1Element(&s.message, tag.SEQUENCE) ||
		!body.SkipASN1(tag.SEQUENCE) || !body.ReadASN1BitStringAsBytes(&s.signature) || !body.Empty() {
		return nil, false
	}
	message := s.message
	ok = message.ReadASN1(&fields, tag.SEQUENCE)
	return fields, ok
}

// scheme has crypto/x509 name the algorithm, which it does only for a whole list.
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

func (s *signed) checkSignature(what string, issuer *Certificate, allowSHA1 bool) error {
	key, err := x509.ParsePKIXPublicKey(issuer.key)
	if err != nil {
		return refusef("the issuer's key cannot be used: %w", err)
	}
	scheme := s.scheme()
	err = (&x509.Certificate{PublicKey: key}).CheckSignature(scheme, s.message, s.signature)
	switch {
	case errors.Is(err, x509.ErrUnsupportedAlgorithm):
		return refusef("the %s is signed with an algorithm that is not supported", what)
	case errors.As(err, new(x509.InsecureAlgorithmError)):
		return refusef("the %s is signed with %v, which is broken", what, scheme)
	case err != nil:
		return refusef("the %s is not signed by the key of this issuer, %s: %w", what, issuer.subject, err)
	case !allowSHA1 && (scheme == x509.SHA1WithRSA || scheme == x509.ECDSAWithSHA1):
		return refusef("the %s is signed with SHA-1, which can be forged; --allow-sha1 accepts it", what)
	}
	return nil
}
