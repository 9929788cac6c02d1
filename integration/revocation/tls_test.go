package revocation_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	pki "github.com/vouch/vouch/internal/testpki"
)

func presenting(chain ...*pki.Party) []tls.Certificate {
	c := tls.Certificate{PrivateKey: chain[0].Key}
	for _, p := range chain {
		c.Certificate = append(c.Certificate, p.Raw)
	}
	return []tls.Certificate{c}
}

func pool(roots ...*pki.Party) *x509.CertPool {
	p := x509.NewCertPool()
	for _, root := range roots {
		p.AddCert(root.Certificate)
	}
	return p
}

func (f *fixture) dialling() *tls.Config {
	return &tls.Config{RootCAs: pool(f.ca), ServerName: "leaf.test", VerifyConnection: f.VerifyConnection}
}

// handshake connects over loopback, and fails the test unless the outcome is want.
func handshake(t *testing.T, want error, dialling, listening *tls.Config) {
	t.Helper()
	listener := pki.Must(tls.Listen("tcp", "127.0.0.1:0", listening))
	defer func() { _ = listener.Close() }()
	served := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			_, err = conn.Write([]byte("hello"))
			_ = conn.Close()
		}
		served <- err
	}()
	conn := tls.Client(pki.Must(net.Dial("tcp", listener.Addr().String())), dialling)
	_, err := io.ReadAll(conn) // takes in the session ticket too
	_ = conn.Close()
	if err = errors.Join(err, <-served); !errors.Is(err, want) {
		t.Errorf("handshake: got %v, want %v", err, want)
	}
}

func TestHandshakeFailsOnceTheCertificateIsRevoked(t *testing.T) {
	f := newFixture(t)
	server := &tls.Config{Certificates: presenting(f.ca.Issue(7))}
	handshake(t, revocation.ErrNotCovered, f.dialling(), server)
	f.load(pki.CRL{Number: 1, Expired: true})
	handshake(t, revocation.ErrListExpired, f.dialling(), server)
	f.load(pki.CRL{Number: 2})
	handshake(t, nil, f.dialling(), server)
	f.load(pki.CRL{Number: 3, Entries: pki.Revoked("07")})
	handshake(t, revocation.ErrRevoked, f.dialling(), server)
}

func TestResumedSessionIsCheckedAgain(t *testing.T) {
	f := newFixture(t)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		f := f.withIssuer(pki.NewCA())
		server := &tls.Config{Certificates: presenting(f.ca.Issue(7)), MaxVersion: version}
		config := f.dialling()
		var resumed bool
		config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		config.VerifyConnection = func(s tls.ConnectionState) error {
			resumed = s.DidResume
			return f.VerifyConnection(s)
		}
		f.load(pki.CRL{Number: 1})
		handshake(t, nil, config, server)
		handshake(t, nil, config, server)
		f.load(pki.CRL{Number: 2, Entries: pki.Revoked("07")})
		handshake(t, revocation.ErrRevoked, config, server)
		if !resumed {
			t.Errorf("%s: the session was not resumed", tls.VersionName(version))
		}
	}
}

func TestHandshakeFailsWithoutAVerifiedIssuer(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{})
	leaf := f.ca.Issue(7)
	server := &tls.Config{Certificates: presenting(leaf, f.ca)}
	unverified := f.dialling()
	unverified.InsecureSkipVerify = true
	pinned := f.dialling()
	pinned.RootCAs = pool(leaf)
	handshake(t, revocation.ErrNotCovered, unverified, server)
	handshake(t, revocation.ErrNotCovered, pinned, server)
}

func TestServerChecksItsClients(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Entries: pki.Revoked("09")})
	server := &tls.Config{Certificates: presenting(f.ca.Issue(7)), ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: pool(f.ca), VerifyConnection: f.VerifyConnection}
	for want, certificates := range map[error][]tls.Certificate{
		nil: presenting(f.ca.Issue(8)), revocation.ErrRevoked: presenting(f.ca.Issue(9)), revocation.ErrNotCovered: nil,
	} {
		handshake(t, want, &tls.Config{RootCAs: pool(f.ca), ServerName: "leaf.test", Certificates: certificates}, server)
	}
}

func TestIntermediatesAreChecked(t *testing.T) {
	f := newFixture(t)
	middle := f.ca.Issue(5, pki.AsCA("Middle"))
	server := &tls.Config{Certificates: presenting(middle.Issue(7), middle)}
	f.withIssuer(middle).load(pki.CRL{})
	handshake(t, revocation.ErrNotCovered, f.dialling(), server)
	f.load(pki.CRL{Number: 1})
	handshake(t, nil, f.dialling(), server)
	f.load(pki.CRL{Number: 2, Entries: pki.Revoked("05")})
	handshake(t, revocation.ErrRevoked, f.dialling(), server)
}

func TestOneClearChainSufficesUnlessAnotherIsRevoked(t *testing.T) {
	f := newFixture(t)
	middle := f.ca.Issue(5, pki.AsCA("Middle"))
	server := &tls.Config{Certificates: presenting(middle.Issue(7), middle)}
	config := f.dialling()
	config.RootCAs = pool(f.ca, middle)
	f.withIssuer(middle).load(pki.CRL{})
	handshake(t, nil, config, server)
	f.load(pki.CRL{Entries: pki.Revoked("05")})
	handshake(t, revocation.ErrRevoked, config, server)
}

func TestHandshakeFailsWhenNoMirrorAnswers(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{})
	f.mirror.Stop()
	f.Checker.Client = f.Rig.Client(client.Config{Timeout: 100 * time.Millisecond})
	handshake(t, client.ErrUnreachable, f.dialling(), &tls.Config{Certificates: presenting(f.ca.Issue(7))})
}
