package revocation_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func ExampleReadList() {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	ca := &x509.Certificate{Subject: pkix.Name{CommonName: "Example CA"}, KeyUsage: x509.KeyUsageCRLSign, SubjectKeyId: []byte{1}}
	caFile := must(x509.CreateCertificate(rand.Reader, ca, ca, key.Public(), key))
	issued := time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	listFile := must(x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: issued, NextUpdate: issued.AddDate(0, 0, 7),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: big.NewInt(42), RevocationTime: issued}},
	}, ca, key))

	options := revocation.ListOptions{Issuer: must(revocation.ReadCertificate(bytes.NewReader(caFile)))}
	_, err := revocation.ReadList(bytes.NewReader(listFile), options)
	fmt.Println(err)

	options.AllowExpired = true
	fmt.Println(must(revocation.ReadList(bytes.NewReader(listFile), options)).Len(), "serial")
	// Output:
	// the list's next update was due at 2020-01-08T00:00:00Z; revocation.ListOptions.AllowExpired loads it, to prove revocations only
	// 1 serial
}

func ExampleChecker_VerifyConnection() {
	conn := must(nats.Connect(os.Getenv("NATS_URL")))
	defer conn.Close()
	checker := &revocation.Checker{Client: must(client.New(client.Config{Trust: must(os.ReadFile("trust.json")), Conn: conn}))}

	dialer := &tls.Dialer{Config: &tls.Config{VerifyConnection: checker.VerifyConnection}}
	peer, err := dialer.DialContext(context.Background(), "tcp", "service.example:443")
	if err != nil {
		fmt.Println(err) // matches revocation.ErrRevoked if that is why
		return
	}
	_ = peer.Close()
}
