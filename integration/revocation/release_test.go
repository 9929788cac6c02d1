package revocation_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/internal/rig"
	pki "github.com/vouch/vouch/internal/testpki"
)

// A release runs the released binary's crl commands on a fixture's dictionary.
type release struct {
	*fixture
	binary rig.Binary
}

func newRelease(t *testing.T) release {
	return release{binary: rig.ReleasedBinary(t), fixture: newFixture(t)}
}

// run passes the file to a crl command, and expects an exit code and some words.
func (r release) run(command string, file []byte, code int, words string) {
	r.T.Helper()
	dir := r.T.TempDir()
	rig.Must(r.T, os.WriteFile(filepath.Join(dir, "file"), file, 0o600))
	rig.Must(r.T, os.WriteFile(filepath.Join(dir, "issuer"), r.ca.Raw, 0o600))
	got := r.binary.Run(r.T, "crl", command, filepath.Join(dir, "file"), "--issuer", filepath.Join(dir, "issuer"),
		"--dir", r.Dir, "--server", r.URL, "--timeout", rig.Patience.String())
	if got.Code != code || !strings.Contains(got.Stdout+got.Stderr, words) {
		r.T.Errorf("the released crl %s gave %+v, want exit %d and %q", command, got, code, words)
	}
}

// catchUp returns once the mirror holds every earlier write. The fixture's client
// reads no epoch before that of its own last write.
func (r release) catchUp() {
	pki.Must(r.client.Put(r.T.Context(), "marker", nil))
	pki.Must(r.client.Get(r.T.Context(), "marker"))
}

func TestListsThatTheReleaseStoredAreReadAndExtended(t *testing.T) {
	r := newRelease(t)
	full := pki.CRL{Number: 1, Extensions: shard("a"), Entries: [][]byte{pki.Listed("11", pki.KeyCompromise), pki.Listed("12", pki.Hold)}}
	r.run("load", r.ca.List(full), 0, "loaded")
	r.run("load", r.ca.List(pki.CRL{Number: 2, Base: 1, Extensions: shard("a"), Entries: [][]byte{pki.Listed("12", pki.Remove), pki.Listed("13", pki.Hold)}}), 0, "loaded")
	r.catchUp()
	expectFirstShard := func() {
		r.expect(revocation.ErrRevoked, "11", "13")
		r.expectCertificate(nil, r.leaf(0x12, "a"))
		r.expectCertificate(revocation.ErrNotCovered, r.leaf(0x32, "c"))
		if !r.load(full).AlreadyHeld {
			t.Error("the list that the release stored is not recognised")
		}
	}
	expectFirstShard()
	r.load(pki.CRL{Number: 1, Extensions: shard("b"), Entries: pki.Revoked("21")})
	expectFirstShard()
	r.expect(revocation.ErrRevoked, "21")
}

func TestReleaseStillServesAnIssuerWithOneList(t *testing.T) {
	r := newRelease(t)
	r.load(pki.CRL{Number: 1, Extensions: shard("a"), Entries: pki.Revoked("11")})
	r.load(pki.CRL{Number: 2, Base: 1, Extensions: shard("a"), Entries: pki.Revoked("12")})
	r.catchUp()
	r.run("check", r.leaf(0x12, "a"), 3, "revoked")
	r.run("check", r.leaf(0x13, "a"), 0, "not revoked")
	r.run("check", r.leaf(0x23, "b"), 6, "not covered")
	r.run("load", r.ca.List(pki.CRL{Number: 3, Extensions: shard("a"), Entries: pki.Revoked("13")}), 0, "loaded")
	r.catchUp()
	r.expectCertificate(revocation.ErrRevoked, r.leaf(0x13, "a"))
	r.expectCertificate(nil, r.leaf(0x12, "a"))
}

func TestReleaseNeitherJudgesNorOverwritesListsThatItCannotRead(t *testing.T) {
	for name, lists := range map[string][]pki.CRL{
		"two shards":           {{Number: 1, Extensions: shard("a")}, {Number: 1, Extensions: shard("b"), Entries: pki.Revoked("21")}},
		"complete, then shard": {{Number: 1}, {Number: 2, Extensions: shard("b"), Entries: pki.Revoked("21")}},
		"only CAs":             {{Number: 1, Extensions: pki.Scope(pki.OnlyCAs), Entries: pki.Revoked("21")}},
		"only users":           {{Number: 1, Extensions: shard("a", pki.OnlyUsers), Entries: pki.Revoked("21")}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRelease(t)
			for _, list := range lists {
				r.load(list)
			}
			r.catchUp()
			r.run("check", r.leaf(0x21, "a", "b"), 1, "upgrade")
			r.run("check", r.leaf(0x32, "c"), 1, "upgrade")
			r.run("load", r.ca.List(pki.CRL{Number: 5, Extensions: shard("a")}), 1, "upgrade")
			r.run("load", r.ca.List(pki.CRL{Number: 5}), 1, "upgrade")
			r.catchUp()
			r.expect(revocation.ErrRevoked, "21")

			// A later complete list is again all that there is to know.
			r.load(pki.CRL{Number: 6, Entries: pki.Revoked("21")})
			r.catchUp()
			r.run("check", r.leaf(0x21, "b"), 3, "revoked")
			r.run("check", r.leaf(0x22, "b"), 0, "not revoked")
		})
	}
}

func TestReleaseLeavesNoShardBehindWhenItStartsAfresh(t *testing.T) {
	r := newRelease(t)
	r.load(pki.CRL{Number: 1, Extensions: shard("a")})
	prefix := r.load(pki.CRL{Number: 1, Extensions: shard("b"), Entries: pki.Revoked("21")}).Prefix
	pki.Must(r.client.Delete(t.Context(), prefix+"list"))
	r.catchUp()
	r.run("load", r.ca.List(pki.CRL{Number: 1, Extensions: shard("a")}), 0, "loaded")
	r.catchUp()
	r.expectCertificate(revocation.ErrNotCovered, r.leaf(0x21, "b"))
	if keys := r.keysUnder(prefix); keys != "list" {
		t.Errorf("the issuer's keys are %s", keys)
	}
}
