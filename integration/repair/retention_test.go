package repair_test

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
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestDiskUseLevelsOff(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	state := filepath.Join(t.TempDir(), "mirror.db")
	m := w.Mirror(mirror.Config{StateFile: state})
	// The stream swings between two trimmings, so its peak is what compares.
	peaks := func(bytes int) (peak [3]int64) {
		const step = 200 << 10
		for range bytes / step {
			w.Overwrite(step)
			for i, size := range []int64{int64(w.Stream().CachedInfo().State.Bytes), scenario.DiskUse(t, filepath.Join(w.Dir, publisher.JournalFile)), scenario.DiskUse(t, state)} {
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
	w.CheckServed(m)
	w.CheckLogComplete()
}

func TestAMirrorKeepsAnOverwrittenEpochOnlyForThosePagingThroughIt(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{ValidFor: time.Hour})
	m, conn := w.Mirror(mirror.Config{}), w.Conn()
	ask := func(q events.Query) (events.ReplyStatus, [32]byte) {
		q.Least, q.Wait = events.Stamp{Term: 1, Epoch: w.Epoch}, events.MaxWait
		msg, err := conn.Request(w.Signer.Subject(events.SubjectQuery), q.Encode(), rig.Patience)
		rig.Must(t, err)
		reply, err := events.ParseReply(msg.Data)
		rig.Must(t, err)
		basis, _ := w.Signer.OpenBasis(reply.Answer[:min(len(reply.Answer), events.BasisSize)])
		return reply.Status, basis.Root
	}
	rewrite := func(letter string) {
		for i := range 5 { // more than fits in one reply
			w.Put(fmt.Sprint("large", i), strings.Repeat(letter, 250<<10))
		}
	}
	rewrite("a")
	_, paged := ask(events.Query{})
	w.PutNewKeys(1)
	_, unread := ask(events.Query{Question: proof.Question{Keys: []string{"key"}}})
	rewrite("b")
	ask(events.Query{Question: proof.Question{Keys: []string{"key"}}})
	rewrite("c")
	w.CheckServed(m)
	for root, want := range map[[32]byte]events.ReplyStatus{paged: events.Answered, unread: events.Gone} {
		if got, _ := ask(events.Query{Root: root}); got != want {
			t.Errorf("an earlier root is %v, want %v", got, want)
		}
	}
}

func TestKeepingEverythingTrimsNothing(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{Retention: eventlog.Retention{Snapshots: -1}})
	w.Overwrite(3500 << 10)
	rig.Eventually(t, scenario.MetricReaches(p.Run, 2, "vouch_publisher_snapshots_total"))
	report, err := w.Log().Audit(t.Context(), nil)
	rig.Must(t, err)
	if report.First.Epoch != 0 || report.Snapshots < 3 || uint64(report.Epochs) < w.Epoch {
		t.Errorf("the audit covered %+v", report)
	}
}

func TestAByteLimitRefusesGrowthButNeverLocksThePublisherOut(t *testing.T) {
	w := scenario.New(t)
	w.Publisher(publisher.Config{Retention: eventlog.Retention{MaxBytes: 1 << 20}})
	m := w.Mirror(mirror.Config{})
	w.Overwrite(3 << 20)

	value := strings.Repeat("x", 40<<10)
	var err error
	for i := 0; err == nil && i < 100; i++ {
		err = w.TryPut(fmt.Sprint("more", i), value)
	}
	if !errors.Is(err, client.ErrRefused) || !strings.Contains(err.Error(), "full") {
		t.Fatalf("a write to a full store: %v", err)
	}
	w.CheckServed(m)

	for _, key := range []string{"big0", "big1", "big2"} {
		_, err := w.User.Delete(t.Context(), key)
		rig.Must(t, err)
		delete(w.Want, key)
	}
	w.Put("again", value)
	w.CheckServed(m)
	w.CheckLogComplete()
}

func TestAFullServerTellsWritersAndServiceReturnsWithRoom(t *testing.T) {
	w := scenario.NewWithBrokerConfig(t, "jetstream { max_file_store: 600KB }")
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	hasty := w.Client(client.Config{WriteTimeout: 2 * time.Second})
	value := strings.Repeat("x", 200<<10)
	var err error
	for i := 0; err == nil && i < 10; i++ {
		w.Want[fmt.Sprint("key", i)] = value // even the last is journaled, and lands later
		_, err = hasty.Put(t.Context(), fmt.Sprint("key", i), []byte(value))
	}
	if !errors.Is(err, client.ErrOutcomeUnknown) || !strings.Contains(err.Error(), "store is full") {
		t.Fatalf("a write to a full store: %v", err)
	}
	rig.Eventually(t, scenario.FailsWith("store is full", p.Ready))

	w.StopBroker()
	rig.Must(t, os.WriteFile(w.BrokerConfig.ConfigFile, []byte("jetstream { max_file_store: 60MB }"), 0o600))
	w.StartBroker()
	w.Put("after", "room")
	w.CheckServed(m)
	w.CheckLogComplete()
}

func TestASmallServerGetsByOnTheOlderSnapshotsRoom(t *testing.T) {
	w := scenario.NewWithBrokerConfig(t, "jetstream { max_file_store: 2MB }")
	w.Publisher(publisher.Config{})
	w.Overwrite(8 << 20)
	w.CheckLogComplete()
}
