package revocation

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"math/big"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
)

var seedTime = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func addSeeds(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	ca := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "CA"}, KeyUsage: x509.KeyUsageCRLSign,
		SubjectKeyId: []byte{1}, CRLDistributionPoints: []string{"http://ca.test/a"}}
	add := func(der []byte, err error) {
		if err != nil {
			f.Fatal(err)
		}
		f.Add(der)
		f.Add(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: der}))
	}
	add(x509.CreateCertificate(rand.Reader, ca, ca, key.Public(), key))
	for _, extensions := range [][]pkix.Extension{
		nil,
		{{Id: asn1.ObjectIdentifier{2, 5, 29, 27}, Critical: true, Value: []byte{2, 1, 1}}},
		{{Id: asn1.ObjectIdentifier{2, 5, 29, 28}, Critical: true, Value: []byte("\x30\x0a\xa0\x05\xa0\x03\x86\x01u\x81\x01\x00")}},
	} {
		add(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{Number: big.NewInt(2), ThisUpdate: seedTime, NextUpdate: seedTime.AddDate(30, 0, 0),
			ExtraExtensions: extensions, RevokedCertificateEntries: []x509.RevocationListEntry{
				{SerialNumber: big.NewInt(128), RevocationTime: seedTime, ReasonCode: 8},
				{SerialNumber: big.NewInt(-1), RevocationTime: seedTime},
			}}, ca, key))
	}
	f.Add([]byte(`{"version":1,"issuer":"CN=CA","scope":["u"],"full":{"number":"1","this_update":"2030-01-01T00:00:00Z","sha256":"a"},` +
		`"delta":{"number":"2","base":"1","this_update":"2030-01-01T00:00:00Z","next_update":"2031-01-01T00:00:00Z","sha256":"b"}}`))
	f.Add([]byte(`{"version":2,"issuer":"CN=CA","lists":[{"only":"CA","full":{"this_update":"2030-01-01T00:00:00Z","sha256":"a"}},` +
		`{"scope":["u"],"subprefix":"scope/00000000000000000000000000000000/","full":{"this_update":"2030-01-01T00:00:00Z","sha256":"b"}}]}`))
	f.Add([]byte(`{"date":"2030-01-01T00:00:00Z","reason":"removeFromCRL"}`))
}

func FuzzListsAndStoredValues(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, data []byte) {
		list, err := ReadList(bytes.NewReader(data), ListOptions{AllowUnverified: true, AllowExpired: true, Now: func() time.Time { return seedTime }})
		if err == nil {
			losesNoSerial(t, list, data)
			survivesStorage(t, list)
		} else if !errors.Is(err, client.ErrInvalid) {
			t.Fatalf("%v is no refusal", err)
		}
		if _, err := ReadBundle(bytes.NewReader(data)); err != nil && !errors.Is(err, client.ErrInvalid) {
			t.Fatalf("%v is no refusal", err)
		}
		if cert, err := ReadCertificate(bytes.NewReader(data)); err == nil {
			if err := cert.checkSignature("certificate", cert); err != nil && !errors.Is(err, client.ErrInvalid) {
				t.Fatalf("%v is no refusal", err)
			}
		}
		value := client.Result{Present: true, Value: data}
		if held, err := parseRecord(value); err == nil {
			older := &List{scope: held[0].scope, listMetadata: listMetadata{Number: number{big.NewInt(2)}, ThisUpdate: held[0].latest().ThisUpdate.Add(-1)}}
			if w, err := older.plan(held[:1]); !errors.Is(err, ErrOlder) || len(w.Changes) > 0 {
				t.Fatalf("an older list got past %s: %v", data, err)
			}
		}
		if found, err := findRevocation(value, client.Result{}); err == nil && found == nil {
			t.Fatalf("a serial stored as %q counts as absent", data)
		}
	})
}

// losesNoSerial compares with crypto/x509, where that reads the list too.
func losesNoSerial(t *testing.T, list *List, der []byte) {
	theirs, err := x509.ParseRevocationList(der)
	if err != nil {
		return
	}
	for _, e := range theirs.RevokedCertificateEntries {
		if _, ok := list.entries[serialText(e.SerialNumber)]; !ok {
			t.Fatalf("serial %x is lost", e.SerialNumber)
		}
	}
}

func survivesStorage(t *testing.T, list *List) {
	var base []heldList
	if list.isDelta() {
		base = []heldList{{scope: list.scope, Full: listMetadata{Number: list.Base, ThisUpdate: list.ThisUpdate, SHA256: "base"}}}
	}
	w, err := list.plan(base)
	if _, tooLarge := w.Encode(); err != nil || tooLarge != nil || len(w.Changes) != 1+list.Len() {
		t.Fatalf("%d changes for %d serials: %v, %v", len(w.Changes), list.Len(), err, tooLarge)
	}
	held, err := parseRecord(client.Result{Present: true, Value: w.Changes[0].Value})
	if err != nil {
		t.Fatal(err)
	}
	if again, err := list.plan(held); err != nil || len(again.Changes) > 0 {
		t.Fatalf("a second load makes %d changes: %v", len(again.Changes), err)
	}
	for _, change := range w.Changes[1:] {
		if _, err := parseEntry(client.Result{Key: change.Key, Present: true, Value: change.Value}); err != nil {
			t.Fatal(err)
		}
	}
}
