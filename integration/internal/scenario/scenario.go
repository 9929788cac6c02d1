package scenario

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// A Scenario is a rig with a client, and a record of what was acknowledged.
type Scenario struct {
	*rig.Rig
	User      *client.Client
	JetStream jetstream.JetStream
	Want      map[string]string
	Epoch     uint64 // of the latest write
}

// New makes the test parallel, and starts a broker for a new dictionary.
func New(t *testing.T) *Scenario {
	t.Parallel()
	return On(t, rig.New(t))
}

// NewWithBrokerConfig gives the broker a configuration file.
func NewWithBrokerConfig(t *testing.T, config string) *Scenario {
	t.Parallel()
	r := rig.Init(t, publisher.InitConfig{})
	r.BrokerConfig.ConfigFile = filepath.Join(t.TempDir(), "nats.conf")
	rig.Must(t, os.WriteFile(r.BrokerConfig.ConfigFile, []byte(config), 0o600))
	r.StartBroker()
	return On(t, r)
}

// On returns a scenario on a rig whose broker is running.
func On(t *testing.T, r *rig.Rig) *Scenario {
	js, err := jetstream.New(r.Conn())
	rig.Must(t, err)
	return &Scenario{Rig: r, User: r.Client(client.Config{}), JetStream: js, Want: map[string]string{}}
}

// TryPut writes one key, and records it if the write is acknowledged.
func (s *Scenario) TryPut(key, value string) error {
	commit, err := s.User.Put(s.T.Context(), key, []byte(value))
	if err == nil {
		s.Want[key], s.Epoch = value, commit.Epoch
	}
	return err
}

// Put is like TryPut, but fails the test on an error.
func (s *Scenario) Put(key, value string) {
	s.T.Helper()
	rig.Must(s.T, s.TryPut(key, value))
}

// PutNewKeys writes n new keys, an epoch each.
func (s *Scenario) PutNewKeys(n int) {
	s.T.Helper()
	for range n {
		s.Put(fmt.Sprint("key", len(s.Want)), fmt.Sprint("value", len(s.Want)))
	}
}

// Overwrite rewrites a few keys with about that many bytes in all.
func (s *Scenario) Overwrite(bytes int) {
	s.T.Helper()
	const size = 50 << 10
	for i := range bytes / size {
		s.Put(fmt.Sprint("big", i%4), fmt.Sprint(s.Epoch)+strings.Repeat("x", size))
	}
}

// CheckServed checks that one mirror proves exactly what was acknowledged.
func (s *Scenario) CheckServed(m rig.Mirror) {
	s.T.Helper()
	c := s.Client(client.Config{Mirror: m.Name()})
	rig.Eventually(s.T, func() error {
		answer, err := c.LookupRange(s.T.Context(), client.Range{})
		if err != nil {
			return err
		}
		if len(answer.Results) != len(s.Want) {
			return fmt.Errorf("%d keys, want %d", len(answer.Results), len(s.Want))
		}
		for _, r := range answer.Results {
			if string(r.Value) != s.Want[r.Key] {
				return fmt.Errorf("%s is %.20q, want %.20q", r.Key, r.Value, s.Want[r.Key])
			}
		}
		return m.Ready()
	})
}

// Log returns the log, on a connection of its own.
func (s *Scenario) Log() *eventlog.Stream {
	return eventlog.NewStream(bus.NewLink(s.Conn()), s.Signer.Dictionary)
}

// CheckLogComplete checks that the stream alone leads to all that was acknowledged.
func (s *Scenario) CheckLogComplete() {
	s.T.Helper()
	log := s.Log()
	rig.Eventually(s.T, func() error {
		report, err := log.Audit(s.T.Context(), nil)
		if err == nil && report.Last.Epoch < s.Epoch {
			err = fmt.Errorf("the log ends at epoch %d, before %d", report.Last.Epoch, s.Epoch)
		}
		return err
	})
	m := s.StartMirror(mirror.Config{})
	s.CheckServed(m)
	m.Stop()
}

// Stream waits for the JetStream stream to exist, and returns it.
func (s *Scenario) Stream() jetstream.Stream {
	s.T.Helper()
	var stream jetstream.Stream
	rig.Eventually(s.T, func() (err error) {
		ctx, cancel := context.WithTimeout(s.T.Context(), time.Second)
		defer cancel()
		stream, err = s.JetStream.Stream(ctx, s.Signer.Stream())
		return err
	})
	return stream
}

// A Message is one of the stream's.
type Message struct {
	*jetstream.RawStreamMsg
	Part *events.Part
}

// Messages returns the stream's messages that the publisher signed.
func (s *Scenario) Messages() (all []Message) {
	s.T.Helper()
	stream := s.Stream()
	for state, i := stream.CachedInfo().State, uint64(0); i <= state.LastSeq-state.FirstSeq; i++ {
		raw, err := stream.GetMsg(s.T.Context(), state.FirstSeq+i)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		}
		rig.Must(s.T, err)
		if part, err := s.Signer.OpenPart(raw.Data); err == nil {
			all = append(all, Message{raw, part})
		}
	}
	return all
}

// Append adds a message to the stream, as anyone with access to the broker could.
func (s *Scenario) Append(subject string, data []byte) {
	s.T.Helper()
	s.Stream() // A message is lost if the connection has yet to notice that the broker restarted.
	_, err := s.JetStream.Publish(s.T.Context(), subject, data)
	rig.Must(s.T, err)
}

// AppendRecord adds a record to the stream, as one signed message.
func (s *Scenario) AppendRecord(r *events.Record) {
	s.T.Helper()
	subject := events.SubjectEpoch
	if r.Snapshot {
		subject = events.SubjectSnapshot
	}
	s.Append(s.Signer.Subject(subject), s.Signer.SealPart(r.Part(0, len(r.Body))))
}

// CopyDir copies a folder to a temporary one.
func CopyDir(t *testing.T, from string) string {
	t.Helper()
	to := t.TempDir()
	rig.Must(t, os.CopyFS(to, os.DirFS(from)))
	return to
}

// DiskUse returns the bytes in the files under path.
func DiskUse(t *testing.T, path string) (size int64) {
	t.Helper()
	rig.Must(t, filepath.WalkDir(path, func(_ string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			if info, err := d.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	}))
	return size
}

// FailsWith returns a condition that holds when ready returns an error with these words.
func FailsWith(words string, ready func() error) func() error {
	return func() error {
		if err := ready(); err == nil || !strings.Contains(err.Error(), words) {
			return fmt.Errorf("it says %v, want %q", err, words) //nolint:errorlint // err may be nil
		}
		return nil
	}
}

// MetricReaches returns a condition that holds when a metric is at least as given.
func MetricReaches(run *rig.Run, least float64, metric string, labels ...string) func() error {
	return func() error {
		if got := run.Metric(metric, labels...); got < least {
			return fmt.Errorf("%s is %v, want %v", metric, got, least)
		}
		return nil
	}
}

// StandbyDir returns a new folder with only what a standby needs: the key and the trust file.
func (s *Scenario) StandbyDir() string {
	dir := s.T.TempDir()
	for _, name := range []string{publisher.TrustFile, publisher.KeyFile} {
		rig.Must(s.T, os.WriteFile(filepath.Join(dir, name), rig.ReadFile(s.T, s.Dir, name), 0o600))
	}
	return dir
}

// History leaves a stream of the first snapshot and epochs 1 to 7, with no
// publisher running. Epoch n sets "price" to "price-n".
func (s *Scenario) History() (records []*events.Record) {
	p := s.Publisher(publisher.Config{ValidFor: time.Hour})
	for epoch := 2; epoch <= 7; epoch++ {
		s.Put("price", fmt.Sprint("price-", epoch))
	}
	p.Stop()
	for _, msg := range s.Messages() {
		r, err := s.Signer.OpenRecord(msg.Part.Snapshot, msg.Part.Chunk, msg.Part.Seal)
		rig.Must(s.T, err)
		records = append(records, r)
	}
	return records
}

// ReplaceStream makes the stream hold these records and nothing else.
func (s *Scenario) ReplaceStream(records ...*events.Record) {
	rig.Must(s.T, s.Stream().Purge(s.T.Context()))
	for _, r := range records {
		s.AppendRecord(r)
	}
}
