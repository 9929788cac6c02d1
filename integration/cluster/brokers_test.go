package cluster

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/rig"
)

// anyPort has a NATS server pick a free port itself.
const anyPort = `"127.0.0.1:-1"`

// An environment holds the variables that the shipped configurations read.
type environment map[string]string

func (e environment) with(more environment) environment {
	all := maps.Clone(e)
	maps.Copy(all, more)
	return all
}

func (e environment) password(user string) string {
	return e["VOUCH_"+strings.ToUpper(user)+"_PASSWORD"]
}

// newSecrets makes the passwords, and a certificate that is its own authority.
func newSecrets(t *testing.T) environment {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Must(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	rig.Must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	rig.Must(t, err)
	dir := t.TempDir()
	write := func(name, kind string, data []byte) string {
		path := filepath.Join(dir, name)
		rig.Must(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
		return path
	}
	e := environment{"VOUCH_TLS_CERT": write("node.pem", "CERTIFICATE", certificate), "VOUCH_TLS_KEY": write("node.key", "PRIVATE KEY", private)}
	e["VOUCH_TLS_CA"] = e["VOUCH_TLS_CERT"]
	for _, user := range []string{"PUBLISHER", "WRITER", "MIRROR", "LEAF", "CLIENT", "AUDITOR", "ADMIN", "SYSTEM", "LOCAL"} {
		e["VOUCH_"+user+"_PASSWORD"] = "p" + rand.Text()
	}
	return e
}

// A node is an embedded broker that runs one of the shipped configurations.
type node struct {
	t           *testing.T
	file, dir   string
	environment environment
	broker      *deploy.Broker
}

func newNode(t *testing.T, file string, e environment) *node {
	n := &node{t: t, file: shipped("nats", file), dir: t.TempDir(), environment: e}
	t.Cleanup(n.stop)
	return n
}

// environmentLock lets parallel tests, which t.Setenv refuses, take turns.
var environmentLock sync.Mutex

func (n *node) start() (err error) {
	environmentLock.Lock()
	defer environmentLock.Unlock()
	for name, value := range n.environment {
		rig.Must(n.t, os.Setenv(name, value))
		defer os.Unsetenv(name) //nolint:errcheck // the name was good enough to set
	}
	logger := slog.New(slog.NewTextHandler(n.t.Output(), nil)).With("node", n.environment["VOUCH_NODE"])
	n.broker, err = deploy.StartBroker(deploy.BrokerConfig{Dir: n.dir, ConfigFile: n.file, Logger: logger})
	return err
}

func (n *node) stop() {
	if n.broker != nil {
		n.broker.Close()
		n.broker = nil
	}
}

// freeAddresses is for ports that must be known before their server starts.
func freeAddresses(t *testing.T, count int) (addresses []string) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		rig.Must(t, err)
		defer listener.Close() //nolint:errcheck // it never had a connection
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}

// startCluster returns the three nodes by name, and their URLs for clients.
func startCluster(t *testing.T, secrets environment) (nodes map[string]*node, urls string) {
	t.Helper()
	rig.Eventually(t, func() error { // another process may take a port before its node does
		addresses := freeAddresses(t, 9)
		clients, routes, leaves := addresses[:3], addresses[3:6], addresses[6:]
		nodes, urls = make(map[string]*node), "tls://"+strings.Join(clients, ",tls://")
		for i := range 3 {
			name := fmt.Sprint("n", i+1)
			nodes[name] = newNode(t, "cluster.conf", secrets.with(environment{
				"VOUCH_NODE": name, "VOUCH_LISTEN": clients[i], "VOUCH_ROUTE_LISTEN": routes[i], "VOUCH_LEAF_LISTEN": leaves[i],
				"VOUCH_ROUTES": `["tls://` + strings.Join(routes, `","tls://`) + `"]`,
			}))
			if err := nodes[name].start(); errors.Is(err, deploy.ErrBrokerConfig) {
				t.Fatal(err)
			} else if err != nil {
				for _, n := range nodes {
					n.stop()
				}
				return err
			}
		}
		return nil
	})
	return nodes, urls
}

// hubURLs returns the list of URLs that a leaf node dials.
func hubURLs(secrets environment, hub map[string]*node) string {
	var urls []string
	for _, n := range hub {
		urls = append(urls, fmt.Sprintf(`"tls://leaf:%s@%s"`, secrets.password("leaf"), n.environment["VOUCH_LEAF_LISTEN"]))
	}
	return "[" + strings.Join(urls, ",") + "]"
}

// startLeaf returns the URL of a leaf node that dials the cluster.
func startLeaf(t *testing.T, secrets environment, hub map[string]*node) string {
	t.Helper()
	leaf := newNode(t, "leaf.conf", environment{
		"VOUCH_NODE": "remote", "VOUCH_LISTEN": anyPort, "VOUCH_HUB_URLS": hubURLs(secrets, hub),
		"VOUCH_TLS_CA": secrets["VOUCH_TLS_CA"], "VOUCH_LOCAL_PASSWORD": secrets.password("local"),
	})
	rig.Must(t, leaf.start())
	return leaf.broker.URL()
}

// startSingle runs single.conf on the embedded broker, and returns its URL.
func startSingle(t *testing.T, secrets environment) string {
	t.Helper()
	n := newNode(t, "single.conf", secrets.with(environment{"VOUCH_LISTEN": anyPort}))
	rig.Must(t, n.start())
	return n.broker.URL()
}

// startExternal runs single.conf on the installed nats-server, and returns its URL.
func startExternal(t *testing.T, secrets environment) string {
	t.Helper()
	dir := t.TempDir()
	cmd := exec.Command(rig.Tool(t, "nats-server"), "--config", shipped("nats", "single.conf"), "--store_dir", dir, "--ports_file_dir", dir)
	for name, value := range secrets.with(environment{"VOUCH_LISTEN": anyPort}) {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	cmd.Stderr = t.Output()
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only if it has ended
		_ = cmd.Wait()         // reports the kill
	})
	var ports struct{ Nats []string }
	rig.Eventually(t, func() error {
		data, err := os.ReadFile(filepath.Join(dir, fmt.Sprintf("nats-server_%d.ports", cmd.Process.Pid)))
		return errors.Join(err, json.Unmarshal(data, &ports))
	})
	return ports.Nats[0]
}
