// Package revocation_test runs revocation lists through a broker, a publisher and a mirror.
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
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A world is a running dictionary and one issuer.
type world struct {
	*rig.Rig
	*revocation.Checker
	client *client.Client
	mirror rig.Mirror
	ca     *party
}

func newWorld(t *testing.T) *world { return newWorldWith(t, publisher.InitConfig{}) }

func newWorldWith(t *testing.T, c publisher.InitConfig) *world {
	t.Parallel()
	w := &world{Rig: rig.Init(t, c), ca: newCA()}
	w.StartBroker()
	w.Publisher(publisher.Config{})
	w.mirror = w.Mirror(mirror.Config{Name: "honest"})
	w.client = w.Rig.Client(client.Config{})
	w.Checker = &revocation.Checker{Client: w.client}
	return w
}

// under returns the same dictionary, with another issuer.
func (w world) under(ca *party) *world {
	w.ca = ca
	return &w
}

func (w *world) read(c crl) *revocation.List {
	return must(revocation.ReadList(bytes.NewReader(w.ca.list(c)), revocation.ListOptions{Issuer: read(w.ca.Raw), AllowExpired: true}))
}

func (w *world) load(c crl) revocation.Loaded {
	w.T.Helper()
	loaded, err := w.read(c).Load(w.T.Context(), w.client)
	rig.Must(w.T, err)
	return loaded
}

func (w *world) refuse(c crl, words string) {
	w.T.Helper()
	_, err := w.read(c).Load(w.T.Context(), w.client)
	wantRefusal(w.T, err, words)
}

func wantRefusal(t testing.TB, err error, words string) {
	t.Helper()
	if !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want a refusal that says %q", err, words)
	}
}

// expect checks serials, of which it returns the last one's status.
func (w *world) expect(want error, serials ...string) (status revocation.Status) {
	w.T.Helper()
	for _, serial := range serials {
		var err error
		if status, err = w.CheckSerial(w.T.Context(), must(revocation.ParseSerial(serial)), read(w.ca.Raw)); !errors.Is(err, want) {
			w.T.Errorf("serial %s: got %v, want %v", serial, err, want)
		}
	}
	return status
}

func (w *world) expectCertificate(want error, der []byte) {
	w.T.Helper()
	if status, err := w.Check(w.T.Context(), read(der), read(w.ca.Raw)); !errors.Is(err, want) {
		w.T.Errorf("certificate %s: got %v, want %v", status.Serial, err, want)
	}
}
