package resilience_test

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
	"github.com/vouch/vouch/integration/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestThePublisherRestoresWhatTheStreamLoses(t *testing.T) {
	losses := map[string]func(w *world, backup string){
		"deleted": func(w *world, _ string) { must(w.t, w.js.DeleteStream(w.t.Context(), w.Signer.Stream())) },
		"purged":  func(w *world, _ string) { must(w.t, w.stream().Purge(w.t.Context())) },
		"without its start": func(w *world, _ string) {
			must(w.t, w.stream().Purge(w.t.Context(), jetstream.WithPurgeSequence(4)))
		},
		"holed": func(w *world, _ string) { must(w.t, w.stream().DeleteMsg(w.t.Context(), 5)) },
		"without its end": func(w *world, _ string) {
			s := w.stream()
			must(w.t, s.DeleteMsg(w.t.Context(), s.CachedInfo().State.LastSeq))
		},
		"rolled back": func(w *world, backup string) {
			w.StopBroker()
			w.BrokerConfig.Dir = backup
			w.StartBroker()
		},
	}
	for name, lose := range losses {
		for _, running := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/running=%v", name, running), func(t *testing.T) {
				w := newWorld(t)
				p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
				w.puts(3)
				backup := copyDir(t, w.BrokerConfig.Dir)
				w.puts(5)
				if !running {
					p.Stop()
				}
				lose(w, backup)
				if !running {
					w.Publisher(publisher.Config{})
				}
				w.whole() // with no write to prompt the repair
				w.puts(2)
				w.served(m)
			})
		}
	}
}

func TestARollbackPastTheJournalsStartLeavesNoGap(t *testing.T) {
	w := newWorld(t)
	p := w.Publisher(publisher.Config{})
	w.puts(3)
	backup := copyDir(t, w.BrokerConfig.Dir)
	w.churn(3500 << 10)
	rig.Eventually(t, reaches(p.Run, 2, "vouch_publisher_snapshots_total"))
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()
	w.whole()
}

func TestOlderEpochsThatAreWholeOutliveATakeover(t *testing.T) {
	w := newWorld(t)
	p := w.Publisher(publisher.Config{})
	w.churn(1200 << 10)
	rig.Eventually(t, reaches(p.Run, 1, "vouch_publisher_snapshots_total"))
	p.Stop()
	w.Publisher(publisher.Config{Dir: w.spare(), Recover: true, Retention: eventlog.Retention{Snapshots: 5}})
	w.puts(1)
	if report, err := w.log().Audit(t.Context(), nil); err != nil || report.First.Epoch != 0 {
		t.Errorf("the audit covered %+v: %v", report, err)
	}
}

func TestARollbackHiddenByJunkIsRepaired(t *testing.T) {
	w := newWorld(t)
	p := w.Publisher(publisher.Config{})
	backup := copyDir(t, w.BrokerConfig.Dir)
	w.puts(5)
	last := w.stream().CachedInfo().State.LastSeq

	// The older stream grows to the same length out of the publisher's sight.
	elsewhere := rig.Open(t, w.Dir)
	elsewhere.BrokerConfig.Dir = backup
	elsewhere.StartBroker()
	other := inhabit(t, elsewhere)
	for other.stream().CachedInfo().State.LastSeq < last {
		other.append(w.Signer.Subject(events.SubjectEpoch), []byte("junk"))
	}
	other.StopBroker()
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()

	w.whole()
	rig.Eventually(t, reaches(p.Run, 1, "vouch_publisher_repairs_total"))
}

func TestJunkAndReplaysStopNobody(t *testing.T) {
	w := newWorld(t)
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	w.puts(3)
	old, conn := w.messages(), w.Conn()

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
	w.puts(20)
	w.churn(1200 << 10)
	done.Store(true)
	flood.Wait()

	w.served(m)
	w.whole()
	rig.Eventually(t, reaches(m.Run, 1, "vouch_mirror_messages_skipped_total"))
	if repairs := p.Metric("vouch_publisher_repairs_total"); repairs != 0 {
		t.Errorf("junk was taken for a loss %v times", repairs)
	}
}

func TestOverlappingEpochsAreAppliedOnce(t *testing.T) {
	w := newWorld(t)
	p := w.Publisher(publisher.Config{ValidFor: time.Hour})
	for i := range 7 {
		w.put("counter", fmt.Sprint(i))
	}
	p.Stop()
	log := w.messages() // the snapshot, then epochs 1 to 8
	must(t, w.stream().Purge(t.Context()))
	for _, msg := range append(log[:6:6], log[3:]...) {
		w.append(msg.Subject, msg.Data)
	}
	w.whole()
}

func TestEpochsSpanMessagesUnderASmallPayloadLimit(t *testing.T) {
	w := newWorldWith(t, "max_payload: 16KB")
	w.Publisher(publisher.Config{})
	var write events.Write
	for i := range 150 {
		key := fmt.Sprint("key", i)
		w.want[key] = strings.Repeat(key, 1500)
		write.Changes = append(write.Changes, events.Change{Key: key, Value: []byte(w.want[key])})
	}
	_, err := w.client.Write(t.Context(), write)
	must(t, err)
	w.puts(1)
	if n := len(w.messages()); n < 70 {
		t.Errorf("the log has only %d messages", n)
	}
	w.whole()
}

func TestIssuedNeverRunsBackwards(t *testing.T) {
	w := newWorld(t)
	var setBack atomic.Int64
	config := publisher.Config{Now: func() time.Time { return time.Now().Add(-time.Duration(setBack.Load())) }}
	p := w.Publisher(config)
	w.puts(2)
	setBack.Store(int64(time.Hour))
	w.puts(2)
	p.Stop()
	p = w.StartPublisher(config)
	w.puts(2)
	rig.Eventually(t, saying("clock is behind", p.Ready))

	var issued time.Time
	for _, msg := range w.messages() {
		basis, err := w.Signer.OpenBasis(msg.part.Seal[:events.BasisSize])
		must(t, err)
		if basis.Issued.Before(issued) {
			t.Errorf("epoch %d was issued at %v, before %v", basis.Epoch, basis.Issued, issued)
		}
		issued = basis.Issued
	}
}

func TestEverythingResumesAfterABrokerRestart(t *testing.T) {
	w := newWorld(t)
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	w.puts(2)
	w.StopBroker()
	rig.Eventually(t, saying("broker", p.Ready))
	rig.Eventually(t, saying("broker", m.Ready))
	w.StartBroker()
	w.puts(2)
	w.served(m)
}
