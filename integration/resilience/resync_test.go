package resilience_test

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
	"github.com/vouch/vouch/integration/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// history leaves a stream of the first snapshot and epochs 1 to 7, with no
// publisher running. Epoch n sets "price" to "price-n".
func (w *world) history() (records []*events.Record) {
	p := w.Publisher(publisher.Config{ValidFor: time.Hour})
	for epoch := 2; epoch <= 7; epoch++ {
		w.put("price", fmt.Sprint("price-", epoch))
	}
	p.Stop()
	for _, msg := range w.messages() {
		r, err := w.Signer.OpenRecord(msg.part.Snapshot, msg.part.Chunk, msg.part.Seal)
		must(w.t, err)
		records = append(records, r)
	}
	return records
}

func (w *world) rewrite(records ...*events.Record) {
	must(w.t, w.stream().Purge(w.t.Context()))
	for _, r := range records {
		w.appendRecord(r)
	}
}

func (w *world) price(m rig.Mirror) string {
	w.t.Helper()
	r, err := w.Client(client.Config{Mirror: m.Name()}).Get(w.t.Context(), "price")
	must(w.t, err)
	return string(r.Value)
}

func TestAMirrorNamesAFalseEpochAndNeverServesIt(t *testing.T) {
	alter := func(r *events.Record) []byte { return bytes.Replace(r.Body, []byte("price-5"), []byte("false-5"), 1) }
	for _, c := range []struct {
		name, says string
		lazy       bool
		fifth      func(w *world, log []*events.Record) []*events.Record
	}{
		{"missing", "nothing in it follows epoch 4", false, func(*world, []*events.Record) []*events.Record { return nil }},
		{"body replaced", "epoch 5 breaks the hash chain", false, func(_ *world, log []*events.Record) []*events.Record {
			return []*events.Record{{Basis: log[5].Basis, Body: alter(log[5]), Seal: log[5].Seal}}
		}},
		{"signed over a wrong root", "epoch 5: root mismatch", false, func(w *world, log []*events.Record) []*events.Record {
			return []*events.Record{w.Signer.SignEpoch(&log[4].Basis, log[5].Basis, alter(log[5]))}
		}},
		{"signed over a wrong root, lazily", "epoch 5: root mismatch", true, func(w *world, log []*events.Record) []*events.Record {
			return []*events.Record{w.Signer.SignEpoch(&log[4].Basis, log[5].Basis, alter(log[5]))}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			w := newWorld(t)
			log := w.history()
			w.rewrite(log[:5]...)
			m := w.Mirror(mirror.Config{Lazy: c.lazy})
			rig.Eventually(t, reaches(m.Run, 4, "vouch_mirror_epoch"))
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
				w.appendRecord(r)
			}
			rig.Eventually(t, saying(c.says, m.Ready))
			if got := w.price(m); got != "price-4" {
				t.Errorf("it serves %s, want its last good epoch's", got)
			}
			if mismatch {
				query := events.Query{Least: log[5].Basis.Stamp}
				msg, err := w.Conn().Request(w.Signer.Subject(events.SubjectQuery), query.Encode(), rig.Patience)
				must(t, err)
				if reply, err := events.ParseReply(msg.Data); err != nil || reply.Status != events.Unready {
					t.Errorf("asked for the false epoch, it says %+v, %v", reply, err)
				}
			}
			if got := m.Metric("vouch_mirror_root_mismatches_total"); (got > 0) != mismatch {
				t.Errorf("%v root mismatches were counted", got)
			}
			_, err := w.log().Audit(t.Context(), nil)
			if !errors.Is(err, eventlog.ErrUnsound) || !strings.Contains(err.Error(), "epoch 5") {
				t.Errorf("the audit says %v", err)
			}

			w.rewrite(log...)
			w.served(m)
		})
	}
}

func TestANewMirrorDoesNotServeAnEpochThatWasSwapped(t *testing.T) {
	w := newWorld(t)
	log := w.history()
	// Sound in itself and well signed, but not the epoch that the next one follows.
	basis := log[5].Basis
	basis.Expires = basis.Expires.Add(time.Second)
	w.rewrite(append(log[:5:5], w.Signer.SignEpoch(&log[4].Basis, basis, log[5].Body), log[6], log[7])...)
	m := w.StartMirror(mirror.Config{})
	rig.Eventually(t, saying("does not follow from epoch 5", m.Ready))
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
	w := newWorld(t)
	w.Publisher(publisher.Config{})
	path := filepath.Join(t.TempDir(), "mirror.db")
	m := w.Mirror(mirror.Config{StateFile: path})
	w.puts(30)
	w.served(m)
	if _, err := mirror.New(mirror.Config{Trust: w.Trust, Conn: w.Conn(), StateFile: path}); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("a second mirror on one file: %v", err)
	}
	m.Stop()
	stored := rig.ReadFile(t, path)

	for name, damage := range damages {
		path := filepath.Join(t.TempDir(), "mirror.db")
		must(t, os.WriteFile(path, damage(bytes.Clone(stored)), 0o600))
		w.puts(1)
		m := w.Mirror(mirror.Config{StateFile: path})
		w.served(m)
		if resyncs := m.Metric("vouch_mirror_resyncs_total"); (resyncs == 0) != (name == "intact") {
			t.Errorf("%s: %v resyncs", name, resyncs)
		}
		m.Stop()
	}
}

func TestAMirrorBehindTheTrimmingResyncs(t *testing.T) {
	w := newWorld(t)
	w.Publisher(publisher.Config{})
	config := mirror.Config{StateFile: filepath.Join(t.TempDir(), "mirror.db")}
	m := w.Mirror(config)
	w.puts(3)
	w.served(m)
	m.Stop()
	left := w.epoch

	w.churn(3500 << 10)
	rig.Eventually(t, func() error {
		if first := w.messages()[0].part.Epoch; first <= left+1 {
			return fmt.Errorf("the log still starts at epoch %d", first)
		}
		return nil
	})
	m = w.Mirror(config)
	w.served(m)
	if m.Metric("vouch_mirror_resyncs_total") == 0 {
		t.Error("it did not start from a snapshot")
	}
}

func TestAnUnfinishedSnapshotIsPassedOver(t *testing.T) {
	w := newWorld(t)
	log := w.history()
	torn := w.Signer.SignSnapshot(log[7].Basis, make([]byte, 100)).Part(0, 50)
	torn.From = 9
	w.append(w.Signer.Subject(events.SubjectSnapshot), w.Signer.SealPart(torn))
	w.whole()
}

func TestEveryAnswerVerifiesWhileEpochsChange(t *testing.T) {
	for _, lazy := range []bool{false, true} {
		t.Run(fmt.Sprint("lazy=", lazy), func(t *testing.T) {
			w := newWorld(t)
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
			w.puts(40)
			close(done)
			readers.Wait()
			w.served(m)
		})
	}
}
