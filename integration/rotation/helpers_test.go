package rotation

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// nextTrapdoor spares the tests a search for primes. A new signing key still makes a new generation.
var nextTrapdoor = sync.OnceValue(func() *accumulator.Trapdoor { return testdata.Trapdoor(2048) })

// A site is a dictionary with a root, whose key is outside the publisher's folder. Its mirrors
// and clients hold the first root file.
type site struct {
	*rig.Rig
	rootKey  string
	oldTrust []byte
}

func newSite(t testing.TB, c publisher.InitConfig, validFor time.Duration) *site {
	r := rig.Init(t, c)
	r.StartBroker()
	s := &site{Rig: r, rootKey: filepath.Join(t.TempDir(), "root.key"), oldTrust: r.Trust}
	s.carryOut(publisher.RequestRoot(r.Dir, validFor))
	r.Trust = rig.ReadFile(t, r.Dir, publisher.RootFile)
	return s
}

func (s *site) carryOut(request *events.DelegationRequest, err error) {
	s.T.Helper()
	rig.Must(s.T, err)
	signed, err := publisher.SignRequest(request, s.rootKey, "")
	rig.Must(s.T, err)
	_, err = publisher.AcceptRoot(s.Dir, signed)
	rig.Must(s.T, err)
}

func withDefaults(c publisher.RotationConfig) publisher.RotationConfig {
	c.Timeout = rig.Patience
	if c.Trapdoor == nil {
		c.Trapdoor = nextTrapdoor()
	}
	return c
}

func (s *site) rotate(c publisher.RotationConfig) *publisher.Rotation {
	s.T.Helper()
	ctx, cancel := context.WithTimeout(s.T.Context(), 10*rig.Patience)
	defer cancel()
	r, err := publisher.Rotate(ctx, s.Dir, s.rootKey, withDefaults(c))
	rig.Must(s.T, err)
	return r
}

// holding returns a rig whose mirrors and clients hold another file.
func (s *site) holding(trust []byte) *rig.Rig {
	return &rig.Rig{T: s.T, Dir: s.Dir, Trust: trust, WriterKey: s.WriterKey, URL: s.URL}
}

func put(t testing.TB, c *client.Client, key, value string) client.Commit {
	t.Helper()
	commit, err := c.Put(t.Context(), key, []byte(value))
	rig.Must(t, err)
	return commit
}

// expectValue waits for a value, since a client that has not made a write may get an epoch before it.
func expectValue(t testing.TB, c *client.Client, key, want string) (r client.Result) {
	t.Helper()
	rig.Eventually(t, func() (err error) {
		if r, err = c.Get(t.Context(), key); err == nil && string(r.Value) != want {
			err = fmt.Errorf("%s is %q, want %q", key, r.Value, want)
		}
		return err
	})
	return r
}

func expectError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v, want %v", err, want)
	}
}

// awaitComplaint waits until a check fails with the given words.
func awaitComplaint(t testing.TB, check func() error, words string) {
	t.Helper()
	rig.Eventually(t, func() error {
		if err := check(); err == nil || !strings.Contains(err.Error(), words) {
			return fmt.Errorf("the complaint is not %q but: %w", words, err)
		}
		return nil
	})
}

func copyFiles(t testing.TB, from, to string, names ...string) string {
	t.Helper()
	for _, name := range names {
		rig.Must(t, os.WriteFile(filepath.Join(to, name), rig.ReadFile(t, from, name), 0o600))
	}
	return to
}

func receiptOf(t testing.TB, c *client.Client, key string) []byte {
	t.Helper()
	answer, err := c.Lookup(t.Context(), key)
	rig.Must(t, err)
	receipt, err := answer.Receipt.MarshalJSON()
	rig.Must(t, err)
	return receipt
}
