package resilience_test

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
	"github.com/vouch/vouch/integration/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// spare returns a folder with the keys but no journal.
func (w *world) spare() string {
	dir := w.t.TempDir()
	for _, name := range []string{publisher.TrustFile, publisher.KeyFile} {
		must(w.t, os.WriteFile(filepath.Join(dir, name), rig.ReadFile(w.t, w.Dir, name), 0o600))
	}
	return dir
}

func (w *world) bases() (bases []events.Basis) {
	for _, msg := range w.messages() {
		if basis, err := w.Signer.OpenBasis(msg.part.Seal); err == nil {
			bases = append(bases, basis)
		}
	}
	return bases
}

func TestAStandbyTakesOverBeforeTheLastBasisExpires(t *testing.T) {
	w := newWorld(t)
	config := publisher.Config{ValidFor: 6 * time.Second}
	leader, m := w.Publisher(config), w.Mirror(mirror.Config{})
	spare := config
	spare.Dir, spare.Standby = w.spare(), true
	standby := w.Publisher(spare)

	writes, err := w.Conn().SubscribeSync(w.Signer.Subject(events.SubjectWrite))
	must(t, err)
	w.puts(2)
	w.put("once", "first")
	w.put("once", "second")
	leader.Stop()
	w.puts(2)

	// The new leader knows what the old one applied.
	conn := w.Conn()
	for n, _, _ := writes.Pending(); n > 0; n-- {
		captured, err := writes.NextMsg(rig.Patience)
		must(t, err)
		_, err = conn.Request(captured.Subject, captured.Data, rig.Patience)
		must(t, err)
	}
	w.puts(1)
	w.served(m)
	w.whole()

	bases := w.bases()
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
	w.puts(1)
	w.served(m)
}

func TestAStandbyWaitsForALargeEpochThatIsStillArriving(t *testing.T) {
	w := newWorld(t)
	const validFor = 4 * time.Second
	leader := w.Publisher(publisher.Config{ValidFor: validFor})
	w.puts(2)
	leader.Stop()
	log := w.messages()
	last := log[len(log)-1]
	epoch, err := w.Signer.OpenRecord(false, last.part.Chunk, last.part.Seal)
	must(t, err)
	must(t, w.stream().DeleteMsg(t.Context(), last.Sequence))

	// A byte at a time, the epoch takes longer than the standby's patience.
	standby := w.Publisher(publisher.Config{Dir: w.spare(), Standby: true})
	const slowParts = 30
	for offset := range slowParts {
		w.append(last.Subject, w.Signer.SealPart(epoch.Part(offset, 1)))
		time.Sleep(validFor * 3 / 4 / slowParts)
	}
	w.append(last.Subject, w.Signer.SealPart(epoch.Part(slowParts, len(epoch.Body))))
	rig.Eventually(t, reaches(standby.Run, 1, "vouch_publisher_leading"))
	w.whole()
}

func TestAClaimIsNeverFreshAndALostOneDeposesNobody(t *testing.T) {
	w := newWorld(t)
	leader, m := w.Publisher(publisher.Config{ValidFor: time.Hour}), w.Mirror(mirror.Config{})
	w.puts(2)

	// A rival claims the next epoch on a copy of the stream.
	elsewhere := rig.Open(t, w.Dir)
	elsewhere.BrokerConfig.Dir = copyDir(t, w.BrokerConfig.Dir)
	elsewhere.StartBroker()
	rival := inhabit(t, elsewhere)
	rival.Publisher(publisher.Config{Dir: w.spare(), Recover: true}).Stop()
	log := rival.messages()
	claim := log[slices.IndexFunc(log, func(msg message) bool { return msg.part.Term > 1 })]
	basis, err := w.Signer.OpenBasis(claim.part.Seal)
	must(t, err)
	for offset := -2 * events.ClockSkew; offset <= events.ClockSkew; offset += time.Millisecond {
		if basis.CheckFresh(basis.Issued.Add(offset), 0) == nil {
			t.Fatalf("a client would accept the claim %v after it was issued", offset)
		}
	}

	w.puts(1)
	w.append(claim.Subject, claim.Data)
	w.puts(1)
	w.served(m)
	leader.Stop()
	w.Publisher(publisher.Config{}).Stop()
	w.whole()
	w.Publisher(publisher.Config{Dir: w.spare(), Recover: true})
	w.puts(1)
	w.served(m)
}

// The leader journaled epoch 7 and crashed before it appended it.
func TestNoClaimRestsOnAnEpochThatOnlyAJournalHas(t *testing.T) {
	for _, rivalClaimed := range []bool{false, true} {
		t.Run(fmt.Sprint("rivalClaimed=", rivalClaimed), func(t *testing.T) {
			w := newWorld(t)
			log := w.history()
			stored := log[:7:7]
			if rivalClaimed { // and died at once
				now := time.Now()
				rival := events.Basis{Stamp: events.Stamp{Term: 1 << 52, Epoch: 7}, Issued: now, Expires: now.Add(-events.ClockSkew), Root: log[6].Basis.Root}
				stored, w.want["price"] = append(stored, w.Signer.SignEpoch(&log[6].Basis, rival, log[1].Body)), "price-6"
			}
			w.rewrite(stored...)
			w.Publisher(publisher.Config{Standby: rivalClaimed, Recover: !rivalClaimed, ValidFor: 2 * time.Second})
			w.puts(1)
			w.whole()
			bases := w.bases()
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
		w := newWorld(t)
		w.Publisher(publisher.Config{}).Stop()
		twins := []publisher.Config{{Dir: copyDir(t, w.Dir), ValidFor: 5 * time.Second}, {}}
		a, b := w.StartPublisher(twins[0]), w.StartPublisher(twins[1])
		var loser rig.Publisher
		rig.Eventually(t, func() error {
			for _, loser = range []rig.Publisher{a, b} {
				if saying("stopped", loser.Ready)() == nil {
					return nil
				}
			}
			return errors.New("both are running")
		})
		if err := loser.Wait(); !errors.Is(err, eventlog.ErrDeposed) {
			t.Errorf("the loser says %v", err)
		}
		w.puts(3)
		w.whole()
	})
	t.Run("a recovery beside a live leader", func(t *testing.T) {
		w := newWorld(t)
		leader := w.Publisher(publisher.Config{})
		w.puts(3)
		w.Publisher(publisher.Config{Dir: w.spare(), Recover: true})
		w.puts(3)
		if err := leader.Wait(); !errors.Is(err, eventlog.ErrDeposed) {
			t.Errorf("the old leader says %v", err)
		}
		w.whole()
	})
}

func TestAStandbyDoesNotBuildOnARolledBackStream(t *testing.T) {
	w := newWorld(t)
	leader := w.Publisher(publisher.Config{ValidFor: time.Hour})
	backup := copyDir(t, w.BrokerConfig.Dir)
	standby := w.Publisher(publisher.Config{Dir: w.spare(), Standby: true})
	w.puts(4)
	rig.Eventually(t, reaches(standby.Run, float64(w.epoch), "vouch_publisher_epoch"))
	leader.Stop()
	w.StopBroker()
	w.BrokerConfig.Dir = backup
	w.StartBroker()
	rig.Eventually(t, saying("rolled back", standby.Ready))

	w.Publisher(publisher.Config{})
	rig.Eventually(t, standby.Ready)
	w.whole()
}

func TestALostJournalStopsThePublisherUntilRecovered(t *testing.T) {
	for name, damage := range map[string]func(journal []byte) []byte{
		"missing":   nil,
		"empty":     func([]byte) []byte { return nil },
		"truncated": func(b []byte) []byte { return b[:3*4096] },
		"altered":   func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("value2"), []byte("VALUE2")) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
			w.puts(5)
			p.Stop()
			path := filepath.Join(w.Dir, publisher.JournalFile)
			var damaged []byte
			if damage == nil {
				must(t, os.Remove(path))
			} else {
				damaged = damage(rig.ReadFile(t, path))
				must(t, os.WriteFile(path, damaged, 0o600))
			}
			if _, err := publisher.New(publisher.Config{Dir: w.Dir, Conn: w.Conn()}); err == nil || !strings.Contains(err.Error(), "--recover") {
				t.Fatalf("it says %v", err)
			}
			if now, err := os.ReadFile(path); !bytes.Equal(now, damaged) || (err != nil) != (damage == nil) {
				t.Fatalf("the journal was touched: %v", err)
			}

			p = w.Publisher(publisher.Config{Recover: true})
			w.puts(1)
			if p.Metric("vouch_publisher_term") <= 1 {
				t.Error("recovery did not start a new term")
			}
			p.Stop()
			w.Publisher(publisher.Config{})
			w.puts(1)
			w.served(m)
			w.whole()
		})
	}
}

func TestAJournalFromABackupNeedsRecovery(t *testing.T) {
	w := newWorld(t)
	p := w.Publisher(publisher.Config{})
	w.puts(2)
	p.Stop()
	backup := copyDir(t, w.Dir)
	p = w.Publisher(publisher.Config{})
	w.puts(2)
	p.Stop()
	if err := w.StartPublisher(publisher.Config{Dir: backup}).Wait(); !errors.Is(err, eventlog.ErrDeposed) {
		t.Fatalf("it says %v", err)
	}
	w.Publisher(publisher.Config{Dir: backup, Recover: true})
	w.whole()
}

func TestMirrorsFollowARecoveryThatLostEpochs(t *testing.T) {
	w := newWorld(t)
	p, m := w.Publisher(publisher.Config{}), w.Mirror(mirror.Config{})
	w.puts(2)
	p.Stop()
	backup := copyDir(t, w.Dir)
	p = w.Publisher(publisher.Config{})
	for i := range 5 {
		w.put("lost", fmt.Sprint(i))
	}
	w.served(m)
	p.Stop()
	must(t, w.js.DeleteStream(t.Context(), w.Signer.Stream()))

	delete(w.want, "lost")
	w.Publisher(publisher.Config{Dir: backup, Recover: true})
	w.puts(1)
	w.served(m)
	if _, err := w.client.Get(t.Context(), "lost"); !errors.Is(err, client.ErrAbsent) {
		t.Errorf("a client that had seen the lost epochs: %v", err)
	}
}

func TestRecoveryNeverTakesAnEmptyBrokerForANewDictionary(t *testing.T) {
	w := newWorld(t)
	dir := w.spare()
	if err := w.StartPublisher(publisher.Config{Dir: dir, Recover: true}).Wait(); !errors.Is(err, eventlog.ErrNoLog) {
		t.Errorf("it says %v", err)
	}
	if _, err := publisher.New(publisher.Config{Dir: dir, Conn: w.Conn()}); err == nil {
		t.Error("it starts on the empty journal that recovery left")
	}
}
