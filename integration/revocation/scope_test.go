package revocation_test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/internal/rig"
	pki "github.com/vouch/vouch/internal/testpki"
)

func shardURL(shard string) string { return "http://ca.test/" + shard }

// shard returns the extensions of a list for one distribution point.
func shard(name string, fields ...[]byte) [][]byte {
	return pki.Scope(append([][]byte{pki.Point(shardURL(name))}, fields...)...)
}

// leaf returns a certificate that names these shards.
func (f *fixture) leaf(serial int64, shards ...string) []byte {
	var urls []string
	for _, name := range shards {
		urls = append(urls, shardURL(name))
	}
	return f.ca.Issue(serial, pki.Naming(urls...)).Raw
}

// keysUnder returns the keys that start with prefix, without it.
func (f *fixture) keysUnder(prefix string) string {
	var keys []string
	for _, result := range pki.Must(f.client.LookupRange(f.T.Context(), client.Prefix(prefix))).Results {
		keys = append(keys, strings.TrimPrefix(result.Key, prefix))
	}
	return strings.Join(keys, " ")
}

func TestEachShardClearsOnlyItsOwnCertificates(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 5, Extensions: shard("a"), Entries: pki.Revoked("11")})
	f.expectCertificate(revocation.ErrNotCovered, f.leaf(0x22, "b"))
	f.load(pki.CRL{Number: 2, Extensions: shard("b"), Entries: pki.Revoked("21")})
	f.expectCertificate(revocation.ErrRevoked, f.leaf(0x11, "a"))
	f.expectCertificate(revocation.ErrRevoked, f.leaf(0x21, "b"))
	f.expectCertificate(nil, f.leaf(0x12, "a"))
	f.expectCertificate(nil, f.leaf(0x22, "b"))
	f.expectCertificate(revocation.ErrNotCovered, f.leaf(0x32, "c"))
	f.expectCertificate(revocation.ErrNotCovered, f.leaf(0x32))
	f.expect(revocation.ErrRevoked, "11", "21")
	f.expect(revocation.ErrNotCovered, "12", "22")
}

func TestRevocationInAnyShardCounts(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 2, Extensions: shard("a")})
	f.load(pki.CRL{Number: 1, Extensions: shard("b"), Entries: pki.Revoked("21")})
	for _, named := range [][]string{{"a", "b"}, {"a"}, nil} {
		f.expectCertificate(revocation.ErrRevoked, f.leaf(0x21, named...))
	}
}

func TestEachShardHasItsOwnNumbersDeltaAndExpiry(t *testing.T) {
	// The first list loaded and the later ones are stored differently.
	for _, order := range [][]string{{"a", "b"}, {"b", "a"}} {
		t.Run(strings.Join(order, " then "), func(t *testing.T) {
			f := newFixture(t)
			serials := map[string]string{"a": "11", "b": "21"}
			for _, name := range order {
				f.load(pki.CRL{Number: 5, Extensions: shard(name), Entries: pki.Revoked(serials[name])})
			}
			f.refuse(pki.CRL{Number: 4, Extensions: shard("a")}, "older")
			f.refuse(pki.CRL{Number: 6, Base: 5, Extensions: shard("c")}, "needs its base")
			f.refuse(pki.CRL{Number: 6, Base: 5}, "needs its base")
			f.load(pki.CRL{Number: 6, Base: 5, Extensions: shard("b"), Entries: pki.Revoked("23")})
			f.load(pki.CRL{Number: 6, Base: 5, Extensions: shard("a"), Entries: [][]byte{pki.Listed("11", pki.Remove), pki.Listed("12", pki.Hold), pki.Listed("21", pki.Remove)}})
			f.expectCertificate(nil, f.leaf(0x11, "a"))
			f.expect(revocation.ErrRevoked, "12", "21", "23")

			// Nothing of the old delta may show through a new full list, or through the delta after that.
			f.load(pki.CRL{Number: 7, Extensions: shard("a"), Entries: pki.Revoked("11")})
			f.expect(revocation.ErrRevoked, "11", "21", "23")
			f.expectCertificate(nil, f.leaf(0x12, "a"))
			f.load(pki.CRL{Number: 8, Base: 7, Extensions: shard("a")})
			f.expect(revocation.ErrRevoked, "11", "21", "23")
			f.expectCertificate(nil, f.leaf(0x12, "a"))

			f.load(pki.CRL{Number: 9, Extensions: shard("a"), Expired: true})
			f.expectCertificate(revocation.ErrListExpired, f.leaf(0x12, "a"))
			f.expectCertificate(nil, f.leaf(0x22, "b"))
		})
	}
}

func TestListForOneKindOfCertificateClearsOnlyThatKind(t *testing.T) {
	f := newFixture(t)
	intermediate := f.ca.Issue(0x32, pki.AsCA("Middle")).Raw
	unreadable := f.ca.Issue(0x33, func(c *x509.Certificate) {
		c.ExtraExtensions = []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 5, 29, 19}, Value: pki.Sequence()}}
	})
	unreadable.RawTBSCertificate = bytes.Replace(unreadable.RawTBSCertificate, []byte("\x1d\x13\x04\x02\x30\x00"), []byte("\x1d\x13\x04\x02\x05\x00"), 1)

	f.load(pki.CRL{Number: 7, Extensions: pki.Scope(pki.OnlyCAs), Entries: pki.Revoked("31")})
	f.expect(revocation.ErrRevoked, "31")
	f.expect(revocation.ErrNotCovered, "32")
	f.expectCertificate(nil, intermediate)
	f.expectCertificate(revocation.ErrNotCovered, f.leaf(0x12))
	f.expectCertificate(revocation.ErrNotCovered, f.ca.OddLeaf("12", crypto.SHA256))
	f.load(pki.CRL{Number: 1, Extensions: pki.Scope(pki.OnlyUsers), Entries: pki.Revoked("11")})
	f.expectCertificate(nil, f.leaf(0x12))
	f.expectCertificate(revocation.ErrRevoked, f.leaf(0x11))
	f.expectCertificate(revocation.ErrNotCovered, f.ca.Sign(unreadable.RawTBSCertificate, crypto.SHA256))

	other := f.withIssuer(pki.NewCA())
	other.load(pki.CRL{Extensions: shard("a", pki.OnlyUsers)})
	other.expectCertificate(nil, other.leaf(0x12, "a"))
	other.expectCertificate(revocation.ErrNotCovered, other.leaf(0x12, "b"))
	other.expectCertificate(revocation.ErrNotCovered, other.ca.Issue(0x32, pki.AsCA("Middle"), pki.Naming(shardURL("a"))).Raw)
}

func TestLaterCompleteListReplacesAllShards(t *testing.T) {
	f := newFixture(t)
	first := pki.CRL{Number: 7, Minute: 1, Extensions: shard("a"), Entries: pki.Revoked("01")}
	f.load(first)
	f.load(pki.CRL{Number: 8, Minute: 1, Extensions: shard("b"), Entries: [][]byte{pki.Listed("03", pki.Hold)}})
	prefix := f.load(pki.CRL{Number: 2, Entries: pki.Revoked("01", "02")}).Prefix
	f.expect(revocation.ErrRevoked, "01", "02")
	f.expect(nil, "03")
	if keys := f.keysUnder(prefix); keys != "full/01 full/02 list" {
		t.Errorf("the issuer's keys are %s", keys)
	}
	f.refuse(first, "older")

	// A shard that is later still is held beside the complete list.
	f.load(pki.CRL{Number: 9, Extensions: shard("a"), Entries: pki.Revoked("04")})
	f.expect(revocation.ErrRevoked, "01", "02", "04")
	f.expect(nil, "03")
}

func TestCompleteListSupersedesOnlyEarlierShards(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 1, Extensions: shard("a"), Entries: [][]byte{pki.Listed("01", pki.Hold)}})
	f.load(pki.CRL{Number: 3, Extensions: shard("b"), Entries: pki.Revoked("02")})
	f.load(pki.CRL{Number: 2})
	f.expect(nil, "01")
	f.expect(revocation.ErrRevoked, "02")
}

func TestUnverifiedShardStandsUntilAVerifiedListCoversIt(t *testing.T) {
	f := newFixture(t)
	f.loadUnverified(pki.CRL{Number: 1, Extensions: shard("a"), Entries: pki.Revoked("11")})
	f.loadUnverified(pki.CRL{Number: 1, Extensions: shard("b"), Entries: pki.Revoked("21")})
	f.load(pki.CRL{Number: 2, Extensions: shard("a")})
	f.load(pki.CRL{Number: 2, Extensions: shard("b", pki.OnlyCAs)})
	f.expectCertificate(nil, f.leaf(0x11, "a"))
	f.expectCertificate(revocation.ErrRevoked, f.leaf(0x21, "b"))
	f.expectCertificate(revocation.ErrNotCovered, f.leaf(0x22, "b"))
}

func TestShardsLoadedAtOnceAreAllKept(t *testing.T) {
	rig.Slow(t)
	f := newFixture(t)
	const shards = 24
	var loads sync.WaitGroup
	for n := 1; n <= shards; n++ {
		serial := fmt.Sprintf("%02x", n)
		list := f.readList(pki.CRL{Number: 1, Extensions: shard(serial), Entries: pki.Revoked(serial)})
		c := f.Rig.Client(client.Config{})
		loads.Go(func() {
			if _, err := list.Load(t.Context(), c); err != nil {
				t.Error(err)
			}
		})
	}
	loads.Wait()
	f.refuse(pki.CRL{Number: 2, Base: 1}, "needs its base") // a write, after which the client reads no earlier epoch
	for n := 1; n <= shards; n++ {
		f.expect(revocation.ErrRevoked, fmt.Sprintf("%02x", n))
	}
}

func TestEveryShardIsAskedForTogetherWithTheRecord(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Extensions: shard("a")})
	prefix := f.load(pki.CRL{Extensions: shard("b"), Entries: pki.Revoked("21")}).Prefix
	f.relay("tap", func(query, reply []byte) []byte {
		if !bytes.Contains(query, []byte(prefix+"list")) {
			t.Error("a query lacks the record's key")
		}
		return reply
	})
	f.expect(revocation.ErrRevoked, "21") // so that the mirror has both lists
	f.Checker.Client = f.Rig.Client(client.Config{Mirror: "tap"})
	f.expect(revocation.ErrRevoked, "21")
}

func BenchmarkCheck(b *testing.B) {
	for _, shards := range []int{1, 128} {
		b.Run(fmt.Sprintf("shards=%d", shards), func(b *testing.B) {
			f := startFixture(rig.New(b))
			for n := range shards {
				f.load(pki.CRL{Extensions: shard(fmt.Sprint(n)), Entries: pki.Revoked("01", "7fffff")})
			}
			cert := readCertificate(f.leaf(2, "0"))
			issuer := readCertificate(f.ca.Raw)
			for b.Loop() {
				pki.Must(f.Check(b.Context(), cert, issuer))
			}
		})
	}
}
