package revocation

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"io"
	"math/big"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// Lists and certificates are taken apart here because crypto/x509 refuses what
// issuers really sign: version 1 lists, negative and padded serial numbers, and
// names with characters that their string type forbids.

// readDER returns the one object in a DER or PEM file of at most limit MiB.
func readDER(r io.Reader, label, what string, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit<<20+1))
	switch {
	case err != nil:
		return nil, refusal{err}
	case int64(len(data)) > limit<<20:
		return nil, refusef("the file is over the limit of %d MiB for a %s", limit, what)
	}
	var der cryptobyte.String
	rest := cryptobyte.String(data)
	if rest.ReadASN1Element(&der, tag.SEQUENCE) && len(bytes.Trim(rest, "\x00 \t\r\n")) == 0 {
		return der, nil
	}
	// No text starts so, and damaged DER must not be searched for PEM that it quotes.
	if len(data) > 1 && data[0] == byte(tag.SEQUENCE) && data[1] > 0x80 {
		return nil, refusef("the file is cut short, or has more data after the %s", what)
	}
	begin := []byte("-----BEGIN " + label + "-----")
	switch n := bytes.Count(data, begin); {
	case n == 0:
		return nil, refusef("the file holds no %s in DER or PEM", what)
	case n > 1:
		return nil, refusef("the file holds %d %ss; give one at a time", n, what)
	}
	block, _ := pem.Decode(data[bytes.Index(data, begin):])
	if block == nil || block.Type != label {
		return nil, refusef("the PEM text of the %s is damaged", what)
	}
	return block.Bytes, nil
}

func contextTag(n uint8) tag.Tag { return tag.Tag(n).ContextSpecific().Constructed() }

// maxInteger bounds serial and list numbers, in bytes. RFC 5280 allows 20.
const maxInteger = 128

// readInteger takes padding as it comes, since it does not change the value.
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

func peekTime(s cryptobyte.String) bool {
	return s.PeekASN1Tag(tag.UTCTime) || s.PeekASN1Tag(tag.GeneralizedTime)
}

func readTime(s *cryptobyte.String, t *time.Time) (ok bool) {
	if s.PeekASN1Tag(tag.UTCTime) {
		ok = s.ReadASN1UTCTime(t)
	} else {
		var text cryptobyte.String
		if !s.ReadASN1(&text, tag.GeneralizedTime) {
			return false
		}
		var err error
		*t, err = time.Parse("20060102150405Z0700", string(text)) // takes fractions of a second too
		ok = err == nil
	}
	*t = t.UTC()
	return ok && t.Year() > 0 && t.Year() <= 9999 // a zone can push it past what JSON holds
}

// Extensions, by object identifier (RFC 5280 §4.2, §5.2, §5.3).
const (
	oidSubjectKeyID       = "2.5.29.14"
	oidKeyUsage           = "2.5.29.15"
	oidIssuerAltName      = "2.5.29.18"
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

// readExtensions takes all of s, which is empty or one sequence. It refuses a
// repeated extension, which would have two readings.
func readExtensions(s cryptobyte.String) (all []extension, ok bool) {
	var list cryptobyte.String
	if !s.ReadOptionalASN1(&list, nil, tag.SEQUENCE) || !s.Empty() {
		return nil, false
	}
	for !list.Empty() {
		var e extension
		var body, arcs, critical cryptobyte.String
		var id x509.OID
		if !list.ReadASN1(&body, tag.SEQUENCE) || !body.ReadASN1(&arcs, tag.OBJECT_IDENTIFIER) || len(arcs) > maxInteger || id.UnmarshalBinary(arcs) != nil ||
			!body.ReadOptionalASN1(&critical, nil, tag.BOOLEAN) || !body.ReadASN1(&e.value, tag.OCTET_STRING) || !body.Empty() {
			return nil, false
		}
		e.id, e.critical = id.String(), len(bytes.Trim(critical, "\x00")) > 0
		for _, other := range all {
			if other.id == e.id {
				return nil, false
			}
		}
		if all = append(all, e); len(all) > maxExtensions {
			return nil, false
		}
	}
	return all, true
}
