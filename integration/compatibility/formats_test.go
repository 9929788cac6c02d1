package compatibility_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

var freeze = flag.String("freeze", "", "add a folder of this name, in today's formats, to testdata/stored")

type storedMessage struct {
	Subject string `json:"subject"`
	Data    []byte `json:"data"`
}

// Each folder in testdata/stored is what a release left on disk. Folders are only
// ever added: every later release must open them all.
func TestWhatAReleaseStoredStillOpens(t *testing.T) {
	if *freeze != "" {
		store(t, filepath.Join("testdata", "stored", *freeze))
	}
	folders, err := filepath.Glob(filepath.Join("testdata", "stored", "*"))
	if err != nil || len(folders) == 0 {
		t.Fatalf("no stored folders: %v", err)
	}
	open := func(t *testing.T, folder string) *scenario.Scenario {
		t.Parallel()
		r := rig.Open(t, scenario.CopyDir(t, folder))
		r.StartBroker()
		w := scenario.On(t, r)
		rig.Must(t, json.Unmarshal(rig.ReadFile(t, folder, "contents.json"), &w.Want))
		return w
	}
	// then reads at the time of storing, from a mirror with no publisher behind it.
	then := func(w *scenario.Scenario, stateFile string) {
		saved, err := client.Verify(w.Trust, rig.ReadFile(w.T, w.Dir, "receipt.json"))
		rig.Must(w.T, err)
		now := func() time.Time { return saved.Receipt.Basis.Issued }
		w.StartMirror(mirror.Config{StateFile: stateFile, Now: now})
		answer, err := w.Client(client.Config{Now: now, StateDir: w.Dir}).LookupRange(w.T.Context(), client.Range{})
		rig.Must(w.T, err)
		for _, results := range [][]client.Result{saved.Results, answer.Results} {
			got := map[string]string{}
			for _, r := range results {
				got[r.Key] = string(r.Value)
			}
			if fmt.Sprint(got) != fmt.Sprint(w.Want) {
				w.T.Errorf("got %v, want %v", got, w.Want)
			}
		}
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder)+"/journal and keys", func(t *testing.T) {
			w := open(t, folder)
			w.Publisher(publisher.Config{})
			w.PutNewKeys(1)
			w.User = w.Client(client.Config{WriterKey: rig.ReadFile(t, folder, "second.key")})
			w.PutNewKeys(1)
			w.CheckLogComplete()
		})
		t.Run(filepath.Base(folder)+"/mirror state", func(t *testing.T) {
			w := open(t, folder)
			then(w, filepath.Join(w.Dir, "mirror.db"))
		})
		t.Run(filepath.Base(folder)+"/stream", func(t *testing.T) {
			w := open(t, folder)
			_, err := w.JetStream.CreateStream(t.Context(), jetstream.StreamConfig{Name: "VOUCH_main", Subjects: []string{"vouch.main.log.epoch", "vouch.main.log.snapshot"}})
			rig.Must(t, err)
			var messages []storedMessage
			rig.Must(t, json.Unmarshal(rig.ReadFile(t, folder, "stream.json"), &messages))
			for _, msg := range messages {
				w.Append(msg.Subject, msg.Data)
			}
			then(w, "")
			w.Publisher(publisher.Config{Dir: w.StandbyDir(), Recover: true})
			w.PutNewKeys(1)
			w.CheckLogComplete()
		})
	}
}

// store writes a folder with two terms, three schemes, deletions and a second writer.
func store(t *testing.T, folder string) {
	if _, err := os.Stat(folder); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("%s exists, and must stay as it is", folder)
	}
	w := scenario.On(t, rig.New(t))
	save := func(name string, data []byte) { rig.Must(t, os.WriteFile(filepath.Join(w.Dir, name), data, 0o600)) }
	saveJSON := func(name string, v any) {
		data, err := json.MarshalIndent(v, "", " ")
		rig.Must(t, err)
		save(name, append(data, '\n'))
	}
	p := w.Publisher(publisher.Config{ValidFor: time.Hour, Scheme: publisher.Scheme{Name: "parameterized"}})
	m := w.Mirror(mirror.Config{StateFile: filepath.Join(w.Dir, "mirror.db")})
	w.PutNewKeys(4)
	w.Put("empty", "")
	second := events.NewSigningKey(nil)
	save("second.key", second.File())
	owner := w.Client(client.Config{WriterKey: rig.ReadFile(t, w.Dir, publisher.KeyFile)})
	_, err := owner.Write(t.Context(), client.Write{Writers: []events.Writer{{Key: second.Public(), Name: "second"}}})
	rig.Must(t, err)
	p.Stop()

	p = w.Publisher(publisher.Config{ValidFor: time.Hour, Recover: true, Scheme: publisher.Scheme{Precompute: true}})
	rig.Eventually(t, scenario.MetricReaches(p.Run, 1, "vouch_publisher_snapshots_total"))
	w.Put("gone", "soon")
	w.Put("ünïcode", strings.Repeat("é", 100))
	_, err = w.User.Delete(t.Context(), "gone")
	rig.Must(t, err)
	delete(w.Want, "gone")
	p.Stop()
	w.CheckServed(m)

	answer, err := w.Client(client.Config{StateDir: w.Dir}).LookupRange(t.Context(), client.Range{})
	rig.Must(t, err)
	m.Stop()
	var messages []storedMessage
	for _, msg := range w.Messages() {
		messages = append(messages, storedMessage{msg.Subject, msg.Data})
	}
	saveJSON("receipt.json", answer.Receipt)
	saveJSON("stream.json", messages)
	saveJSON("contents.json", w.Want)
	rig.Must(t, os.CopyFS(folder, os.DirFS(w.Dir)))
}
