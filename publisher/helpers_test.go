package publisher

import (
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a publisher without a broker, with a clock that the test sets.
type fixture struct {
	*generation
	t      *testing.T
	head   *eventlog.State
	writer events.PublicKey // the listed one
	time   time.Time
	made   byte // how many requests have been made, each by a new sender
}

func newFixture(t *testing.T, c InitConfig) *fixture {
	t.Helper()
	f := &fixture{t: t, generation: &generation{config: Config{Dir: t.TempDir()}}}
	c.Trapdoor = testdata.Trapdoor(2048)
	must(t, Init(t.Context(), f.config.Dir, c))
	f.config.Now = func() time.Time { return f.time }
	f.config.setDefaults()
	var err error
	f.layout, err = Scheme{}.Layout()
	must(t, err)
	f.signer, err = readSigner(f.config, nil)
	must(t, err)
	must(t, f.openJournal())
	t.Cleanup(func() { must(t, f.journal.Close()) })
	f.head = f.state.Load()
	f.writer = f.head.Writers()[0].Key
	f.time = f.head.Basis.Issued.Add(time.Second)
	return f
}

// admin returns the publisher's own key.
func (f *fixture) admin() events.PublicKey {
	key, err := events.ParseSigningKey(f.signer.KeyFile())
	must(f.t, err)
	return key.Public()
}

// request returns a complete write from a new sender.
func (f *fixture) request(writer events.PublicKey, w events.Write) *request {
	body, err := w.Encode()
	must(f.t, err)
	f.made++
	header := events.WriteHeader{
		Sender:   events.Sender{Writer: writer, ID: [16]byte{f.made}},
		Sequence: 1, Created: f.time, Deadline: f.time.Add(time.Minute),
		Size: len(body), BodyHash: f.signer.BodyHash(body),
	}
	return &request{WriteHeader: header, hash: f.signer.WriteHash(&header), body: body, complete: true}
}

// commit makes the requests the next epoch, a second after the last one.
func (f *fixture) commit(requests ...*request) *batch {
	b := buildBatch(f.signer, f.layout, f.head, requests, f.time)
	must(f.t, b.err)
	_, f.head = f.signEpoch(f.head, b, f.time)
	f.time = f.time.Add(time.Second)
	return b
}

// write commits one write of the listed writer.
func (f *fixture) write(changes ...events.Change) {
	f.commit(f.request(f.writer, events.Write{Changes: changes}))
}

func put(key, value string) events.Change { return events.Change{Key: key, Value: []byte(value)} }

func remove(key string) events.Change { return events.Change{Key: key, Delete: true} }
