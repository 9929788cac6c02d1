package testpki

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"time"
)

// Start is an hour before the tests began. Certificates and lists are dated from it.
var Start = time.Now().UTC().Truncate(time.Second).Add(-time.Hour)

// A Party is a certificate with its key.
type Party struct {
	*x509.Certificate
	Key *ecdsa.PrivateKey
}

// An Edit changes a certificate's template.
type Edit = func(*x509.Certificate)

// NewKey returns a new key on P-256.
func NewKey() *ecdsa.PrivateKey { return Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// AsCA makes a certificate that of an authority with this common name.
func AsCA(name string) Edit {
	return func(c *x509.Certificate) {
		c.Subject = pkix.Name{CommonName: name}
		c.IsCA = true
		c.BasicConstraintsValid = true
		c.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
	}
}

// Naming makes a certificate name these distribution points.
func Naming(uris ...string) Edit {
	return func(c *x509.Certificate) { c.CRLDistributionPoints = uris }
}

// NewCA returns a root. All have the same name unless edited, so that each test also
// shows that keys keep issuers apart.
func NewCA(edits ...Edit) *Party {
	return (&Party{Key: NewKey()}).Issue(1000, append([]Edit{AsCA("Test CA")}, edits...)...)
}

// Issue returns a certificate for leaf.test, which is self-signed if p has none yet.
func (p *Party) Issue(serial int64, edits ...Edit) *Party {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(serial),
		Subject:      pkix.Name{CommonName: "leaf"},
		DNSNames:     []string{"leaf.test"},
		NotBefore:    Start.Add(-48 * time.Hour),
		NotAfter:     Start.Add(48 * time.Hour),
	}
	for _, edit := range edits {
		edit(template)
	}
	key := NewKey()
	if p.Certificate == nil {
		key = p.Key
	}
	der := Must(x509.CreateCertificate(rand.Reader, template, cmp.Or(p.Certificate, template), key.Public(), p.Key))
	return &Party{Must(x509.ParseCertificate(der)), key}
}

// Chain returns the certificates as one file in PEM.
func Chain(parties ...*Party) []byte {
	var text []byte
	for _, p := range parties {
		text = append(text, PEM("CERTIFICATE", p.Raw)...)
	}
	return text
}

// Algorithm returns the identifier of ECDSA with SHA-1, or else with SHA-256.
func Algorithm(hash crypto.Hash) []byte {
	if hash == crypto.SHA1 {
		return Sequence(Marshal(asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 1}))
	}
	return Sequence(Marshal(asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}))
}

// Sign completes a certificate or list, given its signed part.
func (p *Party) Sign(message []byte, hash crypto.Hash) []byte {
	h := hash.New()
	h.Write(message)
	signature := Must(ecdsa.SignASN1(rand.Reader, p.Key, h.Sum(nil)))
	return Sequence(message, Algorithm(hash), Element(3, []byte{0}, signature))
}

// OddLeaf returns a version 1 certificate whose serial has exactly these bytes.
func (p *Party) OddLeaf(serial string, hash crypto.Hash) []byte {
	validity := Sequence(Marshal(p.NotBefore), Marshal(p.NotAfter))
	return p.Sign(Sequence(Integer(serial), Algorithm(hash), p.RawSubject, validity, Sequence(), p.RawSubjectPublicKeyInfo), hash)
}
