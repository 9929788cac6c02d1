package revocation

import (
	"context"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/vouch/vouch/client"
)

// A Checker asks a dictionary whether certificates are revoked. Only Client is
// required. It is safe for concurrent use.
type Checker struct {
	Client *client.Client
	// AllowUnverified lets a list that was loaded without its issuer's certificate
	// clear a certificate. The revocations in such a list count regardless.
	AllowUnverified bool
	// AllowSHA1 accepts a SHA-1 signature as showing who issued a certificate.
	AllowSHA1 bool

	Now func() time.Time
}

// A Status is the ground for a verdict.
type Status struct {
	Issuer string `json:"issuer"`
	Serial string `json:"serial"` // in hex
	// RevokedAt and Reason are set with ErrRevoked. Reason is named as in RFC 5280 §5.3.1.
	RevokedAt time.Time `json:"revoked_at,omitzero"`
	Reason    string    `json:"reason,omitempty"`
	// The dates of the list that was consulted, if any, and whether it was loaded
	// without its issuer's certificate.
	ThisUpdate time.Time `json:"this_update,omitzero"`
	NextUpdate time.Time `json:"next_update,omitzero"`
	Unverified bool      `json:"unverified,omitempty"`
	Epoch      uint64    `json:"epoch"`
}

// Check returns no error only if issuer issued cert and verifiably has not revoked
// it. With [ErrRevoked], [ErrNotCovered] and [ErrListExpired] it returns a status
// too. It does not judge whether either certificate is otherwise valid.
func (c *Checker) Check(ctx context.Context, cert, issuer *Certificate) (Status, error) {
	if cert == nil || issuer == nil {
		return Status{}, refusef("a check needs a certificate and its issuer's")
	}
	if !cert.issuer.matches(issuer.subject) {
		return Status{}, refusef("the certificate was issued by %s, not by %s", cert.issuer, issuer.subject)
	}
	if err := cert.checkSignature("certificate", issuer, c.AllowSHA1); err != nil {
		return Status{}, err
	}
	return c.check(ctx, cert.serial, cert, issuer)
}

// CheckSerial is like Check for a bare serial number. A list that is confined to
// a distribution point cannot clear one, as only the certificate names its point.
func (c *Checker) CheckSerial(ctx context.Context, serial *big.Int, issuer *Certificate) (Status, error) {
	if serial == nil || issuer == nil {
		return Status{}, refusef("a check needs a serial number and its issuer's certificate")
	}
	return c.check(ctx, serial, nil, issuer)
}

// A finding is what one shelf says of a serial.
type finding struct {
	*record
	revocation *entry
	unverified bool
}

func (c *Checker) check(ctx context.Context, serial *big.Int, cert, issuer *Certificate) (Status, error) {
	status := Status{Issuer: issuer.subject.String(), Serial: serialText(serial)}
	shelves := []shelf{verifiedShelf(issuer)}
	if len(issuer.keyID) > 0 {
		shelves = append(shelves, unverifiedShelf(issuer.subject, issuer.keyID))
	}
	var keys []string
	for _, s := range shelves {
		keys = append(keys, s.record(), s.full()+status.Serial, s.delta()+status.Serial)
	}
	// In two lookups, a load in between could pair one list's record with another's entries.
	answer, err := c.Client.Lookup(ctx, keys...)
	if err != nil {
		return Status{}, err
	}
	status.Epoch = answer.Results[0].Epoch
	var findings []finding
	for i := range shelves {
		f, err := find(answer.Results[3*i], answer.Results[3*i+1], answer.Results[3*i+2])
		if err != nil {
			return Status{}, err
		}
		// An unverified list has no say once there is a later, verified one for its scope.
		if f.record == nil || len(findings) > 0 && findings[0].supersedes(f) {
			continue
		}
		f.unverified = i > 0
		findings = append(findings, f)
	}
	return c.judge(status, cert, findings)
}

func find(held, full, delta client.Result) (f finding, err error) {
	if f.record, err = parseRecord(held); f.record == nil {
		return f, err
	}
	listed := full
	if delta.Present {
		listed = delta
	}
	// Only a delta can release a serial: to be in a full list is to be revoked.
	if f.revocation, err = parseEntry(listed); err == nil && delta.Present && f.revocation.Reason == reasonRemove {
		f.revocation = nil
	}
	return f, err
}

func (f finding) supersedes(other finding) bool {
	return f.latest().ThisUpdate.After(other.latest().ThisUpdate) && (len(f.Scope) == 0 || slices.Equal(f.Scope, other.Scope))
}

func (f finding) ground(s Status) Status {
	s.ThisUpdate, s.NextUpdate, s.Unverified = f.latest().ThisUpdate, f.latest().NextUpdate, f.unverified
	return s
}

// judge puts a revocation before all else, since even an expired list proves one.
func (c *Checker) judge(s Status, cert *Certificate, findings []finding) (Status, error) {
	for _, f := range findings {
		if e := f.revocation; e != nil {
			s.RevokedAt, s.Reason = e.Date, e.Reason
			return f.ground(s), fmt.Errorf("serial %s of %s was %w at %s (%s)", s.Serial, s.Issuer, ErrRevoked, date(e.Date), e.Reason)
		}
	}
	err := fmt.Errorf("%w: the dictionary holds no list from %s with this key", ErrNotCovered, s.Issuer)
	for _, f := range findings {
		if s, err = f.ground(s), c.clears(f, cert); err == nil {
			break
		}
		err = fmt.Errorf("%w (issuer %s)", err, s.Issuer)
	}
	return s, err
}

// clears says why absence from a list proves nothing, if it does not. For a bare
// serial, cert is nil.
func (c *Checker) clears(f finding, cert *Certificate) error {
	list := f.latest()
	switch {
	case list.expired(now(c.Now)):
		return fmt.Errorf("%w: %s", ErrListExpired, list.expiry())
	case f.unverified && !c.AllowUnverified:
		return fmt.Errorf("%w: the list was loaded without checking its signature; load it with --issuer, or check with --allow-unverified", ErrNotCovered)
	case len(f.Scope) > 0 && cert == nil:
		return fmt.Errorf("%w: the list covers %s; check the certificate, not its serial", ErrNotCovered, describeScope(f.Scope))
	case len(f.Scope) > 0 && !slices.ContainsFunc(cert.points, func(p string) bool { return slices.Contains(f.Scope, p) }):
		return fmt.Errorf("%w: the list covers %s", ErrNotCovered, describeScope(f.Scope))
	case cert != nil && cert.notAfter.Before(list.ThisUpdate):
		return fmt.Errorf("%w: the certificate expired at %s, and later lists may leave it out", ErrNotCovered, date(cert.notAfter))
	}
	return nil
}
