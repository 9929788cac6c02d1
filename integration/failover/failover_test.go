package failover_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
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

func bases(w *scenario.Scenario) (bases []events.Basis) {
	for _, msg := range w.Messages() {
		if basis, err := w.Signer.OpenBasis(msg.Part.Seal); err == nil {
			bases = append(bases, basis)
		}
	}
	return bases
}

func TestAStandbyTakesOverBeforeTheLastBasisExpires(t *testing.T) {
	w := scenario.New(t)
	config := publisher.Config{ValidFor: 6 * time.Second}
	leader, m := w.Publisher(config), w.Mirror(mirror.Config{})
	spare := config
	spare.Dir, spare.Standby = w.StandbyDir(), true
	standby := w.Publisher(spare)

	writes, err := w.Conn().SubscribeSync(w.Signer.Subject(events.SubjectWrite))
	rig.Must(t, err)
	w.PutNewKeys(2)
	w.Put("once", "first")
	w.Put("once", "second")
	leader.Stop()
	w.PutNewKeys(2)

	// The new leader knows what the old one applied.
	conn := w.Conn()
	for n, _, _ := writes.Pending(); n > 0; n-- {
		captured, err := writes.NextMsg(rig.Patience)
		rig.Must(t, err)
		_, err = conn.Request(captured.Subject, captured.Data, rig.Patience)
		rig.Must(t, err)
	}
	w.PutNewKeys(1)
	w.CheckServed(m)
	w.CheckLogComplete()

	bases := bases(w)
	for i, b := range bases[1:] {
		before := bases[i]
		if before.Claim() {
			before.Expires = bases[i-1].Expires
		}
		if b.Epoch != before.Epoch+1 || b.Term < before.Term || !b.Issued.Before(before.Expires) {
			t.Errorf("%v, issued %v, follows %v, which expired %v", b.Stamp, b.Issued, before.Stamp, before.Expires)
		}
	}
	if bases[len(bases)-1].Term == bases[0].Term || standby.Metric("vouch_publisher_leading") != 1 {
		t.Error("no new term began")
	}
	if err := w.StartPublisher(config).Wait(); !errors.Is(err, eventlog.ErrDeposed) {
		t.Errorf("the old leader, started again: %v", err)
	}

	// It can stand by in turn, and the new leader's own journal lets that restart.
	config.Standby = true
	w.Publisher(config)
	standby.Stop()
	spare.Standby = false
	w.Publisher(spare)
	w.PutNewKeys(1)
	w.CheckServed(m)
}

func TestAStandbyWaitsForALargeEpochThatIsStillArriving(t *testing.T) {
	w := scenario.New(t)
	const validFor = 4 * time.Second
	leader := w.Publisher(publisher.Config{ValidFor: validFor})
	w.PutNewKeys(2)
	leader.Stop()
	log := w.Messages()
	last := log[len(log)-1]
	epoch, err := w.Signer.OpenRecord(false, last.Part.Chunk, last.Part.Seal)
	rig.Must(t, err)
	rig.Must(t, w.Stream().DeleteMsg(t.Context(), last.Sequence))

	// A byte at a time, the epoch takes longer than the standby's patience.
	standby := w.Publisher(publisher.Config{Dir: w.StandbyDir(), Standby: true})
	const slowParts = 30
	for offset := range slowParts {
		w.Append(last.Subject, w.Signer.SealPart(epoch.Part(offset, 1)))
		time.Sleep(validFor * 3 / 4 / slowParts)
	}
	w.Append(last.Subject, w.Signer.SealPart(epoch.Part(slowParts, len(epoch.Body))))
	rig.Eventually(t, scenario.MetricReaches(standby.Run, 1, "vouch_publisher_leading"))
	w.CheckLogComplete()
}

func TestAClaimIsNeverFreshAndALostOneDeposesNobody(t *testing.T) {
	w := scenario.New(t)
	leader, m := w.Publisher(publisher.Config{ValidFor: time.Hour}), w.Mirror(mirror.Config{})
	w.PutNewKeys(2)

	// A rival claims the next epoch on a copy of the stream.
	elsewhere := rig.Open(t, w.Dir)
	elsewhere.BrokerConfig.Dir = scenario.CopyDir(t, w.BrokerConfig.Dir)
	elsewhere.StartBroker()
	rival := scenario.On(t, elsewhere)
	rival.Publisher(publisher.Config{Dir: w.StandbyDir(), Recover: true}).Stop()
	log := rival.Messages()
	claim := log[slices.IndexFunc(log, func(msg scenario.Message) bool { return msg.Part.Term > 1 })]
	basis, err := w.Signer.OpenBasis(claim.Part.Seal)
	rig.Must(t, err)
	for offset := -2 * events.ClockSkew; offset <= events.ClockSkew; offset += time.Millisecond {
		if basis.CheckFresh(basis.Issued.Add(offset), 0) == nil {
			t.Fatalf("a client would accept the claim %v after it was issued", offset)
		}
	}

	w.PutNewKeys(1)
	w.Append(claim.Subject, claim.Data)
	w.PutNewKeys(1)
	w.CheckServed(m)
	leader.Stop()
	w.Publisher(publisher.Config{}).Stop()
	w.CheckLogComplete()
	w.Publisher(publisher.Config{Dir: w.StandbyDir(), Recover: true})
	w.PutNewKeys(1)
	w.CheckServed(m)
}

// The leader journaled epoch 7 and crashed before it appended it.
func TestNoClaimRestsOnAnEpochThatOnlyAJournalHas(t *testing.T) {
	for _, rivalClaimed := range []bool{false, true} {
		t.Run(fmt.Sprint("rivalClaimed=", rivalClaimed), func(t *testing.T) {
			w := scenario.New(t)
			log := w.History()
			stored := log[:7:7]
			if rivalClaimed { // and died at once
				now := time.Now()
				rival := events.Basis{Stamp: events.Stamp{Term: 1 << 52, Epoch: 7}, Issued: now, Expires: now.Add(-events.ClockSkew), Root: log[6].Basis.Root}
				stored, w.Want["price"] = append(stored, w.Signer.SignEpoch(&log[6].Basis, rival, log[1].Body)), "price-6"
			}
			w.ReplaceStream(stored...)
			w.Publisher(publisher.Config{Standby: rivalClaimed, Recover: !rivalClaimed, ValidFor: 2 * time.Second})
			w.PutNewKeys(1)
			w.CheckLogComplete()
			bases := bases(w)
			for i, b := range bases[1:] {
				if b.Epoch != bases[i].Epoch+1 {
					t.Errorf("%v was appended right after %v", b.Stamp, bases[i].Stamp)
				}
			}
		})
	}
}

func TestOfTwoLeadersOneStandsDown(t *testing.T) {
	t.Run("a copy of the folder", func(t *testing.T) {
		w := scenario.New(t)
		w.Publisher(publisher.Config{}).Stop()
		twins := []publisher.Config{{Dir: scenario.CopyDir(t, w.Dir), ValidFor: 5 * time.Second}, {}}
		a, b := w.StartPublisher(twins[0]), w.StartPublisher(twins[1])
		var loser rig.Publisher
		rig.Eventually(t, func() error {
			for _, loser = range []rig.Publisher{a, b} {
				if scenario.FailsWith("stopped", loser.Ready)() == nil {
					return nil
				}
			}
			return errors.New("both are running")
		})
		if err := loser.Wait(); !errors.Is(err, eventlog.ErrDeposed) {
			t.Errorf("the loser says %v", err)
		}
		w.PutNewKeys(3)
		w.CheckLogComplete()
	})
	t.Run("a recovery beside a live leader", func(t *testing.T) {
		w := scenario.New(t)
		leader := w.Publisher(publisher.Config{})
		w.PutNewKeys(3)
		w.Publisher(publisher.Config{Dir: w.StandbyDir(), Recover: true})
		w.PutNewKeys(3)
		if err := leader.Wait(); !errors.Is(err, eventlog.ErrDeposed) {
			t.Errorf("the old leader says %v", err)
		}
		w.CheckLogComplete()
	})
}

func TestAStandbyDoesNotBuildOnARolledBackStream(t *testing.T) {
	w := scenario.New(t)
	leader := w.Publisher(publisher.Config{ValidFor: time.Hour})
	backup := scenario.CopyDir(t, w.BrokerConfig.Dir)
	standby := w.Publisher(publisher.Config{Dir: w.StandbyDir(), Standby: true})
	w.PutNewKeys(4)
	rig.Eventually(t, scenario.MetricReaches(standby.Run, float64(w.Epoch), "vouch_publisher_epoch"))
	leader.Stop()
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()
	rig.Eventually(t, scenario.FailsWith("rolled back", standby.Ready))

	w.Publisher(publisher.Config{})
	rig.Eventually(t, standby.Ready)
	w.CheckLogComplete()
}

func TestALostJournalStopsThePublisherUntilRecovered(t *testing.T) {
	for name, damage := range map[string]func(journal []byte) []byte{
		"missing":   nil,
		"empty":     func([]byte) []byte { return nil },
		"truncated": func(b []byte) []byte { return b[:3*4096] },
		"altered":   func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("value2"), []byte("VALUE2")) },
	} {
		t.Run(name, func(t *testing.T) {
			w := scenario.New(t)
			p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
			w.PutNewKeys(5)
			p.Stop()
			path := filepath.Join(w.Dir, publisher.JournalFile)
			var damaged []byte
			if damage == nil {
				rig.Must(t, os.Remove(path))
			} else {
				damaged = damage(rig.ReadFile(t, path))
				rig.Must(t, os.WriteFile(path, damaged, 0o600))
			}
			if _, err := publisher.New(publisher.Config{Dir: w.Dir, Conn: w.Conn()}); err == nil || !strings.Contains(err.Error(), "publisher.Config.Recover") {
				t.Fatalf("it says %v", err)
			}
			if now, err := os.ReadFile(path); !bytes.Equal(now, damaged) || (err != nil) != (damage == nil) {
				t.Fatalf("the journal was touched: %v", err)
			}

			p = w.Publisher(publisher.Config{Recover: true})
			w.PutNewKeys(1)
			if p.Metric("vouch_publisher_term") <= 1 {
				t.Error("recovery did not start a new term")
			}
			p.Stop()
			w.Publisher(publisher.Config{})
			w.PutNewKeys(1)
			w.CheckServed(m)
			w.CheckLogComplete()
		})
	}
}

func TestAJournalFromABackupNeedsRecovery(t *testing.T) {
	w := scenario.New(t)
	p := w.Publisher(publisher.Config{})
	w.PutNewKeys(2)
	p.Stop()
	backup := scenario.CopyDir(t, w.Dir)
	p = w.Publisher(publisher.Config{})
	w.PutNewKeys(2)
	p.Stop()
	if err := w.StartPublisher(publisher.Config{Dir: backup}).Wait(); !errors.Is(err, eventlog.ErrDeposed) {
		t.Fatalf("it says %v", err)
	}
	w.Publisher(publisher.Config{Dir: backup, Recover: true})
	w.CheckLogComplete()
}

func TestMirrorsFollowARecoveryThatLostEpochs(t *testing.T) {
	w := scenario.New(t)
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	w.PutNewKeys(2)
	p.Stop()
	backup := scenario.CopyDir(t, w.Dir)
	p = w.Publisher(publisher.Config{})
	for i := range 5 {
		w.Put("lost", fmt.Sprint(i))
	}
	w.CheckServed(m)
	p.Stop()
	rig.Must(t, w.JetStream.DeleteStream(t.Context(), w.Signer.Stream()))

	delete(w.Want, "lost")
	w.Publisher(publisher.Config{Dir: backup, Recover: true})
	w.PutNewKeys(1)
	w.CheckServed(m)
	if _, err := w.User.Get(t.Context(), "lost"); !errors.Is(err, client.ErrAbsent) {
		t.Errorf("a client that had seen the lost epochs: %v", err)
	}
}

func TestRecoveryNeverTakesAnEmptyBrokerForANewDictionary(t *testing.T) {
	w := scenario.New(t)
	dir := w.StandbyDir()
	if err := w.StartPublisher(publisher.Config{Dir: dir, Recover: true}).Wait(); !errors.Is(err, eventlog.ErrNoLog) {
		t.Errorf("it says %v", err)
	}
	if _, err := publisher.New(publisher.Config{Dir: dir, Conn: w.Conn()}); err == nil {
		t.Error("it starts on the empty journal that recovery left")
	}
}
