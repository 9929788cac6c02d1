package revocation_test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"math/big"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	pki "github.com/vouch/vouch/internal/testpki"
)

func TestIssuerIsItsSubjectAndKey(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Entries: pki.Revoked("07")})
	f.withIssuer((&pki.Party{Key: f.ca.Key}).Issue(2, pki.AsCA("Test CA"))).expect(revocation.ErrRevoked, "07")
	sameKeyID := func(c *x509.Certificate) { c.SubjectKeyId = f.ca.SubjectKeyId }
	for _, ca := range []*pki.Party{pki.NewCA(sameKeyID), (&pki.Party{Key: f.ca.Key}).Issue(3, pki.AsCA("Renamed CA"))} {
		other := f.withIssuer(ca)
		other.expect(revocation.ErrNotCovered, "07")
		other.load(pki.CRL{})
		other.expect(nil, "07")
	}
	f.expect(revocation.ErrRevoked, "07")
}

func TestSerialsAreComparedAsSignedIntegers(t *testing.T) {
	f := newFixture(t)
	long := "00" + strings.Repeat("f1", 20)
	f.load(pki.CRL{Entries: pki.Revoked("0080", "ff", "000005", "06", "00", "ff85", long)})
	f.expect(revocation.ErrRevoked, "80", "00:80", "0x80", "-1", "5", "0", "-7B", long)
	f.expect(nil, "-80", "FF", "1", "85", "0500", "8000")
	for _, serial := range []string{"0080", "ff", "ffff", "05", "0006", "00", "85", long} {
		f.expectCertificate(revocation.ErrRevoked, f.ca.OddLeaf(serial, crypto.SHA256))
	}
	for _, serial := range []string{"80", "00ff", "0085"} {
		f.expectCertificate(nil, f.ca.OddLeaf(serial, crypto.SHA256))
	}
}

func TestAmbiguousEntriesCountAsRevoked(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 1, Entries: [][]byte{pki.Listed("01", pki.Remove), pki.Listed("02", 77)}})
	f.load(pki.CRL{Number: 2, Base: 1, Entries: [][]byte{pki.Listed("03", pki.Hold), pki.Listed("03", pki.Remove), pki.Listed("04", pki.Remove), pki.Listed("04", pki.KeyCompromise), pki.Listed("04", pki.Hold)}})
	if s := f.expect(revocation.ErrRevoked, "01", "02", "03", "04"); s.Reason != "keyCompromise" || !s.RevokedAt.Equal(pki.RevokedAt) {
		t.Errorf("got %+v", s)
	}
}

func TestCertificateMustComeFromTheIssuer(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{})
	weak := f.ca.OddLeaf("01", crypto.SHA1)
	for words, der := range map[string][]byte{"not signed by": pki.NewCA().Issue(1).Raw, "issued by CN=Other": pki.NewCA(pki.AsCA("Other")).Issue(1).Raw, "revocation.Checker.AllowSHA1": weak} {
		_, err := f.Check(t.Context(), readCertificate(der), readCertificate(f.ca.Raw))
		wantRefusal(t, err, words)
	}
	f.AllowSHA1 = true
	f.expectCertificate(nil, weak)
}

func TestExpiredListProvesOnlyRevocations(t *testing.T) {
	f := newFixture(t)
	for _, c := range []pki.CRL{
		{Number: 1, NoNextUpdate: true, Entries: pki.Revoked("01")},
		{Number: 2, Expired: true, Entries: pki.Revoked("01")},
	} {
		f.load(c)
		f.expect(revocation.ErrRevoked, "01")
		f.expect(revocation.ErrListExpired, "02")
	}
	f.load(pki.CRL{Number: 3, Base: 2})
	due := f.expect(nil, "02").NextUpdate
	f.load(pki.CRL{Number: 4})
	f.Now = func() time.Time { return due }
	f.expect(revocation.ErrListExpired, "02")
	f.Now = nil
	f.load(pki.CRL{Number: 5, Base: 4, Expired: true})
	f.expect(revocation.ErrListExpired, "02")
}

func TestListDoesNotClearACertificateThatExpiredBeforeIt(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 1})
	f.expectCertificate(revocation.ErrNotCovered, f.ca.Issue(1, func(c *x509.Certificate) { c.NotAfter = pki.Start }).Raw)
}

func TestScopedListClearsOnlyCertificatesThatNameIt(t *testing.T) {
	f := newFixture(t)
	naming := func(uris ...string) []byte {
		return f.ca.Issue(2, pki.Naming(uris...)).Raw
	}
	f.load(pki.CRL{Extensions: pki.Scope(pki.Point("http://ca.test/a")), Entries: pki.Revoked("01")})
	f.expectCertificate(nil, naming("ldap://ca.test", "http://ca.test/a"))
	f.expectCertificate(revocation.ErrNotCovered, naming("http://ca.test/b"))
	f.expectCertificate(revocation.ErrNotCovered, naming())
	f.expect(revocation.ErrNotCovered, "02")
	f.expect(revocation.ErrRevoked, "01")
}

func (f *fixture) loadUnverified(c pki.CRL) {
	list := pki.Must(revocation.ReadList(bytes.NewReader(f.ca.List(c)), revocation.ListOptions{AllowUnverified: true}))
	pki.Must(list.Load(f.T.Context(), f.client))
}

func TestUnverifiedListClearsOnlyWhenAllowed(t *testing.T) {
	f := newFixture(t)
	f.loadUnverified(pki.CRL{Entries: pki.Revoked("01")})
	f.expect(revocation.ErrRevoked, "01")
	f.expect(revocation.ErrNotCovered, "02")
	f.AllowUnverified = true
	if !f.expect(nil, "02").Unverified {
		t.Error("the status hides that the list is unverified")
	}
	f.withIssuer(pki.NewCA()).expect(revocation.ErrNotCovered, "02")
}

func TestUnverifiedListCannotUndoAVerifiedOne(t *testing.T) {
	f := newFixture(t)
	f.AllowUnverified = true
	f.load(pki.CRL{Number: 1, Entries: pki.Revoked("01")})
	f.withIssuer(&pki.Party{Certificate: f.ca.Certificate, Key: pki.NewKey()}).loadUnverified(pki.CRL{Number: 99, Minute: 2, Entries: pki.Revoked("02")})
	f.expect(revocation.ErrRevoked, "01", "02")
	f.load(pki.CRL{Number: 3, Entries: pki.Revoked("01")})
	f.expect(nil, "02")
}

func TestRecordAndSerialAreAskedForTogether(t *testing.T) {
	f := newFixture(t)
	prefix := f.load(pki.CRL{}).Prefix
	var queries atomic.Int32
	f.relay("tap", func(query, reply []byte) []byte {
		queries.Add(1)
		for _, key := range []string{"list", "full/2A", "delta/2A"} {
			if !bytes.Contains(query, []byte(prefix+key)) {
				t.Errorf("a query lacks the key %s", key)
			}
		}
		return reply
	})
	f.expect(nil, "2A") // so that the mirror has the list
	f.Checker.Client = f.Rig.Client(client.Config{Mirror: "tap"})
	f.expect(nil, "2A")
	if queries.Load() == 0 {
		t.Error("no query was seen")
	}
}

func TestUnreadableValuesClearNothing(t *testing.T) {
	f := newFixture(t)
	prefix := f.load(pki.CRL{Number: 1}).Prefix
	f.load(pki.CRL{Number: 2, Base: 1})
	record := string(pki.Must(f.client.Get(t.Context(), prefix+"list")).Value)
	for _, c := range []struct{ key, value, words string }{
		{"full/01", "", "not an entry"},
		{"delta/01", "{}", "not an entry"},
		{"list", strings.Replace(record, `"version":1`, `"version":3`, 1), "format version 3"},
		{"list", strings.Replace(record, `{`, `{"only":"some",`, 1), "not an issuer's record"},
		{"list", "null", "not an issuer's record"},
	} {
		pki.Must(f.client.Put(t.Context(), prefix+c.key, []byte(c.value)))
		if _, err := f.CheckSerial(t.Context(), big.NewInt(1), readCertificate(f.ca.Raw)); err == nil || !strings.Contains(err.Error(), c.words) {
			t.Errorf("%s = %s: got %v", c.key, c.value, err)
		}
	}
	if _, err := f.readList(pki.CRL{Number: 3}).Load(t.Context(), f.client); err == nil {
		t.Error("a list replaced a record whose age is unknown")
	}
	pki.Must(f.client.Delete(t.Context(), prefix+"list"))
	f.expect(revocation.ErrNotCovered, "01")
	f.load(pki.CRL{Number: 3})
	f.expect(nil, "01")
}
