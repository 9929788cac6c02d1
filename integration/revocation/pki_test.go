package revocation_test

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"math/big"
	"slices"
	"time"

	"github.com/vouch/vouch/client/revocation"
)

// Lists are put together byte by byte, since crypto/x509 will not make the odd ones.

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func element(tag byte, content ...[]byte) []byte {
	return must(asn1.Marshal(asn1.RawValue{Class: int(tag >> 6), IsCompound: tag&0x20 != 0, Tag: int(tag & 0x1f), Bytes: slices.Concat(content...)}))
}

func sequence(content ...[]byte) []byte { return element(0x30, content...) }
func marshal(v any) []byte              { return must(asn1.Marshal(v)) }

// integer returns an INTEGER with exactly these content bytes.
func integer(content string) []byte { return element(2, must(hex.DecodeString(content))) }

func extension(arc int, critical bool, value []byte) []byte {
	return marshal(pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, arc}, Critical: critical, Value: value})
}

func point(uri string) []byte { return element(0xa0, element(0xa0, element(0x86, []byte(uri)))) }

func scope(fields ...[]byte) [][]byte { return [][]byte{extension(28, true, sequence(fields...))} }

var (
	start     = time.Now().UTC().Truncate(time.Second).Add(-time.Hour)
	revokedAt = time.Date(2020, 2, 3, 4, 5, 6, 0, time.UTC)
)

const (
	keyCompromise = 1
	superseded    = 4
	hold          = 6
	remove        = 8
)

func listed(serial string, reason int, extensions ...[]byte) []byte {
	if reason != 0 {
		extensions = append(extensions, extension(21, false, marshal(asn1.Enumerated(reason))))
	}
	if len(extensions) == 0 {
		return sequence(integer(serial), marshal(revokedAt))
	}
	return sequence(integer(serial), marshal(revokedAt), sequence(extensions...))
}

func revoked(serials ...string) (entries [][]byte) {
	for _, serial := range serials {
		entries = append(entries, listed(serial, keyCompromise))
	}
	return entries
}

// A party is a certificate with its key.
type party struct {
	*x509.Certificate
	key *ecdsa.PrivateKey
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func asCA(name string) func(*x509.Certificate) {
	return func(c *x509.Certificate) {
		c.Subject, c.IsCA, c.BasicConstraintsValid = pkix.Name{CommonName: name}, true, true
		c.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
	}
}

// Every root has the same name, so each test also shows that keys keep issuers apart.
func newCA(edits ...func(*x509.Certificate)) *party {
	return (&party{key: newKey()}).issue(1000, append([]func(*x509.Certificate){asCA("Test CA")}, edits...)...)
}

// issue makes a self-signed certificate if p has none yet.
func (p *party) issue(serial int64, edits ...func(*x509.Certificate)) *party {
	template := &x509.Certificate{SerialNumber: big.NewInt(serial), Subject: pkix.Name{CommonName: "leaf"}, DNSNames: []string{"leaf.test"},
		NotBefore: start.Add(-48 * time.Hour), NotAfter: start.Add(48 * time.Hour)}
	for _, edit := range edits {
		edit(template)
	}
	key := newKey()
	if p.Certificate == nil {
		key = p.key
	}
	der := must(x509.CreateCertificate(rand.Reader, template, cmp.Or(p.Certificate, template), key.Public(), p.key))
	return &party{must(x509.ParseCertificate(der)), key}
}

func read(der []byte) *revocation.Certificate {
	return must(revocation.ReadCertificate(bytes.NewReader(der)))
}

func algorithm(hash crypto.Hash) []byte {
	if hash == crypto.SHA1 {
		return sequence(marshal(asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 1}))
	}
	return sequence(marshal(asn1.ObjectIdentifier{1, 2, 840, 10045, 4, 3, 2}))
}

func (p *party) sign(message []byte, hash crypto.Hash) []byte {
	h := hash.New()
	h.Write(message)
	return sequence(message, algorithm(hash), element(3, []byte{0}, must(ecdsa.SignASN1(rand.Reader, p.key, h.Sum(nil)))))
}

// oddLeaf returns a version 1 certificate whose serial has exactly these bytes.
func (p *party) oddLeaf(serial string, hash crypto.Hash) []byte {
	validity := sequence(marshal(p.NotBefore), marshal(p.NotAfter))
	return p.sign(sequence(integer(serial), algorithm(hash), p.RawSubject, validity, sequence(), p.RawSubjectPublicKeyInfo), hash)
}

// A crl describes a list. Its zero value is current, empty and without a number.
type crl struct {
	number, base int
	minute       int // of its date, after start; by default its number
	entries      [][]byte
	extensions   [][]byte
	issuer       []byte
	hash         crypto.Hash

	v1, expired, endless bool
}

func (p *party) list(c crl) []byte {
	hash, issued := cmp.Or(c.hash, crypto.SHA256), start.Add(time.Duration(cmp.Or(c.minute, c.number))*time.Minute)
	if c.issuer == nil {
		c.issuer = p.RawSubject
	}
	fields := [][]byte{algorithm(hash), c.issuer, marshal(issued)}
	switch {
	case c.expired:
		fields = append(fields, marshal(issued.Add(time.Minute)))
	case !c.endless:
		fields = append(fields, marshal(start.Add(24*time.Hour)))
	}
	if len(c.entries) > 0 {
		fields = append(fields, sequence(c.entries...))
	}
	if c.v1 {
		return p.sign(sequence(fields...), hash)
	}
	extensions := append(slices.Clone(c.extensions), extension(35, false, sequence(element(0x80, p.SubjectKeyId))))
	if c.number != 0 {
		extensions = append(extensions, extension(20, false, marshal(c.number)))
	}
	if c.base != 0 {
		extensions = append(extensions, extension(27, true, marshal(c.base)))
	}
	return p.sign(sequence(marshal(1), slices.Concat(fields...), element(0xa0, sequence(extensions...))), hash)
}
