package revocation

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

// VerifyConnection is a hook for [tls.Config.VerifyConnection], which unlike
// VerifyPeerCertificate also runs when a session is resumed.
//
// It passes a peer only if no certificate in any verified chain is revoked, and in
// one chain every certificate below the root is verifiably not revoked. So it
// fails when no mirror answers within the client's Timeout, and when crypto/tls
// verified no chain: with InsecureSkipVerify, or a peer that sent no certificate.
func (c *Checker) VerifyConnection(state tls.ConnectionState) error {
	lastErr := fmt.Errorf("%w: the peer has no verified chain with an issuer in it", ErrNotCovered)
	cleared := false
	for _, chain := range state.VerifiedChains {
		chainCleared := len(chain) > 1
		for i := 1; i < len(chain); i++ {
			err := c.checkLink(chain[i-1], chain[i])
			switch {
			case errors.Is(err, ErrNotCovered), errors.Is(err, ErrListExpired):
				chainCleared = false
				lastErr = err
			case err != nil:
				return fmt.Errorf("checking revocation: %w", err)
			}
		}
		cleared = cleared || chainCleared
	}
	if !cleared {
		return fmt.Errorf("checking revocation: %w", lastErr)
	}
	return nil
}

func (c *Checker) checkLink(child, parent *x509.Certificate) error {
	cert, err := parseCertificate(child.Raw)
	if err != nil {
		return err
	}
	issuer, err := parseCertificate(parent.Raw)
	if err != nil {
		return err
	}
	_, err = c.Check(context.Background(), cert, issuer) // crypto/tls gives the hook no context
	return err
}
