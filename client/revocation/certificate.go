package revocation

import (
	"encoding/asn1"
	"io"
	"math/big"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// A Certificate is as much of an X.509 certificate as revocation needs.
type Certificate struct {
	signed
	serial          *big.Int
	issuer, subject name
	notAfter        time.Time
	key, keyID      cryptobyte.String
	signsLists      bool
	points          []string // where lists that cover it for every reason are published
}

// ReadCertificate reads one certificate in DER or PEM, of at most 1 MiB. Unlike
// crypto/x509, it accepts negative and padded serial numbers.
func ReadCertificate(r io.Reader) (*Certificate, error) {
	der, err := readDER(r, "CERTIFICATE", "certificate", 1)
	if err != nil {
		return nil, err
	}
	return parseCertificate(der)
}

func parseCertificate(der []byte) (*Certificate, error) {
	c := &Certificate{signsLists: true}
	if !c.parse(der) {
		return nil, refusef("this is not a well-formed certificate")
	}
	return c, nil
}

func (c *Certificate) parse(der []byte) bool {
	s, ok := c.open(der)
	if !ok || !s.SkipOptionalASN1(contextTag(0)) {
		return false
	}
	var validity, wrapped cryptobyte.String
	c.serial, ok = readInteger(&s)
	if !ok || !s.ReadASN1Element(&c.algorithm, tag.SEQUENCE) || !readName(&s, &c.issuer) ||
		!s.ReadASN1(&validity, tag.SEQUENCE) || !readTime(&validity, new(time.Time)) || !readTime(&validity, &c.notAfter) ||
		!readName(&s, &c.subject) || !s.ReadASN1Element(&c.key, tag.SEQUENCE) ||
		!s.SkipOptionalASN1(tag.Tag(1).ContextSpecific()) || !s.SkipOptionalASN1(tag.Tag(2).ContextSpecific()) ||
		!s.ReadOptionalASN1(&wrapped, nil, contextTag(3)) || !s.Empty() {
		return false
	}
	extensions, ok := readExtensions(wrapped)
	for _, e := range extensions {
		switch e.id {
		case oidSubjectKeyID:
			ok = ok && e.value.ReadASN1(&c.keyID, tag.OCTET_STRING)
		case oidKeyUsage:
			const cRLSign = 6
			var usage asn1.BitString
			ok = ok && e.value.ReadASN1BitString(&usage)
			c.signsLists = usage.At(cRLSign) == 1
		case oidDistributionPoints:
			ok = ok && c.readPoints(e.value)
		}
	}
	return ok
}

func (c *Certificate) readPoints(s cryptobyte.String) bool {
	var list, point cryptobyte.String
	if !s.ReadASN1(&list, tag.SEQUENCE) {
		return false
	}
	for list.ReadASN1(&point, tag.SEQUENCE) {
		// Further fields confine a point to some reasons, or to another signer.
		if names, ok := readPoint(&point); ok && point.Empty() {
			c.points = append(c.points, names...)
		}
	}
	return list.Empty()
}
