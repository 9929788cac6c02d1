package revocation

import (
	"bytes"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// A name is a distinguished name in DER.
type name []byte

func readName(s *cryptobyte.String, n *name) bool {
	return s.ReadASN1Element((*cryptobyte.String)(n), tag.SEQUENCE)
}

func (n name) parts() (parts pkix.RDNSequence, ok bool) {
	_, err := asn1.Unmarshal(n, &parts)
	return parts, err == nil
}

// shortNames are common attributes that crypto/x509/pkix would print in hex.
var shortNames = map[string]string{"0.9.2342.19200300.100.1.25": "DC", "1.2.840.113549.1.9.1": "emailAddress", "2.5.4.97": "organizationIdentifier"}

func (n name) String() string {
	parts, ok := n.parts()
	if !ok {
		return fmt.Sprintf("#%.150x", []byte(n))
	}
	var texts []string
	for _, part := range slices.Backward(parts) {
		if len(part) == 1 && shortNames[part[0].Type.String()] != "" {
			texts = append(texts, fmt.Sprintf("%s=%v", shortNames[part[0].Type.String()], part[0].Value))
		} else {
			texts = append(texts, pkix.RDNSequence{part}.String())
		}
	}
	return fmt.Sprintf("%.300s", strings.Join(texts, ","))
}

// matches ignores string types, case and spacing, as RFC 5280 §7.1 asks.
func (n name) matches(other name) bool {
	if bytes.Equal(n, other) {
		return true
	}
	ours, ok := n.parts()
	theirs, otherOK := other.parts()
	return ok && otherOK && slices.EqualFunc(ours, theirs, func(a, b pkix.RelativeDistinguishedNameSET) bool {
		return slices.EqualFunc(a, b, sameAttribute)
	})
}

func sameAttribute(a, b pkix.AttributeTypeAndValue) bool {
	x, ok := a.Value.(string)
	y, otherOK := b.Value.(string)
	return ok && otherOK && a.Type.Equal(b.Type) && slices.EqualFunc(strings.Fields(x), strings.Fields(y), strings.EqualFold)
}

// readPoint reads the full names of a distribution point, if s starts with them.
// A plain URI is returned as it is, and any other name as # and its DER in hex.
func readPoint(s *cryptobyte.String) (names []string, ok bool) {
	var point, list cryptobyte.String
	if !s.ReadASN1(&point, contextTag(0)) || !point.ReadASN1(&list, contextTag(0)) || !point.Empty() {
		return nil, false
	}
	for !list.Empty() {
		var element, uri cryptobyte.String
		if !list.ReadAnyASN1Element(&element, new(tag.Tag)) {
			return nil, false
		}
		text := fmt.Sprintf("#%x", []byte(element))
		if element.ReadASN1(&uri, tag.Tag(6).ContextSpecific()) && isPlainURI(uri) {
			text = string(uri)
		}
		names = append(names, text)
	}
	slices.Sort(names)
	return slices.Compact(names), len(names) > 0
}

// isPlainURI reports whether a URI is safe to print, and cannot be taken for a name in hex.
func isPlainURI(uri []byte) bool {
	return !bytes.ContainsFunc(uri, func(r rune) bool { return r < ' ' || r > '~' || r == '#' })
}
