package eventlog

import (
	"bytes"
	"log/slog"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// patience bounds every wait. It is long because a busy machine is no failure.
const patience = time.Minute

// A testLog is a stream on a real nats-server, which a test fills message by message.
type testLog struct {
	t      *testing.T
	signer *events.Signer
	conn   *nats.Conn
	js     jetstream.JetStream
	handle jetstream.Stream
}

func newTestLog(t *testing.T, signer *events.Signer) *testLog {
	broker, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, StoreDir: t.TempDir()})
	must(t, err)
	broker.Start()
	t.Cleanup(broker.Shutdown)
	if !broker.ReadyForConnections(patience) {
		t.Fatal("the broker did not start")
	}
	l := &testLog{t: t, signer: signer}
	l.conn, err = nats.Connect("", nats.InProcessServer(broker), nats.Timeout(patience))
	must(t, err)
	t.Cleanup(l.conn.Close)
	l.js, err = jetstream.New(l.conn)
	must(t, err)
	l.create()
	return l
}

func (l *testLog) create() {
	var err error
	config := jetstream.StreamConfig{Name: l.signer.Stream(), Subjects: logSubjects(l.signer.Dictionary), Discard: jetstream.DiscardNew}
	l.handle, err = l.js.CreateStream(l.t.Context(), config)
	must(l.t, err)
}

// makeAgain replaces the stream by one that holds these records.
func (l *testLog) makeAgain(records ...*events.Record) {
	must(l.t, l.js.DeleteStream(l.t.Context(), l.signer.Stream()))
	l.create()
	l.add(records...)
}

func (l *testLog) stream() *Stream { return NewStream(bus.NewLink(l.conn), l.signer.Dictionary) }

// appender returns an appender for a journal, and what it logs.
func (l *testLog) appender(journal *Store) (*Appender, *bytes.Buffer) {
	logged := new(bytes.Buffer)
	return NewAppender(l.stream(), l.signer, journal, Retention{}, slog.New(slog.NewTextHandler(logged, nil))), logged
}

func (l *testLog) publish(subject string, data []byte) {
	_, err := l.js.Publish(l.t.Context(), l.signer.Subject(subject), data)
	must(l.t, err)
}

// add appends each record as one message.
func (l *testLog) add(records ...*events.Record) {
	for _, r := range records {
		if r.Snapshot {
			l.addSnapshot(r, 1)
		} else {
			l.publish(events.SubjectEpoch, l.signer.SealPart(r.Part(0, len(r.Body))))
		}
	}
}

// addSnapshot appends a snapshot with a hint, true or not, of where it begins.
func (l *testLog) addSnapshot(r *events.Record, from uint64) {
	part := r.Part(0, len(r.Body))
	part.From = from
	l.publish(events.SubjectSnapshot, l.signer.SealPart(part))
}

func (l *testLog) state() jetstream.StreamState {
	info, err := l.handle.Info(l.t.Context())
	must(l.t, err)
	return info.State
}

// recordsOf returns a snapshot of the first step, and the epochs of the others.
func recordsOf(history []historyStep) []*events.Record {
	records := []*events.Record{history[0].snapshot()}
	for _, step := range history[1:] {
		records = append(records, step.epoch)
	}
	return records
}
