package resilience_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestDiskUseLevelsOff(t *testing.T) {
	w := newWorld(t)
	w.Publisher(publisher.Config{})
	state := filepath.Join(t.TempDir(), "mirror.db")
	m := w.Mirror(mirror.Config{StateFile: state})
	// The stream swings between two trimmings, so its peak is what compares.
	peaks := func(bytes int) (peak [3]int64) {
		const step = 200 << 10
		for range bytes / step {
			w.churn(step)
			for i, size := range []int64{int64(w.stream().CachedInfo().State.Bytes), diskUse(t, filepath.Join(w.Dir, publisher.JournalFile)), diskUse(t, state)} {
				peak[i] = max(peak[i], size)
			}
		}
		return peak
	}
	before, after := peaks(4<<20), peaks(36<<20)
	t.Logf("stream, journal and mirror state: %d bytes, then %d", before, after)
	for i, name := range []string{"stream", "journal", "mirror's state"} {
		if 2*after[i] > 3*before[i] {
			t.Errorf("the %s grew from %d to %d bytes", name, before[i], after[i])
		}
	}
	w.served(m)
	w.whole()
}

func TestAMirrorKeepsAnOverwrittenEpochOnlyForThosePagingThroughIt(t *testing.T) {
	w := newWorld(t)
	w.Publisher(publisher.Config{ValidFor: time.Hour})
	m, conn := w.Mirror(mirror.Config{}), w.Conn()
	ask := func(q events.Query) (events.ReplyStatus, [32]byte) {
		q.Least, q.Wait = events.Stamp{Term: 1, Epoch: w.epoch}, events.MaxWait
		msg, err := conn.Request(w.Signer.Subject(events.SubjectQuery), q.Encode(), rig.Patience)
		must(t, err)
		reply, err := events.ParseReply(msg.Data)
		must(t, err)
		basis, _ := w.Signer.OpenBasis(reply.Answer[:min(len(reply.Answer), events.BasisSize)])
		return reply.Status, basis.Root
	}
	rewrite := func(letter string) {
		for i := range 5 { // more than fits in one reply
			w.put(fmt.Sprint("large", i), strings.Repeat(letter, 250<<10))
		}
	}
	rewrite("a")
	_, paged := ask(events.Query{})
	w.puts(1)
	_, unread := ask(events.Query{Question: proof.Question{Keys: []string{"key"}}})
	rewrite("b")
	ask(events.Query{Question: proof.Question{Keys: []string{"key"}}})
	rewrite("c")
	w.served(m)
	for root, want := range map[[32]byte]events.ReplyStatus{paged: events.Answered, unread: events.Gone} {
		if got, _ := ask(events.Query{Root: root}); got != want {
			t.Errorf("an earlier root is %v, want %v", got, want)
		}
	}
}

func TestKeepingEverythingTrimsNothing(t *testing.T) {
	w := newWorld(t)
	p := w.Publisher(publisher.Config{Retention: eventlog.Retention{Snapshots: -1}})
	w.churn(3500 << 10)
	rig.Eventually(t, reaches(p.Run, 2, "vouch_publisher_snapshots_total"))
	report, err := w.log().Audit(t.Context(), nil)
	must(t, err)
	if report.First.Epoch != 0 || report.Snapshots < 3 || uint64(report.Epochs) < w.epoch {
		t.Errorf("the audit covered %+v", report)
	}
}

func TestAByteLimitRefusesGrowthButNeverLocksThePublisherOut(t *testing.T) {
	w := newWorld(t)
	w.Publisher(publisher.Config{Retention: eventlog.Retention{MaxBytes: 1 << 20}})
	m := w.Mirror(mirror.Config{})
	w.churn(3 << 20)

	value := strings.Repeat("x", 40<<10)
	var err error
	for i := 0; err == nil && i < 100; i++ {
		err = w.try(fmt.Sprint("more", i), value)
	}
	if !errors.Is(err, client.ErrRefused) || !strings.Contains(err.Error(), "full") {
		t.Fatalf("a write to a full store: %v", err)
	}
	w.served(m)

	for _, key := range []string{"big0", "big1", "big2"} {
		_, err := w.client.Delete(t.Context(), key)
		must(t, err)
		delete(w.want, key)
	}
	w.put("again", value)
	w.served(m)
	w.whole()
}

func TestAFullServerTellsWritersAndServiceReturnsWithRoom(t *testing.T) {
	w := newWorldWith(t, "jetstream { max_file_store: 600KB }")
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	hasty := w.Client(client.Config{WriteTimeout: 2 * time.Second})
	value := strings.Repeat("x", 200<<10)
	var err error
	for i := 0; err == nil && i < 10; i++ {
		w.want[fmt.Sprint("key", i)] = value // even the last is journaled, and lands later
		_, err = hasty.Put(t.Context(), fmt.Sprint("key", i), []byte(value))
	}
	if !errors.Is(err, client.ErrOutcomeUnknown) || !strings.Contains(err.Error(), "store is full") {
		t.Fatalf("a write to a full store: %v", err)
	}
	rig.Eventually(t, saying("store is full", p.Ready))

	w.StopBroker()
	must(t, os.WriteFile(w.BrokerConfig.ConfigFile, []byte("jetstream { max_file_store: 60MB }"), 0o600))
	w.StartBroker()
	w.put("after", "room")
	w.served(m)
	w.whole()
}

func TestASmallServerGetsByOnTheOlderSnapshotsRoom(t *testing.T) {
	w := newWorldWith(t, "jetstream { max_file_store: 2MB }")
	w.Publisher(publisher.Config{})
	w.churn(8 << 20)
	w.whole()
}
