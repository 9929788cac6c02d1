package revocation

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// A certificateKind says whether a certificate's subject may issue certificates.
type certificateKind string

const (
	kindEndEntity certificateKind = "end-entity"
	kindCA        certificateKind = "CA"
	// kindUnknown belongs to a certificate whose basic constraints cannot be read.
	// No list for only one kind covers it.
	kindUnknown certificateKind = "unknown"
)

// A scope says which of an issuer's certificates a list covers (RFC 5280 §5.2.5).
// The zero scope covers them all.
type scope struct {
	// Points, unless empty, holds the sorted names of a distribution point. The list
	// may then be a shard, so it covers only certificates that give one of the names.
	Points []string `json:"scope,omitempty"`
	// Only, unless empty, is the one kind of certificate that the list covers.
	Only certificateKind `json:"only,omitempty"`
}

func (s scope) isComplete() bool { return len(s.Points) == 0 && s.Only == "" }

func (s scope) equal(other scope) bool {
	return s.Only == other.Only && slices.Equal(s.Points, other.Points)
}

// includes reports whether s is sure to cover every certificate that other covers.
func (s scope) includes(other scope) bool {
	includesKind := s.Only == "" || s.Only == other.Only
	includesPoint := len(s.Points) == 0 || slices.Equal(s.Points, other.Points)
	return includesKind && includesPoint
}

// covers reports whether a certificate is in the scope. For a bare serial number
// cert is nil, and only a complete scope is known to cover it.
func (s scope) covers(cert *Certificate) bool {
	if cert == nil {
		return s.isComplete()
	}
	if s.Only != "" && s.Only != cert.kind {
		return false
	}
	isOurs := func(point string) bool { return slices.Contains(s.Points, point) }
	return len(s.Points) == 0 || slices.ContainsFunc(cert.points, isOurs)
}

func (s scope) describe() string {
	if s.isComplete() {
		return "all of the issuer's certificates"
	}
	text := "only certificates"
	if s.Only != "" {
		text = "only " + string(s.Only) + " certificates"
	}
	if len(s.Points) > 0 {
		text += " that name the distribution point " + strings.Join(s.Points, " or ")
	}
	return text
}

// subprefix returns the part of a key that sets this scope's entries apart from
// those of the issuer's other lists.
func (s scope) subprefix() string {
	hash := sha256.Sum256(encode(s))
	return fmt.Sprintf("scope/%x/", hash[:16])
}

// The fields of an issuing distribution point that follow its name, by their tags.
const (
	fieldOnlyUsers = iota + 1
	fieldOnlyCAs
	fieldOnlySomeReasons
	fieldIndirect
	fieldOnlyAttributes
)

// maxScopeBytes bounds an issuing distribution point, whose names are stored.
const maxScopeBytes = 8 << 10

var errScopeForm = refusef("the list's issuing distribution point has a form that is not supported")

// parseScope reads the extension that holds an issuing distribution point.
func parseScope(der cryptobyte.String) (scope, error) {
	var s scope
	var body cryptobyte.String
	if len(der) > maxScopeBytes || !der.ReadASN1(&body, tag.SEQUENCE) || !der.Empty() {
		return scope{}, errScopeForm
	}
	if body.PeekASN1Tag(contextTag(0)) {
		points, ok := readPoint(&body)
		if !ok {
			return scope{}, errScopeForm
		}
		s.Points = points
	}
	for field := fieldOnlyUsers; field <= fieldOnlyAttributes; field++ {
		var value cryptobyte.String
		var present bool
		if !body.ReadOptionalASN1(&value, &present, tag.Tag(field).ContextSpecific()) {
			return scope{}, errScopeForm
		}
		// Some issuers write out a flag that is false. The reasons are a set, not a flag.
		isFalseFlag := field != fieldOnlySomeReasons && string(value) == "\x00"
		if !present || isFalseFlag {
			continue
		}
		if err := s.narrow(field, value); err != nil {
			return scope{}, err
		}
	}
	if !body.Empty() {
		return scope{}, errScopeForm
	}
	return s, nil
}

// narrow applies one field that is set.
func (s *scope) narrow(field int, value []byte) error {
	switch {
	case field == fieldOnlySomeReasons:
		return unsupportedScope("covers only some reasons for revocation")
	case field == fieldIndirect:
		return unsupportedScope("is indirect")
	case field == fieldOnlyAttributes:
		return unsupportedScope("covers only attribute certificates")
	case len(value) != 1:
		return errScopeForm
	case s.Only != "":
		return refusef("the list says that it covers only end-entity certificates, and also only CA certificates")
	case field == fieldOnlyUsers:
		s.Only = kindEndEntity
	case field == fieldOnlyCAs:
		s.Only = kindCA
	}
	return nil
}

func unsupportedScope(what string) error {
	return refusef("the list %s, a scope that is not supported", what)
}
