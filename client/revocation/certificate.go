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
	kind            certificateKind
	maySignLists    bool
	points          []string // where lists that cover it for every reason are published
}

// ReadCertificate reads one certificate in DER or PEM, of at most 1 MiB. Unlike
// crypto/x509, it accepts negative and padded serial numbers.
func ReadCertificate(r io.Reader) (*Certificate, error) {
	der, err := certificateFile.readOne(r)
	if err != nil {
		return nil, err
	}
	return parseCertificate(der)
}

func parseCertificate(der []byte) (*Certificate, error) {
	c := &Certificate{kind: kindEndEntity, maySignLists: true}
	if !c.parse(der) {
		return nil, refusef("this is not a well-formed certificate")
	}
	return c, nil
}

// parse reads the fields of RFC 5280 §4.1, in order.
func (c *Certificate) parse(der []byte) bool {
	fields, ok := c.open(der)
	if !ok || !fields.SkipOptionalASN1(contextTag(0)) { // the version
		return false
	}
	c.serial, ok = readInteger(&fields)
	var validity, extensions cryptobyte.String
	var notBefore time.Time
	return ok &&
		fields.ReadASN1Element(&c.algorithm, tag.SEQUENCE) &&
		readName(&fields, &c.issuer) &&
		fields.ReadASN1(&validity, tag.SEQUENCE) &&
		readTime(&validity, &notBefore) &&
		readTime(&validity, &c.notAfter) &&
		readName(&fields, &c.subject) &&
		fields.ReadASN1Element(&c.key, tag.SEQUENCE) &&
		fields.SkipOptionalASN1(tag.Tag(1).ContextSpecific()) && // the issuer's unique identifier
		fields.SkipOptionalASN1(tag.Tag(2).ContextSpecific()) && // the subject's
		fields.ReadOptionalASN1(&extensions, nil, contextTag(3)) &&
		fields.Empty() &&
		c.applyExtensions(extensions)
}

func (c *Certificate) applyExtensions(der cryptobyte.String) bool {
	extensions, ok := readExtensions(der)
	if !ok {
		return false
	}
	for _, e := range extensions {
		switch e.id {
		case oidSubjectKeyID:
			ok = e.value.ReadASN1(&c.keyID, tag.OCTET_STRING)
		case oidKeyUsage:
			const cRLSign = 6
			var usage asn1.BitString
			ok = e.value.ReadASN1BitString(&usage)
			c.maySignLists = usage.At(cRLSign) == 1
		case oidBasicConstraints:
			c.kind = parseKind(e.value)
		case oidDistributionPoints:
			ok = c.readPoints(e.value)
		}
		if !ok {
			return false
		}
	}
	return true
}

// parseKind reads the extension that holds a certificate's basic constraints.
func parseKind(der cryptobyte.String) certificateKind {
	var body, isCA cryptobyte.String
	var present bool
	if !der.ReadASN1(&body, tag.SEQUENCE) || !body.ReadOptionalASN1(&isCA, &present, tag.BOOLEAN) {
		return kindUnknown
	}
	switch {
	case !present || string(isCA) == "\x00":
		return kindEndEntity
	case len(isCA) == 1:
		return kindCA
	}
	return kindUnknown
}

func (c *Certificate) readPoints(der cryptobyte.String) bool {
	var list, point cryptobyte.String
	if !der.ReadASN1(&list, tag.SEQUENCE) {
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
