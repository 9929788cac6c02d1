package repair_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestThePublisherRestoresWhatTheStreamLoses(t *testing.T) {
	losses := map[string]func(w *scenario.Scenario, backup string){
		"deleted": func(w *scenario.Scenario, _ string) {
			rig.Must(w.T, w.JetStream.DeleteStream(w.T.Context(), w.Signer.Stream()))
		},
		"purged": func(w *scenario.Scenario, _ string) { rig.Must(w.T, w.Stream().Purge(w.T.Context())) },
		"without its start": func(w *scenario.Scenario, _ string) {
			rig.Must(w.T, w.Stream().Purge(w.T.Context(), jetstream.WithPurgeSequence(4)))
		},
		"holed": func(w *scenario.Scenario, _ string) { rig.Must(w.T, w.Stream().DeleteMsg(w.T.Context(), 5)) },
		"without its end": func(w *scenario.Scenario, _ string) {
			s := w.Stream()
			rig.Must(w.T, s.DeleteMsg(w.T.Context(), s.CachedInfo().State.LastSeq))
		},
		"rolled back": func(w *scenario.Scenario, backup string) {
			w.StopBroker()
			w.BrokerConfig.Dir = backup
			w.StartBroker()
		},
	}
	for name, lose := range losses {
		for _, running := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/running=%v", name, running), func(t *testing.T) {
				w := scenario.New(t)
				p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
				w.PutNewKeys(3)
				backup := scenario.CopyDir(t, w.BrokerConfig.Dir)
				w.PutNewKeys(5)
				if !running {
					p.Stop()
				}
				lose(w, backup)
				if !running {
					w.Publisher(publisher.Config{})
				}
				w.CheckLogComplete() // with no write to prompt the repair
				w.PutNewKeys(2)
				w.CheckServed(m)
			})
		}
	}
}

func TestARollbackPastTheJournalsStartLeavesNoGap(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{})
	w.PutNewKeys(3)
	backup := scenario.CopyDir(t, w.BrokerConfig.Dir)
	w.Overwrite(3500 << 10)
	rig.Eventually(t, scenario.MetricReaches(p.Run, 2, "vouch_publisher_snapshots_total"))
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()
	w.CheckLogComplete()
}

func TestOlderEpochsThatAreWholeOutliveATakeover(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{})
	w.Overwrite(1200 << 10)
	rig.Eventually(t, scenario.MetricReaches(p.Run, 1, "vouch_publisher_snapshots_total"))
	p.Stop()
	w.Publisher(publisher.Config{Dir: w.StandbyDir(), Recover: true, Retention: eventlog.Retention{Snapshots: 5}})
	w.PutNewKeys(1)
	if report, err := w.Log().Audit(t.Context(), nil); err != nil || report.First.Epoch != 0 {
		t.Errorf("the audit covered %+v: %v", report, err)
	}
}

func TestARollbackHiddenByJunkIsRepaired(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{})
	backup := scenario.CopyDir(t, w.BrokerConfig.Dir)
	w.PutNewKeys(5)
	last := w.Stream().CachedInfo().State.LastSeq

	// The older stream grows to the same length out of the publisher's sight.
	elsewhere := rig.Open(t, w.Dir)
	elsewhere.BrokerConfig.Dir = backup
	elsewhere.StartBroker()
	other := scenario.On(t, elsewhere)
	for other.Stream().CachedInfo().State.LastSeq < last {
		other.Append(w.Signer.Subject(events.SubjectEpoch), []byte("junk"))
	}
	other.StopBroker()
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()

	w.CheckLogComplete()
	rig.Eventually(t, scenario.MetricReaches(p.Run, 1, "vouch_publisher_repairs_total"))
}

func TestJunkAndReplaysStopNobody(t *testing.T) {
	w := scenario.New(t)
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	w.PutNewKeys(3)
	old, conn := w.Messages(), w.Conn()

	var done atomic.Bool
	var flood sync.WaitGroup
	flood.Go(func() {
		subjects := []string{w.Signer.Subject(events.SubjectEpoch), w.Signer.Subject(events.SubjectSnapshot)}
		for i := 0; !done.Load(); i++ {
			data := old[i%len(old)].Data
			if i%3 == 0 {
				data = data[:i%len(data)]
			}
			_, _ = conn.Request(subjects[i/2%2], data, time.Second)
			time.Sleep(time.Millisecond)
		}
	})
	w.PutNewKeys(20)
	w.Overwrite(1200 << 10)
	done.Store(true)
	flood.Wait()

	w.CheckServed(m)
	w.CheckLogComplete()
	rig.Eventually(t, scenario.MetricReaches(m.Run, 1, "vouch_mirror_messages_skipped_total"))
	if repairs := p.Metric("vouch_publisher_repairs_total"); repairs != 0 {
		t.Errorf("junk was taken for a loss %v times", repairs)
	}
}

func TestOverlappingEpochsAreAppliedOnce(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{ValidFor: time.Hour})
	for i := range 7 {
		w.Put("counter", fmt.Sprint(i))
	}
	p.Stop()
	log := w.Messages() // the snapshot, then epochs 1 to 8
	rig.Must(t, w.Stream().Purge(t.Context()))
	for _, msg := range append(log[:6:6], log[3:]...) {
		w.Append(msg.Subject, msg.Data)
	}
	w.CheckLogComplete()
}

func TestEpochsSpanMessagesUnderASmallPayloadLimit(t *testing.T) {
	w := scenario.NewWithBrokerConfig(t, "max_payload: 16KB")
	w.Publisher(publisher.Config{})
	var write events.Write
	for i := range 150 {
		key := fmt.Sprint("key", i)
		w.Want[key] = strings.Repeat(key, 1500)
		write.Changes = append(write.Changes, events.Change{Key: key, Value: []byte(w.Want[key])})
	}
	_, err := w.User.Write(t.Context(), write)
	rig.Must(t, err)
	w.PutNewKeys(1)
	if n := len(w.Messages()); n < 70 {
		t.Errorf("the log has only %d messages", n)
	}
	w.CheckLogComplete()
}

func TestIssuedNeverRunsBackwards(t *testing.T) {
	w := scenario.New(t)
	var setBack atomic.Int64
	config := publisher.Config{Now: func() time.Time { return time.Now().Add(-time.Duration(setBack.Load())) }}
	p := w.Publisher(config)
	w.PutNewKeys(2)
	setBack.Store(int64(time.Hour))
	w.PutNewKeys(2)
	p.Stop()
	p = w.StartPublisher(config)
	w.PutNewKeys(2)
	rig.Eventually(t, scenario.FailsWith("clock is behind", p.Ready))

	var issued time.Time
	for _, msg := range w.Messages() {
		basis, err := w.Signer.OpenBasis(msg.Part.Seal[:events.BasisSize])
		rig.Must(t, err)
		if basis.Issued.Before(issued) {
			t.Errorf("epoch %d was issued at %v, before %v", basis.Epoch, basis.Issued, issued)
		}
		issued = basis.Issued
	}
}

func TestEverythingResumesAfterABrokerRestart(t *testing.T) {
	w := scenario.New(t)
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	w.PutNewKeys(2)
	w.StopBroker()
	rig.Eventually(t, scenario.FailsWith("broker", p.Ready))
	rig.Eventually(t, scenario.FailsWith("broker", m.Ready))
	w.StartBroker()
	w.PutNewKeys(2)
	w.CheckServed(m)
}
