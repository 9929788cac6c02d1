package revocation_test

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	pki "github.com/vouch/vouch/internal/testpki"
)

func readCertificate(der []byte) *revocation.Certificate {
	return pki.Must(revocation.ReadCertificate(bytes.NewReader(der)))
}

func wantRefusal(t *testing.T, err error, words string) {
	t.Helper()
	if !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want a refusal that says %q", err, words)
	}
}

func wantAccepted(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestListsThatCannotBeHonouredAreRefusedWhateverTheOptions(t *testing.T) {
	ca := pki.NewCA()
	yes := []byte{0xff}
	good := ca.List(pki.CRL{Entries: pki.Revoked("0badc0de")})
	text := pki.PEM("X509 CRL", good)
	for label, c := range map[string]struct {
		file  []byte
		words string
	}{
		"namesake's":         {pki.NewCA().List(pki.CRL{}), "not signed by"},
		"other name":         {ca.List(pki.CRL{Issuer: pki.NewCA(pki.AsCA("Other")).RawSubject}), "is from CN=Other"},
		"altered":            {bytes.Replace(good, pki.Integer("0badc0de"), pki.Integer("0badc0df"), 1), "not signed by"},
		"users and CAs only": {ca.List(pki.CRL{Extensions: pki.Scope(pki.OnlyUsers, pki.OnlyCAs)}), "and also only CA"},
		"empty flag":         {ca.List(pki.CRL{Extensions: pki.Scope(pki.Element(0x81))}), "distribution point"},
		"some reasons":       {ca.List(pki.CRL{Extensions: pki.Scope(pki.Element(0x83, []byte{6, 0x40}))}), "some reasons"},
		"no reasons":         {ca.List(pki.CRL{Extensions: pki.Scope(pki.Element(0x83, []byte{0}))}), "some reasons"},
		"indirect":           {ca.List(pki.CRL{Extensions: pki.Scope(pki.Element(0x84, yes))}), "indirect"},
		"attributes only":    {ca.List(pki.CRL{Extensions: pki.Scope(pki.Element(0x85, yes))}), "only attribute"},
		"relative point":     {ca.List(pki.CRL{Extensions: pki.Scope(pki.Element(0xa0, pki.Element(0xa1)))}), "distribution point"},
		"uncritical scope":   {ca.List(pki.CRL{Extensions: [][]byte{pki.Extension(28, false, pki.Sequence(pki.Element(0x84, yes)))}}), "indirect"},
		"indirect entry":     {ca.List(pki.CRL{Entries: [][]byte{pki.Listed("01", 0, pki.Extension(29, false, pki.Sequence()))}}), "indirect"},
		"critical":           {ca.List(pki.CRL{Extensions: [][]byte{pki.Extension(99, true, nil)}}), "critical extension 2.5.29.99"},
		"critical in entry":  {ca.List(pki.CRL{Entries: [][]byte{pki.Listed("01", 0, pki.Extension(99, true, nil))}}), "critical extension 2.5.29.99"},
		"two numbers":        {ca.List(pki.CRL{Number: 1, Extensions: [][]byte{pki.Extension(20, false, pki.Marshal(2))}}), "well-formed"},
		"unnumbered delta":   {ca.List(pki.CRL{Base: 1}), "no number above"},
		"delta before base":  {ca.List(pki.CRL{Number: 2, Base: 2}), "no number above"},
		"future":             {ca.List(pki.CRL{Minute: 600}), "in the future"},
		"cut short":          {good[:len(good)-1], "cut short"},
		"two in DER":         {slices.Concat(good, good), "more data"},
		"two in PEM":         {slices.Concat(text, text), "2 revocation lists"},
		"damaged PEM":        {text[:len(text)-20], "damaged"},
		"certificate in DER": {ca.Raw, "well-formed"},
		"certificate in PEM": {pki.PEM("CERTIFICATE", ca.Raw), "no revocation list"},
		"empty":              {nil, "no revocation list"},
	} {
		t.Run(label, func(t *testing.T) {
			_, err := revocation.ReadList(bytes.NewReader(c.file), revocation.ListOptions{Issuer: readCertificate(ca.Raw), AllowExpired: true, AllowSHA1: true, AllowUnverified: true})
			wantRefusal(t, err, c.words)
		})
	}
}

func TestIssuerMustBeAllowedToSignLists(t *testing.T) {
	ca := pki.NewCA(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCertSign })
	_, err := revocation.ReadList(bytes.NewReader(ca.List(pki.CRL{})), revocation.ListOptions{Issuer: readCertificate(ca.Raw)})
	wantRefusal(t, err, "key usage")
}

func TestEachWeaknessNeedsItsOwnOption(t *testing.T) {
	type options = revocation.ListOptions
	ca := pki.NewCA()
	issuer := readCertificate(ca.Raw)
	for _, c := range []struct {
		list        pki.CRL
		others, own options
		option      string
	}{
		{pki.CRL{Expired: true}, options{Issuer: issuer, AllowSHA1: true, AllowUnverified: true}, options{Issuer: issuer, AllowExpired: true}, "revocation.ListOptions.AllowExpired"},
		{pki.CRL{NoNextUpdate: true}, options{Issuer: issuer, AllowSHA1: true, AllowUnverified: true}, options{Issuer: issuer, AllowExpired: true}, "revocation.ListOptions.AllowExpired"},
		{pki.CRL{Hash: crypto.SHA1}, options{Issuer: issuer, AllowExpired: true, AllowUnverified: true}, options{Issuer: issuer, AllowSHA1: true}, "revocation.ListOptions.AllowSHA1"},
		{pki.CRL{}, options{AllowExpired: true, AllowSHA1: true}, options{AllowUnverified: true}, "revocation.ListOptions.AllowUnverified"},
	} {
		_, err := revocation.ReadList(bytes.NewReader(ca.List(c.list)), c.others)
		wantRefusal(t, err, c.option)
		_, err = revocation.ReadList(bytes.NewReader(ca.List(c.list)), c.own)
		wantAccepted(t, err)
	}
}

func TestListThatNamesNoKeyNeedsItsIssuer(t *testing.T) {
	_, err := revocation.ReadList(bytes.NewReader(pki.NewCA().List(pki.CRL{V1: true})), revocation.ListOptions{AllowUnverified: true})
	wantRefusal(t, err, "no authority key identifier")
}

func commonName(tag byte, text string) []byte {
	return pki.Sequence(pki.Element(0x31, pki.Sequence(pki.Marshal(asn1.ObjectIdentifier{2, 5, 4, 3}), pki.Element(tag, []byte(text)))))
}

func TestOdditiesOfRealFilesAreRead(t *testing.T) {
	ca := pki.NewCA()
	one := pki.Revoked("01")
	good := ca.List(pki.CRL{Entries: one})
	for label, file := range map[string][]byte{
		"version 1":        ca.List(pki.CRL{V1: true, Entries: [][]byte{pki.Listed("01", 0)}}),
		"DER and newline":  slices.Concat(good, []byte("\r\n")),
		"PEM after text":   slices.Concat([]byte("0 Certificate Revocation List\n"), pki.PEM("CERTIFICATE", ca.Raw), pki.PEM("X509 CRL", good)),
		"PEM from Windows": slices.Concat([]byte("\ufeff"), bytes.ReplaceAll(pki.PEM("X509 CRL", good), []byte("\n"), []byte("\r\n"))),
		"respelt name":     ca.List(pki.CRL{Entries: one, Issuer: commonName(12, "test  ca")}),
		"padded number":    ca.List(pki.CRL{Entries: one, Extensions: [][]byte{pki.Extension(20, true, pki.Integer("0001"))}}),
		"false flags":      ca.List(pki.CRL{Entries: one, Extensions: pki.Scope(pki.Element(0x81, []byte{0}), pki.Element(0x84, []byte{0}))}),
		"unknown, benign":  ca.List(pki.CRL{Entries: one, Extensions: [][]byte{pki.Extension(99, false, nil)}}),
		"fractional time":  ca.List(pki.CRL{Entries: [][]byte{pki.Sequence(pki.Integer("01"), pki.Element(24, []byte("20200203040506.5Z")))}}),
		"no seconds":       ca.List(pki.CRL{Entries: [][]byte{pki.Sequence(pki.Integer("01"), pki.Element(23, []byte("2002030405Z")))}}),
	} {
		if list, err := revocation.ReadList(bytes.NewReader(file), revocation.ListOptions{Issuer: readCertificate(ca.Raw)}); err != nil || list.Len() != 1 {
			t.Errorf("%s: %v", label, err)
		}
	}
}

func TestNameThatBreaksItsStringTypeIsRead(t *testing.T) {
	ca := pki.NewCA()
	ca.RawSubject = commonName(19, "under_score@ca")
	_, err := revocation.ReadList(bytes.NewReader(ca.List(pki.CRL{})), revocation.ListOptions{Issuer: readCertificate(ca.Sign(pki.Sequence(pki.Integer("01"), pki.Algorithm(crypto.SHA256),
		ca.RawSubject, pki.Sequence(pki.Marshal(pki.Start), pki.Marshal(pki.Start)), ca.RawSubject, ca.RawSubjectPublicKeyInfo), crypto.SHA256))})
	wantAccepted(t, err)
}

func TestRSAAndEd25519SignaturesAreChecked(t *testing.T) {
	t.Parallel()
	rsaKey := pki.Must(rsa.GenerateKey(rand.Reader, 1024))
	for scheme, key := range map[x509.SignatureAlgorithm]crypto.Signer{
		x509.SHA512WithRSA: rsaKey, x509.SHA256WithRSAPSS: rsaKey, x509.PureEd25519: ed25519.NewKeyFromSeed(make([]byte, 32)),
	} {
		template := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, KeyUsage: x509.KeyUsageCRLSign, SubjectKeyId: []byte{1}}
		options := revocation.ListOptions{Issuer: readCertificate(pki.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)))}
		der := pki.Must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{SignatureAlgorithm: scheme, Number: big.NewInt(1),
			ThisUpdate: pki.Start, NextUpdate: pki.Start.Add(24 * time.Hour)}, template, key))
		_, err := revocation.ReadList(bytes.NewReader(der), options)
		wantAccepted(t, err)
		der[len(der)-5] ^= 1
		_, err = revocation.ReadList(bytes.NewReader(der), options)
		wantRefusal(t, err, "not signed by")
	}
}
