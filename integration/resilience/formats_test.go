package resilience_test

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
	"github.com/vouch/vouch/integration/internal/rig"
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
	open := func(t *testing.T, folder string) *world {
		t.Parallel()
		r := rig.Open(t, copyDir(t, folder))
		r.StartBroker()
		w := inhabit(t, r)
		must(t, json.Unmarshal(rig.ReadFile(t, folder, "contents.json"), &w.want))
		return w
	}
	// then reads at the time of storing, from a mirror with no publisher behind it.
	then := func(w *world, stateFile string) {
		saved, err := client.Verify(w.Trust, rig.ReadFile(w.t, w.Dir, "receipt.json"))
		must(w.t, err)
		now := func() time.Time { return saved.Receipt.Basis.Issued }
		w.StartMirror(mirror.Config{StateFile: stateFile, Now: now})
		answer, err := w.Client(client.Config{Now: now, StateDir: w.Dir}).LookupRange(w.t.Context(), client.Range{})
		must(w.t, err)
		for _, results := range [][]client.Result{saved.Results, answer.Results} {
			got := map[string]string{}
			for _, r := range results {
				got[r.Key] = string(r.Value)
			}
			if fmt.Sprint(got) != fmt.Sprint(w.want) {
				w.t.Errorf("got %v, want %v", got, w.want)
			}
		}
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder)+"/journal and keys", func(t *testing.T) {
			w := open(t, folder)
			w.Publisher(publisher.Config{})
			w.puts(1)
			w.client = w.Client(client.Config{WriterKey: rig.ReadFile(t, folder, "second.key")})
			w.puts(1)
			w.whole()
		})
		t.Run(filepath.Base(folder)+"/mirror state", func(t *testing.T) {
			w := open(t, folder)
			then(w, filepath.Join(w.Dir, "mirror.db"))
		})
		t.Run(filepath.Base(folder)+"/stream", func(t *testing.T) {
			w := open(t, folder)
			_, err := w.js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "VOUCH_main", Subjects: []string{"vouch.main.log.epoch", "vouch.main.log.snapshot"}})
			must(t, err)
			var messages []storedMessage
			must(t, json.Unmarshal(rig.ReadFile(t, folder, "stream.json"), &messages))
			for _, msg := range messages {
				w.append(msg.Subject, msg.Data)
			}
			then(w, "")
			w.Publisher(publisher.Config{Dir: w.spare(), Recover: true})
			w.puts(1)
			w.whole()
		})
	}
}

// store writes a folder with two terms, three schemes, deletions and a second writer.
func store(t *testing.T, folder string) {
	if _, err := os.Stat(folder); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("%s exists, and must stay as it is", folder)
	}
	w := inhabit(t, rig.New(t))
	save := func(name string, data []byte) { must(t, os.WriteFile(filepath.Join(w.Dir, name), data, 0o600)) }
	saveJSON := func(name string, v any) {
		data, err := json.MarshalIndent(v, "", " ")
		must(t, err)
		save(name, append(data, '\n'))
	}
	p := w.Publisher(publisher.Config{ValidFor: time.Hour, Scheme: publisher.Scheme{Name: "parameterized"}})
	m := w.Mirror(mirror.Config{StateFile: filepath.Join(w.Dir, "mirror.db")})
	w.puts(4)
	w.put("empty", "")
	second := events.NewSigningKey(nil)
	save("second.key", second.File())
	owner := w.Client(client.Config{WriterKey: rig.ReadFile(t, w.Dir, publisher.KeyFile)})
	_, err := owner.Write(t.Context(), client.Write{Writers: []events.Writer{{Key: second.Public(), Name: "second"}}})
	must(t, err)
	p.Stop()

	p = w.Publisher(publisher.Config{ValidFor: time.Hour, Recover: true, Scheme: publisher.Scheme{Precompute: true}})
	rig.Eventually(t, reaches(p.Run, 1, "vouch_publisher_snapshots_total"))
	w.put("gone", "soon")
	w.put("ünïcode", strings.Repeat("é", 100))
	_, err = w.client.Delete(t.Context(), "gone")
	must(t, err)
	delete(w.want, "gone")
	p.Stop()
	w.served(m)

	answer, err := w.Client(client.Config{StateDir: w.Dir}).LookupRange(t.Context(), client.Range{})
	must(t, err)
	m.Stop()
	var messages []storedMessage
	for _, msg := range w.messages() {
		messages = append(messages, storedMessage{msg.Subject, msg.Data})
	}
	saveJSON("receipt.json", answer.Receipt)
	saveJSON("stream.json", messages)
	saveJSON("contents.json", w.want)
	must(t, os.CopyFS(folder, os.DirFS(w.Dir)))
}
