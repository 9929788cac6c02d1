package repair_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func price(w *scenario.Scenario, m rig.Mirror) string {
	w.T.Helper()
	r, err := w.Client(client.Config{Mirror: m.Name()}).Get(w.T.Context(), "price")
	rig.Must(w.T, err)
	return string(r.Value)
}

func TestAMirrorNamesAFalseEpochAndNeverServesIt(t *testing.T) {
	alter := func(r *events.Record) []byte { return bytes.Replace(r.Body, []byte("price-5"), []byte("false-5"), 1) }
	for _, c := range []struct {
		name, says string
		lazy       bool
		fifth      func(w *scenario.Scenario, log []*events.Record) []*events.Record
	}{
		{"missing", "nothing in it follows epoch 4", false, func(*scenario.Scenario, []*events.Record) []*events.Record { return nil }},
		{"body replaced", "epoch 5 breaks the hash chain", false, func(_ *scenario.Scenario, log []*events.Record) []*events.Record {
			return []*events.Record{{Basis: log[5].Basis, Body: alter(log[5]), Seal: log[5].Seal}}
		}},
		{"signed over a wrong root", "epoch 5: root mismatch", false, func(w *scenario.Scenario, log []*events.Record) []*events.Record {
			return []*events.Record{w.Signer.SignEpoch(&log[4].Basis, log[5].Basis, alter(log[5]))}
		}},
		{"signed over a wrong root, lazily", "epoch 5: root mismatch", true, func(w *scenario.Scenario, log []*events.Record) []*events.Record {
			return []*events.Record{w.Signer.SignEpoch(&log[4].Basis, log[5].Basis, alter(log[5]))}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := scenario.New(t)
			log := w.History()
			w.ReplaceStream(log[:5]...)
			m := w.Mirror(mirror.Config{Lazy: c.lazy})
			rig.Eventually(t, scenario.MetricReaches(m.Run, 4, "vouch_mirror_epoch"))
			rig.Eventually(t, func() error {
				if trail := m.Metric("vouch_mirror_unverified_epochs"); trail > 0 {
					return fmt.Errorf("%v epochs are unverified", trail)
				}
				return nil
			})

			rest := c.fifth(w, log)
			mismatch := strings.Contains(c.says, "mismatch")
			if !mismatch {
				rest = append(rest, log[6:]...)
			}
			for _, r := range rest {
				w.AppendRecord(r)
			}
			rig.Eventually(t, scenario.FailsWith(c.says, m.Ready))
			if got := price(w, m); got != "price-4" {
				t.Errorf("it serves %s, want its last good epoch's", got)
			}
			if mismatch {
				query := events.Query{Least: log[5].Basis.Stamp}
				msg, err := w.Conn().Request(w.Signer.Subject(events.SubjectQuery), query.Encode(), rig.Patience)
				rig.Must(t, err)
				if reply, err := events.ParseReply(msg.Data); err != nil || reply.Status != events.Unready {
					t.Errorf("asked for the false epoch, it says %+v, %v", reply, err)
				}
			}
			if got := m.Metric("vouch_mirror_root_mismatches_total"); (got > 0) != mismatch {
				t.Errorf("%v root mismatches were counted", got)
			}
			_, err := w.Log().Audit(t.Context(), nil)
			if !errors.Is(err, eventlog.ErrUnsound) || !strings.Contains(err.Error(), "epoch 5") {
				t.Errorf("the audit says %v", err)
			}

			w.ReplaceStream(log...)
			w.CheckServed(m)
		})
	}
}

func TestANewMirrorDoesNotServeAnEpochThatWasSwapped(t *testing.T) {
	w := scenario.New(t)
	log := w.History()
	// Sound in itself and well signed, but not the epoch that the next one follows.
	basis := log[5].Basis
	basis.Expires = basis.Expires.Add(time.Second)
	w.ReplaceStream(append(log[:5:5], w.Signer.SignEpoch(&log[4].Basis, basis, log[5].Body), log[6], log[7])...)
	m := w.StartMirror(mirror.Config{})
	rig.Eventually(t, scenario.FailsWith("does not follow from epoch 5", m.Ready))
	if epoch := m.Metric("vouch_mirror_epoch"); epoch >= 5 {
		t.Errorf("it serves epoch %v", epoch)
	}
}

func TestAMirrorResumesFromItsStateOrDiscardsIt(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	damages := map[string]func([]byte) []byte{
		"intact":    func(b []byte) []byte { return b },
		"empty":     func([]byte) []byte { return nil },
		"cut short": func(b []byte) []byte { return b[:5*4096] },
		"text":      func([]byte) []byte { return []byte("not a store") },
		"a value altered": func(b []byte) []byte {
			return bytes.ReplaceAll(b, []byte("value3"), []byte("VALUE3"))
		},
		"scrambled": func(b []byte) []byte {
			for i := 2 * 4096; i < len(b); i++ {
				b[i] = byte(random.Uint32())
			}
			return b
		},
	}
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	path := filepath.Join(t.TempDir(), "mirror.db")
	m := w.Mirror(mirror.Config{StateFile: path})
	w.PutNewKeys(30)
	w.CheckServed(m)
	if _, err := mirror.New(mirror.Config{Trust: w.Trust, Conn: w.Conn(), StateFile: path}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second mirror on one file: %v", err)
	}
	m.Stop()
	stored := rig.ReadFile(t, path)

	for name, damage := range damages {
		path := filepath.Join(t.TempDir(), "mirror.db")
		rig.Must(t, os.WriteFile(path, damage(bytes.Clone(stored)), 0o600))
		w.PutNewKeys(1)
		m := w.Mirror(mirror.Config{StateFile: path})
		w.CheckServed(m)
		if resyncs := m.Metric("vouch_mirror_resyncs_total"); (resyncs == 0) != (name == "intact") {
			t.Errorf("%s: %v resyncs", name, resyncs)
		}
		m.Stop()
	}
}

func TestAMirrorBehindTheTrimmingResyncs(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	config := mirror.Config{StateFile: filepath.Join(t.TempDir(), "mirror.db")}
	m := w.Mirror(config)
	w.PutNewKeys(3)
	w.CheckServed(m)
	m.Stop()
	left := w.Epoch

	w.Overwrite(3500 << 10)
	rig.Eventually(t, func() error {
		if first := w.Messages()[0].Part.Epoch; first <= left+1 {
			return fmt.Errorf("the log still starts at epoch %d", first)
		}
		return nil
	})
	m = w.Mirror(config)
	w.CheckServed(m)
	if m.Metric("vouch_mirror_resyncs_total") == 0 {
		t.Error("it did not start from a snapshot")
	}
}

func TestAnUnfinishedSnapshotIsPassedOver(t *testing.T) {
	w := scenario.New(t)
	log := w.History()
	torn := w.Signer.SignSnapshot(log[7].Basis, make([]byte, 100)).Part(0, 50)
	torn.From = 9
	w.Append(w.Signer.Subject(events.SubjectSnapshot), w.Signer.SealPart(torn))
	w.CheckLogComplete()
}

func TestEveryAnswerVerifiesWhileEpochsChange(t *testing.T) {
	for _, lazy := range []bool{false, true} {
		t.Run(fmt.Sprint("lazy=", lazy), func(t *testing.T) {
			w := scenario.New(t)
			w.Publisher(publisher.Config{})
			m := w.Mirror(mirror.Config{Lazy: lazy})
			verifier, conn, done := w.Signer.NewVerifier(), w.Conn(), make(chan struct{})
			// Asking directly, unlike a client, lets no bad answer be retried.
			ask := func(key string) error {
				reading, _ := verifier.ReadKeys([]string{key})
				msg, err := conn.Request(w.Signer.Subject(events.SubjectQuery), reading.Next().Encode(), rig.Patience)
				if err != nil {
					return err
				}
				reply, err := events.ParseReply(msg.Data)
				if err == nil {
					_, err = reading.Check(reply.Answer)
				}
				return err
			}
			var readers sync.WaitGroup
			for range 3 {
				readers.Go(func() {
					for i := 0; ; i++ {
						select {
						case <-done:
							return
						default:
						}
						if err := ask(fmt.Sprint("key", i%50)); err != nil {
							t.Error(err)
							return
						}
					}
				})
			}
			w.PutNewKeys(40)
			close(done)
			readers.Wait()
			w.CheckServed(m)
		})
	}
}
