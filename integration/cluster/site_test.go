package cluster

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

const (
	streamName   = "VOUCH_main"
	epochSubject = "vouch.main.log.epoch"
)

// A site is a dictionary on brokers with the shipped accounts, in which each role
// has only its own credentials.
type site struct {
	*rig.Rig
	t       *testing.T
	secrets environment

	nodes map[string]*node // of a cluster
}

func newSite(t *testing.T, start func(*testing.T, environment) string) *site {
	t.Helper()
	s := &site{Rig: rig.Init(t, publisher.InitConfig{}), t: t, secrets: newSecrets(t)}
	s.URL = start(t, s.secrets)
	return s
}

func newClusterSite(t *testing.T) *site {
	t.Helper()
	var nodes map[string]*node
	s := newSite(t, func(t *testing.T, secrets environment) (urls string) {
		nodes, urls = startCluster(t, secrets)
		return urls
	})
	s.nodes = nodes
	return s
}

func (s *site) dial(url string, options ...nats.Option) (conn *nats.Conn) {
	s.t.Helper()
	report := nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { s.t.Log(err) })
	rig.Eventually(s.t, func() (err error) { // a busy machine can miss the time for a handshake
		conn, err = nats.Connect(url, append(append(bus.ReconnectOptions(), report), options...)...)
		return err
	})
	s.t.Cleanup(conn.Close)
	return conn
}

// as connects as a user of accounts.conf.
func (s *site) as(user string) *nats.Conn {
	s.t.Helper()
	options := []nats.Option{nats.RootCAs(s.secrets["VOUCH_TLS_CA"]), nats.UserInfo(user, s.secrets.password(user))}
	if user == "mirror" {
		options = append(options, nats.CustomInboxPrefix("_INBOX.mirror"))
	}
	return s.dial(s.URL, options...)
}

// atLeaf connects as the user of leaf.conf.
func (s *site) atLeaf(url string) *nats.Conn {
	s.t.Helper()
	return s.dial(url, nats.UserInfo("leaf", s.secrets.password("local")), nats.CustomInboxPrefix("_INBOX.leaf"))
}

func (s *site) publisher(retention eventlog.Retention) rig.Publisher {
	s.t.Helper()
	return s.Publisher(publisher.Config{Conn: s.as("publisher"), Retention: retention})
}

func (s *site) mirror(name string) rig.Mirror {
	s.t.Helper()
	return s.Mirror(mirror.Config{Conn: s.as("mirror"), Name: name})
}

// client asks the named mirror, or any if that is empty.
func (s *site) client(user, mirror string) *client.Client {
	s.t.Helper()
	return s.Client(client.Config{Conn: s.as(user), Mirror: mirror})
}

func (s *site) admin() jetstream.JetStream {
	s.t.Helper()
	js, err := jetstream.New(s.as("admin"))
	rig.Must(s.t, err)
	return js
}

// stream returns a handle whose CachedInfo is current.
func (s *site) stream(js jetstream.JetStream) (stream jetstream.Stream) {
	s.t.Helper()
	rig.Eventually(s.t, func() (err error) {
		stream, err = js.Stream(s.t.Context(), streamName)
		return err
	})
	return stream
}

func (s *site) audit() (report eventlog.Report) {
	s.t.Helper()
	link := bus.NewLink(s.as("auditor"))
	defer link.Close()
	rig.Eventually(s.t, func() (err error) { // trimming can overtake an audit
		report, err = eventlog.NewStream(link, s.Signer.Dictionary).Audit(s.t.Context(), nil)
		return err
	})
	return report
}

func (s *site) put(writer *client.Client, key, value string) {
	s.t.Helper()
	_, err := writer.Put(s.t.Context(), key, []byte(value))
	rig.Must(s.t, err)
}

// expect waits for a verified answer with the value, since a client that did not
// make the write may be given the epoch before it.
func (s *site) expect(reader *client.Client, key, value string) {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		got, err := reader.Get(s.t.Context(), key)
		if err == nil && !bytes.Equal(got.Value, []byte(value)) {
			err = fmt.Errorf("%s is %.20q, not %.20q", key, got.Value, value)
		}
		return err
	})
}
