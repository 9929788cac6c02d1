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
)

func presenting(chain ...*party) []tls.Certificate {
	c := tls.Certificate{PrivateKey: chain[0].key}
	for _, p := range chain {
		c.Certificate = append(c.Certificate, p.Raw)
	}
	return []tls.Certificate{c}
}

func pool(roots ...*party) *x509.CertPool {
	p := x509.NewCertPool()
	for _, root := range roots {
		p.AddCert(root.Certificate)
	}
	return p
}

func (w *world) dialling() *tls.Config {
	return &tls.Config{RootCAs: pool(w.ca), ServerName: "leaf.test", VerifyConnection: w.VerifyConnection}
}

// handshake connects over loopback, and fails the test unless the outcome is want.
func handshake(t *testing.T, want error, dialling, listening *tls.Config) {
	t.Helper()
	listener := must(tls.Listen("tcp", "127.0.0.1:0", listening))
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
	conn := tls.Client(must(net.Dial("tcp", listener.Addr().String())), dialling)
	_, err := io.ReadAll(conn) // takes in the session ticket too
	_ = conn.Close()
	if err = errors.Join(err, <-served); !errors.Is(err, want) {
		t.Errorf("handshake: got %v, want %v", err, want)
	}
}

func TestHandshakeFailsOnceTheCertificateIsRevoked(t *testing.T) {
	w := newWorld(t)
	server := &tls.Config{Certificates: presenting(w.ca.issue(7))}
	handshake(t, revocation.ErrNotCovered, w.dialling(), server)
	w.load(crl{number: 1, expired: true})
	handshake(t, revocation.ErrListExpired, w.dialling(), server)
	w.load(crl{number: 2})
	handshake(t, nil, w.dialling(), server)
	w.load(crl{number: 3, entries: revoked("07")})
	handshake(t, revocation.ErrRevoked, w.dialling(), server)
}

func TestResumedSessionIsCheckedAgain(t *testing.T) {
	w := newWorld(t)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		w := w.under(newCA())
		server, config := &tls.Config{Certificates: presenting(w.ca.issue(7)), MaxVersion: version}, w.dialling()
		var resumed bool
		config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		config.VerifyConnection = func(s tls.ConnectionState) error {
			resumed = s.DidResume
			return w.VerifyConnection(s)
		}
		w.load(crl{number: 1})
		handshake(t, nil, config, server)
		handshake(t, nil, config, server)
		w.load(crl{number: 2, entries: revoked("07")})
		if handshake(t, revocation.ErrRevoked, config, server); !resumed {
			t.Errorf("%s: the session was not resumed", tls.VersionName(version))
		}
	}
}

func TestHandshakeFailsWithoutAVerifiedIssuer(t *testing.T) {
	w := newWorld(t)
	w.load(crl{})
	leaf := w.ca.issue(7)
	server, unverified, pinned := &tls.Config{Certificates: presenting(leaf, w.ca)}, w.dialling(), w.dialling()
	unverified.InsecureSkipVerify, pinned.RootCAs = true, pool(leaf)
	handshake(t, revocation.ErrNotCovered, unverified, server)
	handshake(t, revocation.ErrNotCovered, pinned, server)
}

func TestServerChecksItsClients(t *testing.T) {
	w := newWorld(t)
	w.load(crl{entries: revoked("09")})
	server := &tls.Config{Certificates: presenting(w.ca.issue(7)), ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: pool(w.ca), VerifyConnection: w.VerifyConnection}
	for want, certificates := range map[error][]tls.Certificate{
		nil: presenting(w.ca.issue(8)), revocation.ErrRevoked: presenting(w.ca.issue(9)), revocation.ErrNotCovered: nil,
	} {
		handshake(t, want, &tls.Config{RootCAs: pool(w.ca), ServerName: "leaf.test", Certificates: certificates}, server)
	}
}

func TestIntermediatesAreChecked(t *testing.T) {
	w := newWorld(t)
	middle := w.ca.issue(5, asCA("Middle"))
	server := &tls.Config{Certificates: presenting(middle.issue(7), middle)}
	w.under(middle).load(crl{})
	handshake(t, revocation.ErrNotCovered, w.dialling(), server)
	w.load(crl{number: 1})
	handshake(t, nil, w.dialling(), server)
	w.load(crl{number: 2, entries: revoked("05")})
	handshake(t, revocation.ErrRevoked, w.dialling(), server)
}

func TestOneClearChainSufficesUnlessAnotherIsRevoked(t *testing.T) {
	w := newWorld(t)
	middle := w.ca.issue(5, asCA("Middle"))
	server, config := &tls.Config{Certificates: presenting(middle.issue(7), middle)}, w.dialling()
	config.RootCAs = pool(w.ca, middle)
	w.under(middle).load(crl{})
	handshake(t, nil, config, server)
	w.load(crl{entries: revoked("05")})
	handshake(t, revocation.ErrRevoked, config, server)
}

func TestHandshakeFailsWhenNoMirrorAnswers(t *testing.T) {
	w := newWorld(t)
	w.load(crl{})
	w.mirror.Stop()
	w.Checker.Client = w.Rig.Client(client.Config{Timeout: 100 * time.Millisecond})
	handshake(t, client.ErrUnreachable, w.dialling(), &tls.Config{Certificates: presenting(w.ca.issue(7))})
}
