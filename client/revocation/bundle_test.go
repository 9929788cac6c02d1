package revocation_test

import (
	"bytes"
	"crypto/x509"
	"slices"
	"testing"

	"github.com/vouch/vouch/client/revocation"
	pki "github.com/vouch/vouch/internal/testpki"
)

func readBundle(parties ...*pki.Party) revocation.Bundle {
	return pki.Must(revocation.ReadBundle(bytes.NewReader(pki.Chain(parties...))))
}

func TestIssuerIsFoundInABundleByItsKey(t *testing.T) {
	ca := pki.NewCA()
	namesake := pki.NewCA()
	other := pki.NewCA(pki.AsCA("Other"))
	leaf := readCertificate(ca.Issue(1).Raw)
	bundle := readBundle(other, namesake, ca, namesake)
	if issuer, err := bundle.IssuerOf(leaf); err != nil || issuer != bundle[2] {
		t.Errorf("got certificate %d, %v", slices.Index(bundle, issuer), err)
	}
	_, err := revocation.ReadList(bytes.NewReader(ca.List(pki.CRL{})), revocation.ListOptions{Issuers: bundle})
	wantAccepted(t, err)

	for words, bundle := range map[string]revocation.Bundle{
		"not signed by":                       readBundle(other, namesake),
		"none of the bundle's 2 certificates": readBundle(other, other),
	} {
		_, err := bundle.IssuerOf(leaf)
		wantRefusal(t, err, words)
		_, err = revocation.ReadList(bytes.NewReader(ca.List(pki.CRL{})), revocation.ListOptions{Issuers: bundle, AllowUnverified: true})
		wantRefusal(t, err, words)
	}
}

func TestBundleIsSearchedForACertificateThatMaySignLists(t *testing.T) {
	ca := pki.NewCA()
	restricted := (&pki.Party{Key: ca.Key}).Issue(2, pki.AsCA("Test CA"), func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCertSign })
	_, err := revocation.ReadList(bytes.NewReader(ca.List(pki.CRL{})), revocation.ListOptions{Issuers: readBundle(restricted, ca)})
	wantAccepted(t, err)
}

func TestBareSerialNeedsABundleOfOneIssuer(t *testing.T) {
	ca := pki.NewCA()
	renewed := (&pki.Party{Key: ca.Key}).Issue(2, pki.AsCA("Test CA"))
	_, err := readBundle(ca, renewed).SoleIssuer()
	wantAccepted(t, err)
	_, err = readBundle(ca, pki.NewCA()).SoleIssuer()
	wantRefusal(t, err, "several issuers")
	_, err = revocation.Bundle{}.SoleIssuer()
	wantRefusal(t, err, "no certificate")
}

// If a damaged leaf were passed over, its issuer would be judged in its place.
func TestChainWithADamagedCertificateIsRefused(t *testing.T) {
	ca := pki.NewCA()
	leaf := pki.Chain(ca.Issue(1))
	for name, c := range map[string]struct {
		first []byte
		words string
	}{
		"no first line":    {leaf[10:], "damaged"},
		"no last line":     {leaf[:len(leaf)-10], "damaged"},
		"not base 64":      {bytes.Replace(leaf, []byte("\nMII"), []byte("\n!II"), 1), "damaged"},
		"not certificates": {pki.PEM("CERTIFICATE", []byte("text")), "certificate 1 of 2"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := revocation.ReadBundle(bytes.NewReader(slices.Concat(c.first, pki.Chain(ca))))
			wantRefusal(t, err, c.words)
		})
	}
}

func TestChainIsReadHoweverItWasJoined(t *testing.T) {
	ca := pki.NewCA()
	leaf := pki.Chain(ca.Issue(1))
	root := pki.Chain(ca)
	for name, file := range map[string][]byte{
		"plain":          slices.Concat(leaf, root),
		"no line break":  slices.Concat(bytes.TrimSpace(leaf), root),
		"with a key":     slices.Concat(pki.PEM("PRIVATE KEY", []byte("key")), leaf, []byte("subject=CN=Test CA\n"), root),
		"from Windows":   bytes.ReplaceAll(slices.Concat([]byte("\ufeff"), leaf, []byte("\ufeff"), root), []byte("\n"), []byte("\r\n")),
		"no final break": slices.Concat(leaf, bytes.TrimSpace(root)),
	} {
		chain, err := revocation.ReadBundle(bytes.NewReader(file))
		if err != nil || len(chain) != 2 {
			t.Fatalf("%s: %d certificates, %v", name, len(chain), err)
		}
		if issuer, err := chain.IssuerOf(chain[0]); err != nil || issuer != chain[1] {
			t.Errorf("%s: the second is not the first's issuer: %v", name, err)
		}
		_, err = revocation.ReadCertificate(bytes.NewReader(file))
		wantRefusal(t, err, "2 certificates")
	}
}
