package revocation

import (
	"io"
	"slices"
)

// A Bundle is the certificates of one file, in order: a chain, or a collection of issuers.
type Bundle []*Certificate

// ReadBundle reads one certificate in DER, or one or more in PEM, from a file of
// at most 16 MiB.
func ReadBundle(r io.Reader) (Bundle, error) {
	objects, err := bundleFile.readAll(r)
	if err != nil {
		return nil, err
	}
	bundle := make(Bundle, len(objects))
	for i, der := range objects {
		bundle[i], err = parseCertificate(der)
		if err != nil && len(objects) > 1 {
			return nil, refusef("certificate %d of %d: %w", i+1, len(objects), err)
		}
		if err != nil {
			return nil, err
		}
	}
	return bundle, nil
}

// IssuerOf returns the certificate in the bundle whose subject and key issued cert.
// It accepts SHA-1, and leaves it to [Checker.Check] to refuse that.
func (b Bundle) IssuerOf(cert *Certificate) (*Certificate, error) {
	return b.choose(cert.issuer, cert.checkIssuer)
}

// SoleIssuer returns the issuer for a bare serial number. Nothing in a serial number
// tells issuers apart, so all of the bundle must have one subject and one key.
func (b Bundle) SoleIssuer() (*Certificate, error) {
	if len(b) == 0 {
		return nil, errEmptyBundle
	}
	for _, other := range b[1:] {
		if verifiedPrefix(other) != verifiedPrefix(b[0]) {
			return nil, refusef("the bundle holds several issuers, and a serial number does not tell which is meant; give that issuer's certificate alone")
		}
	}
	return b[0], nil
}

var errEmptyBundle = refusef("the bundle holds no certificate")

// choose returns the first certificate that passes check. Several may have the wanted
// subject, because an issuer that changes its key often keeps its name.
func (b Bundle) choose(subject name, check func(*Certificate) error) (*Certificate, error) {
	candidates := b
	if len(b) > 1 {
		candidates = slices.DeleteFunc(slices.Clone(b), func(c *Certificate) bool { return !subject.matches(c.subject) })
		if len(candidates) == 0 {
			return nil, refusef("none of the bundle's %d certificates is that of the issuer, %s", len(b), subject)
		}
	}
	err := errEmptyBundle
	for _, candidate := range candidates {
		if err = check(candidate); err == nil {
			return candidate, nil
		}
	}
	return nil, err
}
