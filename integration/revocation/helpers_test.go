package revocation_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/internal/rig"
	pki "github.com/vouch/vouch/internal/testpki"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) {
	rig.ExitIfShort()
	goleak.VerifyTestMain(m)
}

// A fixture is a running dictionary and one issuer.
type fixture struct {
	*rig.Rig
	*revocation.Checker
	client *client.Client
	mirror rig.Mirror
	ca     *pki.Party
}

func newFixture(t *testing.T) *fixture { return newFixtureWith(t, publisher.InitConfig{}) }

func newFixtureWith(t *testing.T, c publisher.InitConfig) *fixture {
	t.Parallel()
	r := rig.Init(t, c)
	r.StartBroker()
	return startFixture(r)
}

func startFixture(r *rig.Rig) *fixture {
	f := &fixture{Rig: r, ca: pki.NewCA()}
	f.Publisher(publisher.Config{})
	f.mirror = f.Mirror(mirror.Config{Name: "honest"})
	f.client = f.Rig.Client(client.Config{})
	f.Checker = &revocation.Checker{Client: f.client}
	return f
}

// withIssuer returns the same dictionary, with another issuer.
func (f fixture) withIssuer(ca *pki.Party) *fixture {
	f.ca = ca
	return &f
}

func (f *fixture) readList(c pki.CRL) *revocation.List {
	return pki.Must(revocation.ReadList(bytes.NewReader(f.ca.List(c)), revocation.ListOptions{Issuer: readCertificate(f.ca.Raw), AllowExpired: true}))
}

func (f *fixture) load(c pki.CRL) revocation.Loaded {
	f.T.Helper()
	loaded, err := f.readList(c).Load(f.T.Context(), f.client)
	rig.Must(f.T, err)
	return loaded
}

func (f *fixture) refuse(c pki.CRL, words string) {
	f.T.Helper()
	_, err := f.readList(c).Load(f.T.Context(), f.client)
	wantRefusal(f.T, err, words)
}

func readCertificate(der []byte) *revocation.Certificate {
	return pki.Must(revocation.ReadCertificate(bytes.NewReader(der)))
}

func wantRefusal(t testing.TB, err error, words string) {
	t.Helper()
	if !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want a refusal that says %q", err, words)
	}
}

// expect checks serials, of which it returns the last one's status.
func (f *fixture) expect(want error, serials ...string) (status revocation.Status) {
	f.T.Helper()
	for _, serial := range serials {
		var err error
		if status, err = f.CheckSerial(f.T.Context(), pki.Must(revocation.ParseSerial(serial)), readCertificate(f.ca.Raw)); !errors.Is(err, want) {
			f.T.Errorf("serial %s: got %v, want %v", serial, err, want)
		}
	}
	return status
}

func (f *fixture) expectCertificate(want error, der []byte) {
	f.T.Helper()
	if status, err := f.Check(f.T.Context(), readCertificate(der), readCertificate(f.ca.Raw)); !errors.Is(err, want) {
		f.T.Errorf("certificate %s: got %v, want %v", status.Serial, err, want)
	}
}
