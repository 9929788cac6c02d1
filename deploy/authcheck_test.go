package deploy

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func writeFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

// certificateSettings returns what replaces CERT and CA in a configuration.
func certificateSettings(t *testing.T) *strings.Replacer {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	certificate, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	certFile := writeFile(t, "cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	keyFile := writeFile(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	return strings.NewReplacer("CERT", fmt.Sprintf("cert_file: %q, key_file: %q", certFile, keyFile), "CA", fmt.Sprintf("ca_file: %q", certFile))
}

// Every case runs on a folder that another broker holds. One that gets past the
// guard thus stops at the lock, and none of these addresses is ever bound.
func TestBrokerRefusesToListenBeyondLoopbackWithoutAuthentication(t *testing.T) {
	dir, certificates := t.TempDir(), certificateSettings(t)
	startBroker(t, BrokerConfig{Dir: dir, Listen: freePort})
	const (
		local    = "listen: \"127.0.0.1:-1\"\nserver_name: a\n"
		wide     = "listen: \"0.0.0.0:-1\"\n"
		password = "authorization {user: a, password: b}\n"
		route    = `cluster {name: a, listen: "0.0.0.0:-1"`
		socket   = "websocket {port: -1, no_tls: true"
	)
	for _, c := range []struct {
		name, config string
		broker       BrokerConfig
		refused      string
	}{
		{name: "every IPv4 address", broker: BrokerConfig{Listen: "0.0.0.0:0"}, refused: "clients"},
		{name: "every IPv6 address", broker: BrokerConfig{Listen: "[::]:0"}, refused: "clients"},
		{name: "no host", broker: BrokerConfig{Listen: ":0"}, refused: "clients"},
		{name: "the flag over a loopback file", config: local, broker: BrokerConfig{Listen: ":0"}, refused: "clients"},
		{name: "a fixed port", broker: BrokerConfig{Listen: "0.0.0.0:14222"}, refused: "clients"},
		{name: "allowed outright", broker: BrokerConfig{Listen: ":0", AllowOpen: true}},
		{name: "IPv6 loopback", broker: BrokerConfig{Listen: "[::1]:0"}},
		{name: "localhost", broker: BrokerConfig{Listen: "localhost:0"}},
		{name: "a port alone", config: "port: -1"},

		{name: "a password", config: wide + password},
		{name: "a token", config: wide + "authorization {token: b}"},
		{name: "accounts", config: wide + "accounts {A {users: [{user: a, password: b}]}}"},
		{name: "a user without a password", config: wide + "authorization {user: a}", refused: "clients"},
		{name: "one of two without a password", config: wide + `authorization {users: [{user: a, password: b}, {user: c, password: ""}]}`, refused: "clients"},
		{name: "a user for strangers", config: wide + "authorization {users: [{user: a, password: b}]}\nno_auth_user: a", refused: "clients"},
		{name: "only a system account", config: wide + "accounts {S {users: [{user: a, password: b}]}}\nsystem_account: S", refused: "clients"},

		{name: "client certificates", config: wide + "tls {CERT, CA, verify: true}"},
		{name: "TLS alone", config: wide + "tls {CERT, CA}", refused: "clients"},
		{name: "any authority's certificates", config: wide + "tls {CERT, verify: true}", refused: "clients"},
		{name: "optional certificates", config: wide + "tls {CERT, CA, verify: true}\nallow_non_tls: true", refused: "clients"},

		{name: "open routes", config: local + password + route + "}", refused: "cluster routes"},
		{name: "routes with a password", config: local + route + ", " + password + "}"},
		{name: "routes with certificates", config: local + route + ", tls {CERT, CA}}"},
		{name: "routes with any authority's", config: local + route + ", tls {CERT}}", refused: "cluster routes"},
		{name: "open gateways", config: local + password + "gateway {name: a, port: -1}", refused: "gateways"},

		{name: "open leaf nodes", config: local + "leafnodes {port: -1}", refused: "leaf nodes"},
		{name: "leaf nodes as users", config: local + password + "leafnodes {port: -1}"},
		{name: "leaf nodes with their own password", config: local + "leafnodes {port: -1, " + password + "}"},
		{name: "leaf nodes beside client certificates", config: wide + "tls {CERT, CA, verify: true}\nleafnodes {port: -1}", refused: "leaf nodes"},
		{name: "leaf nodes with only a name", config: local + password + "leafnodes {port: -1, authorization {user: a}}", refused: "leaf nodes"},

		{name: "an open WebSocket", config: local + socket + "}", refused: "WebSocket clients"},
		{name: "a WebSocket for users", config: local + password + socket + "}"},
		{name: "a WebSocket with its own password", config: local + socket + ", " + password + "}"},
		{name: "a WebSocket to open leaf nodes", config: local + "leafnodes {listen: \"127.0.0.1:-1\"}\n" + socket + ", " + password + "}", refused: "WebSocket clients"},
		{name: "open MQTT", config: local + "mqtt {port: -1}", refused: "MQTT clients"},
		{name: "MQTT for users", config: local + password + "mqtt {port: -1}"},

		{name: "monitoring", config: wide + password + "http_port: -1", refused: "monitoring requests"},
		{name: "monitoring on loopback", config: wide + password + `http: "127.0.0.1:-1"`},
		{name: "profiling", config: wide + password + "prof_port: -1", refused: "profiling requests"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.broker.Dir = dir
			if c.config != "" {
				c.broker.ConfigFile = writeFile(t, "nats.conf", []byte(certificates.Replace(c.config)))
			}
			err := failToStart(t, c.broker)
			if c.refused == "" {
				expectError(t, err, "in use by another process")
				return
			}
			expectError(t, err, "it would take "+c.refused+" on")
			if !errors.Is(err, ErrBrokerConfig) {
				t.Errorf("%v is not marked as a mistake in the configuration", err)
			}
		})
	}
}
