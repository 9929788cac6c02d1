package revocation

import (
	"crypto/sha256"
	"fmt"
	"io"
	"time"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// maxSerials keeps a list's write under the dictionary's own limit.
const maxSerials = 2_000_000

// clockSkew is how far ahead an issuer's clock may be. If a list with a later date
// were loaded, its successors would be refused as older.
const clockSkew = 5 * time.Minute

var errMalformed = refusef("this is not a well-formed revocation list")

// ListOptions say whose list it must be, and which weaknesses to accept.
type ListOptions struct {
	// Issuer is the certificate whose key signed the list.
	Issuer *Certificate
	// Issuers, if Issuer is nil, is searched for that certificate.
	Issuers Bundle
	// AllowUnverified accepts a list when no issuer is given, with its signature unchecked.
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
	listMetadata
	issuer  name
	keyID   cryptobyte.String
	scope   scope
	entries map[string]entry // by serial
	prefix  issuerPrefix
}

// ReadList reads one list in DER or PEM, of at most 128 MiB and two million
// serials. It checks all that can be checked without the dictionary.
func ReadList(r io.Reader, o ListOptions) (*List, error) {
	der, err := listFile.readOne(r)
	if err != nil {
		return nil, err
	}
	l := &List{entries: make(map[string]entry)}
	if err := l.parse(der); err != nil {
		return nil, err
	}
	if l.prefix, err = l.identifyIssuer(o); err != nil {
		return nil, err
	}
	at := now(o.Now)
	if l.ThisUpdate.After(at.Add(clockSkew)) {
		return nil, refusef("the list is dated %s, which is in the future; check the clock", date(l.ThisUpdate))
	}
	if l.expired(at) && !o.AllowExpired {
		return nil, refusef("%s; revocation.ListOptions.AllowExpired loads it, to prove revocations only", l.describeExpiry())
	}
	return l, nil
}

// Len returns how many serials the list names, a delta's removals included.
func (l *List) Len() int { return len(l.entries) }

// identifyIssuer checks whose list it is, and returns the prefix of that issuer's keys.
func (l *List) identifyIssuer(o ListOptions) (issuerPrefix, error) {
	issuers := o.Issuers
	if o.Issuer != nil {
		issuers = Bundle{o.Issuer}
	}
	if len(issuers) > 0 {
		issuer, err := issuers.choose(l.issuer, l.checkIssuer)
		if err != nil {
			return "", err
		}
		if l.usesSHA1() && !o.AllowSHA1 {
			return "", refusef("the list is signed with SHA-1, which can be forged; revocation.ListOptions.AllowSHA1 accepts it")
		}
		return verifiedPrefix(issuer), nil
	}
	if !o.AllowUnverified {
		return "", refusef("the list's signature cannot be checked without the certificate of %s; "+
			"name it with revocation.ListOptions.Issuer, or pass revocation.ListOptions.AllowUnverified", l.issuer)
	}
	if len(l.keyID) == 0 {
		return "", refusef("the list has no authority key identifier, so only revocation.ListOptions.Issuer can tell which key of %s signed it", l.issuer)
	}
	return unverifiedPrefix(l.issuer, l.keyID), nil
}

// parse reads the fields of RFC 5280 §5.1, in order.
func (l *List) parse(der []byte) error {
	var entries, extensions cryptobyte.String
	fields, ok := l.open(der)
	ok = ok &&
		skipListVersion(&fields) &&
		fields.ReadASN1Element(&l.algorithm, tag.SEQUENCE) &&
		readName(&fields, &l.issuer) &&
		readTime(&fields, &l.ThisUpdate) &&
		readOptionalTime(&fields, &l.NextUpdate) &&
		fields.ReadOptionalASN1(&entries, nil, tag.SEQUENCE) &&
		fields.ReadOptionalASN1(&extensions, nil, contextTag(0)) &&
		fields.Empty()
	if !ok {
		return errMalformed
	}
	l.SHA256 = fmt.Sprintf("%x", sha256.Sum256(l.message))
	if err := l.applyExtensions(extensions); err != nil {
		return err
	}
	if l.isDelta() && (!l.hasNumber() || l.Number.Cmp(l.Base.Int) <= 0) {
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

// skipListVersion accepts versions 1 and 2, which are written as 0 (or not at all) and 1.
func skipListVersion(s *cryptobyte.String) bool {
	if !s.PeekASN1Tag(tag.INTEGER) {
		return true
	}
	var version int
	return s.ReadASN1Integer(&version) && (version == 0 || version == 1)
}

func (l *List) applyExtensions(der cryptobyte.String) error {
	extensions, ok := readExtensions(der)
	if !ok {
		return errMalformed
	}
	for _, e := range extensions {
		var err error
		switch e.id {
		case oidNumber:
			l.Number.Int, ok = readInteger(&e.value)
		case oidDelta:
			l.Base.Int, ok = readInteger(&e.value)
		case oidAuthorityKeyID:
			var body cryptobyte.String
			ok = e.value.ReadASN1(&body, tag.SEQUENCE) && body.ReadOptionalASN1(&l.keyID, nil, tag.Tag(0).ContextSpecific())
		case oidIssuingPoint:
			l.scope, err = parseScope(e.value)
		case oidIssuerAltName:
			// This does not change what the list means, even if it is marked critical.
		default:
			err = refuseIfCritical(e)
		}
		if err != nil {
			return err
		}
		if !ok {
			return errMalformed
		}
	}
	return nil
}

func refuseIfCritical(unknown extension) error {
	if unknown.critical {
		return refusef("the list has the unknown critical extension %s, which may change what it means", unknown.id)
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
			return unsupportedScope("is indirect")
		case oidInvalidityDate, oidHoldInstruction:
			// These do not change whether the certificate is revoked.
		default:
			if err := refuseIfCritical(e); err != nil {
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
