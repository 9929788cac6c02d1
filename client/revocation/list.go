package revocation

import (
	"crypto/sha256"
	"fmt"
	"io"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// Limits on a list, which keep its write under the dictionary's own.
const (
	maxListMiB = 128
	maxSerials = 2_000_000
	maxScope   = 8 << 10
)

// clockSkew is how far ahead an issuer's clock may be. A list dated later would
// shut out its successors.
const clockSkew = 5 * time.Minute

var errMalformed = refusef("this is not a well-formed revocation list")

// ListOptions say whose list it must be, and which weaknesses to accept.
type ListOptions struct {
	// Issuer is the certificate whose key signed the list.
	Issuer *Certificate
	// AllowUnverified accepts a list when Issuer is nil, with its signature unchecked.
	// It is stored apart, and clears a certificate only for a [Checker] that allows it too.
	AllowUnverified bool
	// AllowExpired accepts a list whose next update is past or not given. Such a
	// list can prove a certificate revoked, but never the opposite.
	AllowExpired bool
	// AllowSHA1 accepts a signature made with SHA-1.
	AllowSHA1 bool

	Now func() time.Time
}

// A List is a full or delta revocation list that is fit to load.
type List struct {
	signed
	edition
	issuer  name
	keyID   cryptobyte.String
	scope   []string
	entries map[string]entry // by serial
	shelf   shelf
}

// ReadList reads one list in DER or PEM, of at most 128 MiB and two million
// serials. It checks all that can be checked without the dictionary.
func ReadList(r io.Reader, o ListOptions) (*List, error) {
	der, err := readDER(r, "X509 CRL", "revocation list", maxListMiB)
	if err != nil {
		return nil, err
	}
	l := &List{entries: make(map[string]entry)}
	if err := l.parse(der); err != nil {
		return nil, err
	}
	if err := l.attribute(o); err != nil {
		return nil, err
	}
	switch at := now(o.Now); {
	case l.ThisUpdate.After(at.Add(clockSkew)):
		return nil, refusef("the list is dated %s, which is in the future; check the clock", date(l.ThisUpdate))
	case l.expired(at) && !o.AllowExpired:
		return nil, refusef("%s; --allow-expired loads it, to prove revocations only", l.expiry())
	}
	return l, nil
}

// Len returns how many serials the list names, a delta's removals included.
func (l *List) Len() int { return len(l.entries) }

// attribute settles whose list it is.
func (l *List) attribute(o ListOptions) error {
	switch {
	case o.Issuer == nil && !o.AllowUnverified:
		return refusef("the list's signature cannot be checked without the certificate of %s; name it with --issuer, or pass --allow-unverified", l.issuer)
	case o.Issuer == nil && len(l.keyID) == 0:
		return refusef("the list has no authority key identifier, so only --issuer can tell which key of %s it speaks for", l.issuer)
	case o.Issuer == nil:
		l.shelf = unverifiedShelf(l.issuer, l.keyID)
		return nil
	case !l.issuer.matches(o.Issuer.subject):
		return refusef("the list is from %s, and the issuer's certificate is that of %s", l.issuer, o.Issuer.subject)
	case !o.Issuer.signsLists:
		return refusef("the key usage of %s does not allow it to sign revocation lists", o.Issuer.subject)
	}
	l.shelf = verifiedShelf(o.Issuer)
	return l.checkSignature("list", o.Issuer, o.AllowSHA1)
}

func (l *List) parse(der []byte) error {
	var version int
	var entries, wrapped cryptobyte.String
	s, ok := l.open(der)
	if ok && s.PeekASN1Tag(tag.INTEGER) {
		ok = s.ReadASN1Integer(&version) && (version == 0 || version == 1)
	}
	if !ok || !s.ReadASN1Element(&l.algorithm, tag.SEQUENCE) || !readName(&s, &l.issuer) || !readTime(&s, &l.ThisUpdate) ||
		peekTime(s) && !readTime(&s, &l.NextUpdate) || !s.ReadOptionalASN1(&entries, nil, tag.SEQUENCE) ||
		!s.ReadOptionalASN1(&wrapped, nil, contextTag(0)) || !s.Empty() {
		return errMalformed
	}
	l.SHA256 = fmt.Sprintf("%x", sha256.Sum256(l.message))
	extensions, ok := readExtensions(wrapped)
	if !ok {
		return errMalformed
	}
	for _, e := range extensions {
		if err := l.extend(e); err != nil {
			return err
		}
	}
	if l.Base.Int != nil && (l.Number.Int == nil || l.Number.Cmp(l.Base.Int) <= 0) {
		return refusef("the delta list has no number above that of its base, %v", l.Base)
	}
	for count := 0; !entries.Empty(); count++ {
		if count == maxSerials {
			return refusef("the list is over the limit of %d serials", maxSerials)
		}
		if err := l.readEntry(&entries); err != nil {
			return err
		}
	}
	return nil
}

func (l *List) extend(e extension) error {
	ok := true
	switch e.id {
	case oidNumber:
		l.Number.Int, ok = readInteger(&e.value)
	case oidDelta:
		l.Base.Int, ok = readInteger(&e.value)
	case oidAuthorityKeyID:
		var body cryptobyte.String
		ok = e.value.ReadASN1(&body, tag.SEQUENCE) && body.ReadOptionalASN1(&l.keyID, nil, tag.Tag(0).ContextSpecific())
	case oidIssuingPoint:
		return l.readScope(e.value)
	case oidIssuerAltName:
	default:
		return ignore(e)
	}
	if !ok {
		return errMalformed
	}
	return nil
}

func ignore(e extension) error {
	if e.critical {
		return refusef("the list has the unknown critical extension %s, which may change what it means", e.id)
	}
	return nil
}

// narrowings are the fields of an issuing distribution point after its name (RFC 5280 §5.2.5).
var narrowings = []string{
	"covers only end-entity certificates",
	"covers only CA certificates",
	"covers only some reasons for revocation",
	"is indirect",
	"covers only attribute certificates",
}

// readScope accepts a bare name, which may be that of a shard or of the issuer's
// only list. Nothing tells which, so the name is stored and checks heed it.
func (l *List) readScope(s cryptobyte.String) error {
	var body cryptobyte.String
	ok := len(s) <= maxScope && s.ReadASN1(&body, tag.SEQUENCE) && s.Empty()
	if ok && body.PeekASN1Tag(contextTag(0)) {
		l.scope, ok = readPoint(&body)
	}
	for i, narrowing := range narrowings {
		var field cryptobyte.String
		var present bool
		ok = ok && body.ReadOptionalASN1(&field, &present, tag.Tag(i+1).ContextSpecific())
		// Some issuers spell out a flag that is false. The reasons are no flag.
		const reasons = 2
		if ok && present && (i == reasons || string(field) != "\x00") {
			return refusef("the list %s, a scope that is not supported", narrowing)
		}
	}
	if !ok || !body.Empty() {
		return refusef("the list's issuing distribution point has a form that is not supported")
	}
	return nil
}

func (l *List) readEntry(s *cryptobyte.String) error {
	var body cryptobyte.String
	if !s.ReadASN1(&body, tag.SEQUENCE) {
		return errMalformed
	}
	found := entry{Reason: reasonText(0)}
	serial, ok := readInteger(&body)
	if !ok || !readTime(&body, &found.Date) {
		return errMalformed
	}
	extensions, ok := readExtensions(body)
	if !ok {
		return errMalformed
	}
	for _, e := range extensions {
		switch e.id {
		case oidReason:
			var code int
			if !e.value.ReadASN1Enum(&code) {
				return errMalformed
			}
			found.Reason = reasonText(code)
		case oidCertificateIssuer:
			return refusef("the list is indirect, a scope that is not supported")
		case oidInvalidityDate, oidHoldInstruction:
		default:
			if err := ignore(e); err != nil {
				return err
			}
		}
	}
	key := serialText(serial)
	if other, repeated := l.entries[key]; !repeated || found.outranks(other) {
		l.entries[key] = found
	}
	return nil
}
