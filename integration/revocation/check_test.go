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
)

func TestIssuerIsItsSubjectAndKey(t *testing.T) {
	w := newWorld(t)
	w.load(crl{entries: revoked("07")})
	w.under((&party{key: w.ca.key}).issue(2, asCA("Test CA"))).expect(revocation.ErrRevoked, "07")
	sameKeyID := func(c *x509.Certificate) { c.SubjectKeyId = w.ca.SubjectKeyId }
	for _, ca := range []*party{newCA(sameKeyID), (&party{key: w.ca.key}).issue(3, asCA("Renamed CA"))} {
		other := w.under(ca)
		other.expect(revocation.ErrNotCovered, "07")
		other.load(crl{})
		other.expect(nil, "07")
	}
	w.expect(revocation.ErrRevoked, "07")
}

func TestSerialsAreComparedAsSignedIntegers(t *testing.T) {
	w := newWorld(t)
	long := "00" + strings.Repeat("f1", 20)
	w.load(crl{entries: revoked("0080", "ff", "000005", "06", "00", "ff85", long)})
	w.expect(revocation.ErrRevoked, "80", "00:80", "0x80", "-1", "5", "0", "-7B", long)
	w.expect(nil, "-80", "FF", "1", "85", "0500", "8000")
	for _, serial := range []string{"0080", "ff", "ffff", "05", "0006", "00", "85", long} {
		w.expectCertificate(revocation.ErrRevoked, w.ca.oddLeaf(serial, crypto.SHA256))
	}
	for _, serial := range []string{"80", "00ff", "0085"} {
		w.expectCertificate(nil, w.ca.oddLeaf(serial, crypto.SHA256))
	}
}

func TestAmbiguousEntriesCountAsRevoked(t *testing.T) {
	w := newWorld(t)
	w.load(crl{number: 1, entries: [][]byte{listed("01", remove), listed("02", 77)}})
	w.load(crl{number: 2, base: 1, entries: [][]byte{listed("03", hold), listed("03", remove), listed("04", remove), listed("04", keyCompromise), listed("04", hold)}})
	if s := w.expect(revocation.ErrRevoked, "01", "02", "03", "04"); s.Reason != "keyCompromise" || !s.RevokedAt.Equal(revokedAt) {
		t.Errorf("got %+v", s)
	}
}

func TestCertificateMustComeFromTheIssuer(t *testing.T) {
	w := newWorld(t)
	w.load(crl{})
	weak := w.ca.oddLeaf("01", crypto.SHA1)
	for words, der := range map[string][]byte{"not signed by": newCA().issue(1).Raw, "issued by CN=Other": newCA(asCA("Other")).issue(1).Raw, "--allow-sha1": weak} {
		_, err := w.Check(t.Context(), read(der), read(w.ca.Raw))
		wantRefusal(t, err, words)
	}
	w.AllowSHA1 = true
	w.expectCertificate(nil, weak)
}

func TestExpiredListProvesOnlyRevocations(t *testing.T) {
	w := newWorld(t)
	for _, c := range []crl{
		{number: 1, endless: true, entries: revoked("01")},
		{number: 2, expired: true, entries: revoked("01")},
	} {
		w.load(c)
		w.expect(revocation.ErrRevoked, "01")
		w.expect(revocation.ErrListExpired, "02")
	}
	w.load(crl{number: 3, base: 2})
	due := w.expect(nil, "02").NextUpdate
	w.load(crl{number: 4})
	w.Now = func() time.Time { return due }
	w.expect(revocation.ErrListExpired, "02")
	w.Now = nil
	w.load(crl{number: 5, base: 4, expired: true})
	w.expect(revocation.ErrListExpired, "02")
}

func TestListDoesNotClearACertificateThatExpiredBeforeIt(t *testing.T) {
	w := newWorld(t)
	w.load(crl{number: 1})
	w.expectCertificate(revocation.ErrNotCovered, w.ca.issue(1, func(c *x509.Certificate) { c.NotAfter = start }).Raw)
}

func TestScopedListClearsOnlyCertificatesThatNameIt(t *testing.T) {
	w := newWorld(t)
	naming := func(uris ...string) []byte {
		return w.ca.issue(2, func(c *x509.Certificate) { c.CRLDistributionPoints = uris }).Raw
	}
	w.load(crl{extensions: scope(point("http://ca.test/a")), entries: revoked("01")})
	w.expectCertificate(nil, naming("ldap://ca.test", "http://ca.test/a"))
	w.expectCertificate(revocation.ErrNotCovered, naming("http://ca.test/b"))
	w.expectCertificate(revocation.ErrNotCovered, naming())
	w.expect(revocation.ErrNotCovered, "02")
	w.expect(revocation.ErrRevoked, "01")
}

func (w *world) loadUnverified(c crl) {
	list := must(revocation.ReadList(bytes.NewReader(w.ca.list(c)), revocation.ListOptions{AllowUnverified: true}))
	must(list.Load(w.T.Context(), w.client))
}

func TestUnverifiedListClearsOnlyWhenAllowed(t *testing.T) {
	w := newWorld(t)
	w.loadUnverified(crl{entries: revoked("01")})
	w.expect(revocation.ErrRevoked, "01")
	w.expect(revocation.ErrNotCovered, "02")
	w.AllowUnverified = true
	if !w.expect(nil, "02").Unverified {
		t.Error("the status hides that the list is unverified")
	}
	w.under(newCA()).expect(revocation.ErrNotCovered, "02")
}

func TestUnverifiedListCannotUndoAVerifiedOne(t *testing.T) {
	w := newWorld(t)
	w.AllowUnverified = true
	w.load(crl{number: 1, entries: revoked("01")})
	w.under(&party{w.ca.Certificate, newKey()}).loadUnverified(crl{number: 99, minute: 2, entries: revoked("02")})
	w.expect(revocation.ErrRevoked, "01", "02")
	w.load(crl{number: 3, entries: revoked("01")})
	w.expect(nil, "02")
}

func TestRecordAndSerialAreAskedForTogether(t *testing.T) {
	w := newWorld(t)
	prefix := w.load(crl{}).Prefix
	var queries atomic.Int32
	w.relay("tap", func(query, reply []byte) []byte {
		queries.Add(1)
		for _, key := range []string{"list", "full/2A", "delta/2A"} {
			if !bytes.Contains(query, []byte(prefix+key)) {
				t.Errorf("a query lacks the key %s", key)
			}
		}
		return reply
	})
	w.expect(nil, "2A") // so that the mirror has the list
	w.Checker.Client = w.Rig.Client(client.Config{Mirror: "tap"})
	if w.expect(nil, "2A"); queries.Load() == 0 {
		t.Error("no query was seen")
	}
}

func TestUnreadableValuesClearNothing(t *testing.T) {
	w := newWorld(t)
	prefix := w.load(crl{number: 1}).Prefix
	record := string(must(w.client.Get(t.Context(), prefix+"list")).Value)
	for _, c := range []struct{ key, value, words string }{
		{"full/01", "", "not an entry"},
		{"delta/01", "{}", "not an entry"},
		{"list", strings.Replace(record, `"version":1`, `"version":2`, 1), "format version 2"},
		{"list", strings.Replace(record, `{`, `{"only":"some",`, 1), "not an issuer's record"},
		{"list", "null", "not an issuer's record"},
	} {
		must(w.client.Put(t.Context(), prefix+c.key, []byte(c.value)))
		if _, err := w.CheckSerial(t.Context(), big.NewInt(1), read(w.ca.Raw)); err == nil || !strings.Contains(err.Error(), c.words) {
			t.Errorf("%s = %s: got %v", c.key, c.value, err)
		}
	}
	if _, err := w.read(crl{number: 2}).Load(t.Context(), w.client); err == nil {
		t.Error("a list replaced a record whose age is unknown")
	}
	must(w.client.Delete(t.Context(), prefix+"list"))
	w.expect(revocation.ErrNotCovered, "01")
	w.load(crl{number: 2})
	w.expect(nil, "01")
}
