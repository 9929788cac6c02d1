package revocation

import (
	"context"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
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
	// At, unless zero, judges by the lists that the dictionary held at that past moment, and by
	// whether they had expired then. It needs a mirror that keeps history.
	At events.Moment

	Now func() time.Time
}

// A Status gives the facts on which a verdict rests.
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
	// At is set if the verdict is about that past time, and not about the present.
	At time.Time `json:"at,omitzero"`
}

// Check returns no error only if issuer issued cert and verifiably has not revoked
// it. With [ErrRevoked], [ErrNotCovered] and [ErrListExpired] it returns a status
// too. It does not judge whether either certificate is otherwise valid.
func (c *Checker) Check(ctx context.Context, cert, issuer *Certificate) (Status, error) {
	if cert == nil || issuer == nil {
		return Status{}, refusef("a check needs a certificate and its issuer's")
	}
	if err := cert.checkIssuer(issuer); err != nil {
		return Status{}, err
	}
	if cert.usesSHA1() && !c.AllowSHA1 {
		return Status{}, refusef("the certificate is signed with SHA-1, which can be forged; revocation.Checker.AllowSHA1 accepts it")
	}
	return c.check(ctx, cert.serial, cert, issuer)
}

// CheckSerial is like Check for a bare serial number. Only a list that covers all of
// the issuer's certificates can clear one, because a serial number shows neither the
// certificate's distribution point nor its kind.
func (c *Checker) CheckSerial(ctx context.Context, serial *big.Int, issuer *Certificate) (Status, error) {
	if serial == nil || issuer == nil {
		return Status{}, refusef("a check needs a serial number and its issuer's certificate")
	}
	return c.check(ctx, serial, nil, issuer)
}

// check judges a serial. For a bare serial number, cert is nil.
func (c *Checker) check(ctx context.Context, serial *big.Int, cert, issuer *Certificate) (Status, error) {
	status := Status{Issuer: issuer.subject.String(), Serial: serialText(serial)}
	findings, read, err := lookUp(ctx, c.lookup(), issuer, status.Serial)
	if err != nil {
		return Status{}, err
	}
	status.Epoch = read.Epoch
	if c.At.IsZero() {
		return c.judge(status, cert, findings)
	}
	status.At = read.Issued
	if t, isTime := c.At.Time(); isTime {
		status.At = t
	}
	then := *c
	then.Now = func() time.Time { return status.At }
	return then.judge(status, cert, findings)
}

func (c *Checker) lookup() lookupFunc {
	if c.At.IsZero() {
		return c.Client.Lookup
	}
	return c.Client.At(c.At).Lookup
}

// judge gives the verdict that follows from the findings.
func (c *Checker) judge(status Status, cert *Certificate, findings []finding) (Status, error) {
	findings = inForce(findings)
	// A revocation comes first, because even an expired list, or one for other
	// certificates, proves it.
	for _, f := range findings {
		if f.revocation != nil {
			f.fillStatus(&status)
			return status, fmt.Errorf("serial %s of %s was %w at %s (%s)", status.Serial, status.Issuer, ErrRevoked, date(status.RevokedAt), status.Reason)
		}
	}
	if len(findings) == 0 {
		return status, fmt.Errorf("%w: the dictionary holds no list from %s with this key", ErrNotCovered, status.Issuer)
	}
	err := fmt.Errorf("%w: none of the %d lists held covers the certificate; load the list that it names", ErrNotCovered, len(findings))
	if cert == nil {
		err = fmt.Errorf("%w: each of the %d lists held covers only some certificates; check the certificate, not its serial", ErrNotCovered, len(findings))
	}
	for _, f := range findings {
		// An issuer's only list is reported on even if it does not cover the certificate.
		if len(findings) > 1 && !f.covers(cert) {
			continue
		}
		f.fillStatus(&status)
		if err = c.checkCoverage(f, cert); err == nil {
			return status, nil
		}
	}
	return status, fmt.Errorf("%w (issuer %s)", err, status.Issuer)
}

// inForce leaves out each list that a later one supersedes. Anyone can make an
// unverified list, so it never supersedes a verified one.
func inForce(findings []finding) []finding {
	return slices.DeleteFunc(slices.Clone(findings), func(f finding) bool {
		return slices.ContainsFunc(findings, func(other finding) bool {
			return (f.unverified || !other.unverified) && other.supersedes(f.heldList)
		})
	})
}

func (f finding) fillStatus(s *Status) {
	s.ThisUpdate = f.latest().ThisUpdate
	s.NextUpdate = f.latest().NextUpdate
	s.Unverified = f.unverified
	if f.revocation != nil {
		s.RevokedAt = f.revocation.Date
		s.Reason = f.revocation.Reason
	}
}

// checkCoverage returns nil if absence from the list proves that a certificate is
// not revoked, and otherwise the reason why it does not.
func (c *Checker) checkCoverage(f finding, cert *Certificate) error {
	list := f.latest()
	switch {
	case list.expired(now(c.Now)):
		return fmt.Errorf("%w: %s", ErrListExpired, list.describeExpiry())
	case f.unverified && !c.AllowUnverified:
		return fmt.Errorf("%w: the list was loaded without checking its signature; "+
			"load it with revocation.ListOptions.Issuer, or check with revocation.Checker.AllowUnverified", ErrNotCovered)
	case !f.covers(cert) && cert == nil:
		return fmt.Errorf("%w: the list covers %s; check the certificate, not its serial", ErrNotCovered, f.describe())
	case !f.covers(cert):
		return fmt.Errorf("%w: the list covers %s", ErrNotCovered, f.describe())
	case cert != nil && cert.notAfter.Before(list.ThisUpdate):
		return fmt.Errorf("%w: the certificate expired at %s, and later lists may leave it out", ErrNotCovered, date(cert.notAfter))
	}
	return nil
}
