// Package resilience_test holds publishers and mirrors to their promises while the
// broker, the stream, their own files and their peers let them down.
package resilience_test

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
	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/bus"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var must = rig.Must

// A world is a rig with a client, and a record of what was acknowledged.
type world struct {
	*rig.Rig
	t      *testing.T
	client *client.Client
	js     jetstream.JetStream
	want   map[string]string
	epoch  uint64 // of the latest write
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	return inhabit(t, rig.New(t))
}

// newWorldWith gives the broker a configuration file.
func newWorldWith(t *testing.T, config string) *world {
	t.Parallel()
	r := rig.Init(t, publisher.InitConfig{})
	r.BrokerConfig.ConfigFile = filepath.Join(t.TempDir(), "nats.conf")
	must(t, os.WriteFile(r.BrokerConfig.ConfigFile, []byte(config), 0o600))
	r.StartBroker()
	return inhabit(t, r)
}

func inhabit(t *testing.T, r *rig.Rig) *world {
	js, err := jetstream.New(r.Conn())
	must(t, err)
	return &world{Rig: r, t: t, client: r.Client(client.Config{}), js: js, want: map[string]string{}}
}

func (w *world) try(key, value string) error {
	commit, err := w.client.Put(w.t.Context(), key, []byte(value))
	if err == nil {
		w.want[key], w.epoch = value, commit.Epoch
	}
	return err
}

func (w *world) put(key, value string) {
	w.t.Helper()
	must(w.t, w.try(key, value))
}

// puts writes n new keys, an epoch each.
func (w *world) puts(n int) {
	w.t.Helper()
	for range n {
		w.put(fmt.Sprint("key", len(w.want)), fmt.Sprint("value", len(w.want)))
	}
}

// churn rewrites a few keys with about that many bytes in all.
func (w *world) churn(bytes int) {
	w.t.Helper()
	const size = 50 << 10
	for i := range bytes / size {
		w.put(fmt.Sprint("big", i%4), fmt.Sprint(w.epoch)+strings.Repeat("x", size))
	}
}

// served checks that one mirror proves exactly what was acknowledged.
func (w *world) served(m rig.Mirror) {
	w.t.Helper()
	c := w.Client(client.Config{Mirror: m.Name()})
	rig.Eventually(w.t, func() error {
		answer, err := c.LookupRange(w.t.Context(), client.Range{})
		if err != nil {
			return err
		}
		if len(answer.Results) != len(w.want) {
			return fmt.Errorf("%d keys, want %d", len(answer.Results), len(w.want))
		}
		for _, r := range answer.Results {
			if string(r.Value) != w.want[r.Key] {
				return fmt.Errorf("%s is %.20q, want %.20q", r.Key, r.Value, w.want[r.Key])
			}
		}
		return m.Ready()
	})
}

func (w *world) log() *eventlog.Stream {
	return eventlog.NewStream(bus.NewLink(w.Conn()), w.Signer.Dictionary)
}

// whole checks that the stream alone leads to all that was acknowledged.
func (w *world) whole() {
	w.t.Helper()
	log := w.log()
	rig.Eventually(w.t, func() error {
		report, err := log.Audit(w.t.Context(), nil)
		if err == nil && report.Last.Epoch < w.epoch {
			err = fmt.Errorf("the log ends at epoch %d, before %d", report.Last.Epoch, w.epoch)
		}
		return err
	})
	m := w.StartMirror(mirror.Config{})
	w.served(m)
	m.Stop()
}

func (w *world) stream() jetstream.Stream {
	w.t.Helper()
	var stream jetstream.Stream
	rig.Eventually(w.t, func() (err error) {
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
		defer cancel()
		stream, err = w.js.Stream(ctx, w.Signer.Stream())
		return err
	})
	return stream
}

// A message is one of the stream's.
type message struct {
	*jetstream.RawStreamMsg
	part *events.Part
}

func (w *world) messages() (all []message) {
	w.t.Helper()
	stream := w.stream()
	for state, i := stream.CachedInfo().State, uint64(0); i <= state.LastSeq-state.FirstSeq; i++ {
		raw, err := stream.GetMsg(w.t.Context(), state.FirstSeq+i)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		}
		must(w.t, err)
		if part, err := w.Signer.OpenPart(raw.Data); err == nil {
			all = append(all, message{raw, part})
		}
	}
	return all
}

func (w *world) append(subject string, data []byte) {
	w.t.Helper()
	_, err := w.js.Publish(w.t.Context(), subject, data)
	must(w.t, err)
}

func (w *world) appendRecord(r *events.Record) {
	w.t.Helper()
	subject := events.SubjectEpoch
	if r.Snapshot {
		subject = events.SubjectSnapshot
	}
	w.append(w.Signer.Subject(subject), w.Signer.SealPart(r.Part(0, len(r.Body))))
}

func copyDir(t *testing.T, from string) string {
	t.Helper()
	to := t.TempDir()
	must(t, os.CopyFS(to, os.DirFS(from)))
	return to
}

func diskUse(t *testing.T, path string) (size int64) {
	t.Helper()
	must(t, filepath.WalkDir(path, func(_ string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			if info, err := d.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	}))
	return size
}

func saying(words string, ready func() error) func() error {
	return func() error {
		if err := ready(); err == nil || !strings.Contains(err.Error(), words) {
			return fmt.Errorf("it says %v, want %q", err, words) //nolint:errorlint // err may be nil
		}
		return nil
	}
}

func reaches(run *rig.Run, least float64, metric string, labels ...string) func() error {
	return func() error {
		if got := run.Metric(metric, labels...); got < least {
			return fmt.Errorf("%s is %v, want %v", metric, got, least)
		}
		return nil
	}
}
