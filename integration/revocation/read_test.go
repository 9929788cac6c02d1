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
	"encoding/pem"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/internal/rig"
)

func armour(label string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})
}

func TestListsThatCannotBeHonouredAreRefusedWhateverTheFlags(t *testing.T) {
	ca, yes := newCA(), []byte{0xff}
	good := ca.list(crl{entries: revoked("0badc0de")})
	text := armour("X509 CRL", good)
	for label, c := range map[string]struct {
		file  []byte
		words string
	}{
		"namesake's":         {newCA().list(crl{}), "not signed by"},
		"other name":         {ca.list(crl{issuer: newCA(asCA("Other")).RawSubject}), "is from CN=Other"},
		"altered":            {bytes.Replace(good, integer("0badc0de"), integer("0badc0df"), 1), "not signed by"},
		"users only":         {ca.list(crl{extensions: scope(element(0x81, yes))}), "only end-entity"},
		"CAs only":           {ca.list(crl{extensions: scope(point("http://ca.test/a"), element(0x82, yes))}), "only CA"},
		"some reasons":       {ca.list(crl{extensions: scope(element(0x83, []byte{6, 0x40}))}), "some reasons"},
		"no reasons":         {ca.list(crl{extensions: scope(element(0x83, []byte{0}))}), "some reasons"},
		"indirect":           {ca.list(crl{extensions: scope(element(0x84, yes))}), "indirect"},
		"attributes only":    {ca.list(crl{extensions: scope(element(0x85, yes))}), "only attribute"},
		"relative point":     {ca.list(crl{extensions: scope(element(0xa0, element(0xa1)))}), "distribution point"},
		"uncritical scope":   {ca.list(crl{extensions: [][]byte{extension(28, false, sequence(element(0x84, yes)))}}), "indirect"},
		"indirect entry":     {ca.list(crl{entries: [][]byte{listed("01", 0, extension(29, false, sequence()))}}), "indirect"},
		"critical":           {ca.list(crl{extensions: [][]byte{extension(99, true, nil)}}), "critical extension 2.5.29.99"},
		"critical in entry":  {ca.list(crl{entries: [][]byte{listed("01", 0, extension(99, true, nil))}}), "critical extension 2.5.29.99"},
		"two numbers":        {ca.list(crl{number: 1, extensions: [][]byte{extension(20, false, marshal(2))}}), "well-formed"},
		"unnumbered delta":   {ca.list(crl{base: 1}), "no number above"},
		"delta before base":  {ca.list(crl{number: 2, base: 2}), "no number above"},
		"future":             {ca.list(crl{minute: 600}), "in the future"},
		"cut short":          {good[:len(good)-1], "cut short"},
		"two in DER":         {slices.Concat(good, good), "more data"},
		"two in PEM":         {slices.Concat(text, text), "2 revocation lists"},
		"damaged PEM":        {text[:len(text)-20], "damaged"},
		"certificate in DER": {ca.Raw, "well-formed"},
		"certificate in PEM": {armour("CERTIFICATE", ca.Raw), "no revocation list"},
		"empty":              {nil, "no revocation list"},
	} {
		t.Run(label, func(t *testing.T) {
			_, err := revocation.ReadList(bytes.NewReader(c.file), revocation.ListOptions{Issuer: read(ca.Raw), AllowExpired: true, AllowSHA1: true, AllowUnverified: true})
			wantRefusal(t, err, c.words)
		})
	}
}

func TestIssuerMustBeAllowedToSignLists(t *testing.T) {
	ca := newCA(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCertSign })
	_, err := revocation.ReadList(bytes.NewReader(ca.list(crl{})), revocation.ListOptions{Issuer: read(ca.Raw)})
	wantRefusal(t, err, "key usage")
}

func TestEachWeaknessNeedsItsOwnFlag(t *testing.T) {
	type options = revocation.ListOptions
	ca := newCA()
	issuer := read(ca.Raw)
	for _, c := range []struct {
		list        crl
		others, own options
		flag        string
	}{
		{crl{expired: true}, options{Issuer: issuer, AllowSHA1: true, AllowUnverified: true}, options{Issuer: issuer, AllowExpired: true}, "--allow-expired"},
		{crl{endless: true}, options{Issuer: issuer, AllowSHA1: true, AllowUnverified: true}, options{Issuer: issuer, AllowExpired: true}, "--allow-expired"},
		{crl{hash: crypto.SHA1}, options{Issuer: issuer, AllowExpired: true, AllowUnverified: true}, options{Issuer: issuer, AllowSHA1: true}, "--allow-sha1"},
		{crl{}, options{AllowExpired: true, AllowSHA1: true}, options{AllowUnverified: true}, "--allow-unverified"},
	} {
		_, err := revocation.ReadList(bytes.NewReader(ca.list(c.list)), c.others)
		wantRefusal(t, err, c.flag)
		_, err = revocation.ReadList(bytes.NewReader(ca.list(c.list)), c.own)
		rig.Must(t, err)
	}
}

func TestListThatNamesNoKeyNeedsItsIssuer(t *testing.T) {
	_, err := revocation.ReadList(bytes.NewReader(newCA().list(crl{v1: true})), revocation.ListOptions{AllowUnverified: true})
	wantRefusal(t, err, "no authority key identifier")
}

func commonName(tag byte, text string) []byte {
	return sequence(element(0x31, sequence(marshal(asn1.ObjectIdentifier{2, 5, 4, 3}), element(tag, []byte(text)))))
}

func TestOdditiesOfRealFilesAreRead(t *testing.T) {
	ca, one := newCA(), revoked("01")
	good := ca.list(crl{entries: one})
	for label, file := range map[string][]byte{
		"version 1":        ca.list(crl{v1: true, entries: [][]byte{listed("01", 0)}}),
		"DER and newline":  slices.Concat(good, []byte("\r\n")),
		"PEM after text":   slices.Concat([]byte("0 Certificate Revocation List\n"), armour("CERTIFICATE", ca.Raw), armour("X509 CRL", good)),
		"PEM from Windows": slices.Concat([]byte("\ufeff"), bytes.ReplaceAll(armour("X509 CRL", good), []byte("\n"), []byte("\r\n"))),
		"respelt name":     ca.list(crl{entries: one, issuer: commonName(12, "test  ca")}),
		"padded number":    ca.list(crl{entries: one, extensions: [][]byte{extension(20, true, integer("0001"))}}),
		"false flags":      ca.list(crl{entries: one, extensions: scope(element(0x81, []byte{0}), element(0x84, []byte{0}))}),
		"unknown, benign":  ca.list(crl{entries: one, extensions: [][]byte{extension(99, false, nil)}}),
		"fractional time":  ca.list(crl{entries: [][]byte{sequence(integer("01"), element(24, []byte("20200203040506.5Z")))}}),
		"no seconds":       ca.list(crl{entries: [][]byte{sequence(integer("01"), element(23, []byte("2002030405Z")))}}),
	} {
		if list, err := revocation.ReadList(bytes.NewReader(file), revocation.ListOptions{Issuer: read(ca.Raw)}); err != nil || list.Len() != 1 {
			t.Errorf("%s: %v", label, err)
		}
	}
}

func TestNameThatBreaksItsStringTypeIsRead(t *testing.T) {
	ca := newCA()
	ca.RawSubject = commonName(19, "under_score@ca")
	_, err := revocation.ReadList(bytes.NewReader(ca.list(crl{})), revocation.ListOptions{Issuer: read(ca.sign(sequence(integer("01"), algorithm(crypto.SHA256),
		ca.RawSubject, sequence(marshal(start), marshal(start)), ca.RawSubject, ca.RawSubjectPublicKeyInfo), crypto.SHA256))})
	rig.Must(t, err)
}

func TestRSAAndEd25519SignaturesAreChecked(t *testing.T) {
	t.Parallel()
	rsaKey := must(rsa.GenerateKey(rand.Reader, 1024))
	for scheme, key := range map[x509.SignatureAlgorithm]crypto.Signer{
		x509.SHA512WithRSA: rsaKey, x509.SHA256WithRSAPSS: rsaKey, x509.PureEd25519: ed25519.NewKeyFromSeed(make([]byte, 32)),
	} {
		template := &x509.Certificate{Subject: pkix.Name{CommonName: "CA"}, KeyUsage: x509.KeyUsageCRLSign, SubjectKeyId: []byte{1}}
		options := revocation.ListOptions{Issuer: read(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)))}
		der := must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{SignatureAlgorithm: scheme, Number: big.NewInt(1),
			ThisUpdate: start, NextUpdate: start.Add(24 * time.Hour)}, template, key))
		_, err := revocation.ReadList(bytes.NewReader(der), options)
		rig.Must(t, err)
		der[len(der)-5] ^= 1
		_, err = revocation.ReadList(bytes.NewReader(der), options)
		wantRefusal(t, err, "not signed by")
	}
}
