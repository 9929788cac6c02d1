package revocation_test

import (
	"errors"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	pki "github.com/vouch/vouch/internal/testpki"
)

func TestAWriterHeldToOneIssuerCannotLoadAnothersList(t *testing.T) {
	f := newFixture(t)
	other := f.withIssuer(pki.NewCA())
	other.load(pki.CRL{Number: 1, Entries: pki.Revoked("01")})
	prefixes, err := events.NewPrefixes(f.load(pki.CRL{Number: 1}).Prefix)
	rig.Must(t, err)
	key, err := events.ParseSigningKey(f.WriterKey)
	rig.Must(t, err)
	owner := f.Rig.Client(client.Config{WriterKey: f.Signer.KeyFile()})
	_, err = owner.Write(t.Context(), client.Write{Writers: []events.Writer{{Key: key.Public(), Name: "ca", Prefixes: prefixes}}})
	rig.Must(t, err)

	f.load(pki.CRL{Number: 2, Entries: pki.Revoked("02")})
	f.load(pki.CRL{Number: 3, Base: 2, Entries: pki.Revoked("03")})
	f.expect(revocation.ErrRevoked, "02", "03")
	if _, err := other.readList(pki.CRL{Number: 2}).Load(t.Context(), f.client); !errors.Is(err, client.ErrRefused) {
		t.Errorf("loading the other issuer's list gave %v", err)
	}
	other.expect(revocation.ErrRevoked, "01")
}
