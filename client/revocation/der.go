package revocation

import (
	"bytes"
	"crypto/x509"
	"math/big"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// Lists and certificates are parsed here because crypto/x509 refuses what
// issuers really sign: version 1 lists, negative and padded serial numbers, and
// names with characters that their string type forbids.

func contextTag(n uint8) tag.Tag { return tag.Tag(n).ContextSpecific().Constructed() }

// maxInteger bounds serial and list numbers, in bytes. RFC 5280 allows 20.
const maxInteger = 128

// readInteger accepts leading bytes that DER forbids, since they do not change the value.
func readInteger(s *cryptobyte.String) (*big.Int, bool) {
	var b cryptobyte.String
	if !s.ReadASN1(&b, tag.INTEGER) || len(b) == 0 || len(b) > maxInteger {
		return nil, false
	}
	n := new(big.Int).SetBytes(b)
	if b[0]&0x80 != 0 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
	}
	return n, true
}

func readOptionalTime(s *cryptobyte.String, t *time.Time) bool {
	present := s.PeekASN1Tag(tag.UTCTime) || s.PeekASN1Tag(tag.GeneralizedTime)
	return !present || readTime(s, t)
}

func readTime(s *cryptobyte.String, t *time.Time) bool {
	var ok bool
	if s.PeekASN1Tag(tag.UTCTime) {
		ok = s.ReadASN1UTCTime(t)
	} else {
		ok = readGeneralizedTime(s, t)
	}
	*t = t.UTC()
	// A time zone can push the year out of the range that JSON can hold.
	return ok && t.Year() > 0 && t.Year() <= 9999
}

// readGeneralizedTime, unlike cryptobyte's, accepts fractions of a second.
func readGeneralizedTime(s *cryptobyte.String, t *time.Time) bool {
	var text cryptobyte.String
	if !s.ReadASN1(&text, tag.GeneralizedTime) {
		return false
	}
	var err error
	*t, err = time.Parse("20060102150405Z0700", string(text))
	return err == nil
}

// Extensions, by object identifier (RFC 5280 §4.2, §5.2, §5.3).
const (
	oidSubjectKeyID       = "2.5.29.14"
	oidKeyUsage           = "2.5.29.15"
	oidIssuerAltName      = "2.5.29.18"
	oidBasicConstraints   = "2.5.29.19"
	oidNumber             = "2.5.29.20"
	oidReason             = "2.5.29.21"
	oidHoldInstruction    = "2.5.29.23"
	oidInvalidityDate     = "2.5.29.24"
	oidDelta              = "2.5.29.27"
	oidIssuingPoint       = "2.5.29.28"
	oidCertificateIssuer  = "2.5.29.29"
	oidDistributionPoints = "2.5.29.31"
	oidAuthorityKeyID     = "2.5.29.35"
)

type extension struct {
	id       string
	critical bool
	value    cryptobyte.String
}

const maxExtensions = 100

// readExtensions reads all of s, which is empty or one sequence. It refuses a
// repeated extension, which could be understood in two ways.
func readExtensions(s cryptobyte.String) ([]extension, bool) {
	var list cryptobyte.String
	if !s.ReadOptionalASN1(&list, nil, tag.SEQUENCE) || !s.Empty() {
		return nil, false
	}
	var all []extension
	for !list.Empty() {
		e, ok := readExtension(&list)
		repeated := slices.ContainsFunc(all, func(other extension) bool { return other.id == e.id })
		if !ok || repeated || len(all) == maxExtensions {
			return nil, false
		}
		all = append(all, e)
	}
	return all, true
}

func readExtension(s *cryptobyte.String) (extension, bool) {
	var body, arcs, critical, value cryptobyte.String
	var id x509.OID
	ok := s.ReadASN1(&body, tag.SEQUENCE) &&
		body.ReadASN1(&arcs, tag.OBJECT_IDENTIFIER) &&
		len(arcs) <= maxInteger &&
		id.UnmarshalBinary(arcs) == nil &&
		body.ReadOptionalASN1(&critical, nil, tag.BOOLEAN) &&
		body.ReadASN1(&value, tag.OCTET_STRING) &&
		body.Empty()
	if !ok {
		return extension{}, false
	}
	return extension{id: id.String(), critical: len(bytes.Trim(critical, "\x00")) > 0, value: value}, true
}
