package publisher

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/roots"
)

// patience bounds each test's waiting. It is long because a busy machine is no failure.
const patience = time.Minute

// A brokerFixture is a fixture on a real broker. It leads only as the test tells it to.
type brokerFixture struct {
	*fixture
	ctx  context.Context
	conn *nats.Conn
}

func newBrokerFixture(t *testing.T) *brokerFixture {
	t.Parallel()
	broker, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	must(t, err)
	broker.Start()
	t.Cleanup(broker.WaitForShutdown)
	t.Cleanup(broker.Shutdown)
	if !broker.ReadyForConnections(patience) {
		t.Fatal("the broker did not start")
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	f := &brokerFixture{fixture: newFixture(t, InitConfig{}), ctx: ctx}
	f.conn, err = nats.Connect("", nats.InProcessServer(broker))
	must(t, err)
	t.Cleanup(f.conn.Close)
	f.config.ValidFor = time.Hour
	f.generations = &generations{holder: roots.NewHolder(nil, filepath.Join(f.config.Dir, RootFile))}
	f.link = bus.NewLink(f.conn)
	t.Cleanup(f.link.Close)
	f.stream = eventlog.NewStream(f.link, f.signer.Dictionary)
	f.appender = eventlog.NewAppender(f.stream, f.signer, f.journal, f.config.Retention, f.config.Logger)
	f.metrics = f.newMetrics()
	must(t, f.appender.Repair(ctx, f.head.Basis))
	return f
}

// journalEpoch signs an epoch that puts one key, and journals it.
func (f *brokerFixture) journalEpoch(key string) *events.Record {
	b := buildBatch(f.signer, f.layout, f.head, []*request{f.request(f.writer, events.Write{Changes: []events.Change{put(key, "1")}})}, f.time)
	epoch, next := f.signEpoch(f.head, b, f.time)
	must(f.t, f.journal.Add(epoch))
	f.head = next
	return epoch
}

// storeEpoch also appends it.
func (f *brokerFixture) storeEpoch(key string) {
	must(f.t, f.appender.Append(f.ctx, f.journalEpoch(key)))
}

func (f *brokerFixture) jetStream() jetstream.JetStream {
	js, err := jetstream.New(f.conn)
	must(f.t, err)
	return js
}

// appendPart adds a signed part of an epoch to the stream.
func (f *brokerFixture) appendPart(p *events.Part) {
	_, err := f.jetStream().Publish(f.ctx, f.signer.Subject(events.SubjectEpoch), f.signer.SealPart(p))
	must(f.t, err)
}

// another returns a second publisher with the same key, and copies of the named files.
func (f *brokerFixture) another(c Config, files ...string) *generation {
	c.Dir = f.t.TempDir()
	c.Conn = f.conn
	for _, name := range append(files, KeyFile, TrustFile) {
		data, err := os.ReadFile(filepath.Join(f.config.Dir, name))
		must(f.t, err)
		must(f.t, os.WriteFile(filepath.Join(c.Dir, name), data, 0o600))
	}
	made, err := New(c)
	must(f.t, err)
	p := made.generations.current.Load()
	f.t.Cleanup(func() { must(f.t, p.close()) })
	return p
}

func (f *brokerFixture) await(what string, condition func() bool) {
	f.t.Helper()
	for !condition() {
		if !bus.Sleep(f.ctx, time.Millisecond) {
			f.t.Fatalf("gave up waiting until %s", what)
		}
	}
}
