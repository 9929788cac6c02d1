package failover_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

const leftOutFiles = "vouch_publisher_left_out_files"

// A splitBroker stages a broker that lies. It shows the leader one stream, and a rival
// an old copy of it, on which the rival takes over. Then it shows the leader that copy.
type splitBroker struct {
	*scenario.Scenario
	leader rig.Publisher
	rival  *scenario.Scenario // on the copy
}

// split starts a leader, copies the stream, and makes four changes that the copy lacks.
func split(t *testing.T, init publisher.InitConfig, config publisher.Config) *splitBroker {
	rig.Slow(t)
	t.Parallel()
	r := rig.Init(t, init)
	r.StartBroker()
	s := &splitBroker{Scenario: scenario.On(t, r)}
	first := s.Publisher(publisher.Config{ValidFor: 2 * time.Second})
	s.Put("changed", "old")
	s.Put("deleted", "old")
	s.Put("kept", "old")
	first.Stop()
	s.StopBroker()
	elsewhere := rig.Open(t, s.Dir)
	elsewhere.BrokerConfig.Dir = scenario.CopyDir(t, s.BrokerConfig.Dir)
	elsewhere.StartBroker()
	s.StartBroker()
	s.rival = scenario.On(t, elsewhere)
	s.rival.Want = maps.Clone(s.Want)

	config.ValidFor = 2 * time.Second
	s.leader = s.Publisher(config)
	s.Put("changed", " new, \"quoted\"\n")
	s.Put("added", "")
	s.Put("binary", "\xff\x00")
	_, err := s.User.Delete(t.Context(), "deleted")
	rig.Must(t, err)
	delete(s.Want, "deleted")
	return s
}

// takeOver lets the rival take over and write, and then moves its stream to the leader's broker.
func (s *splitBroker) takeOver(bytes int) {
	p := s.rival.Publisher(publisher.Config{Dir: s.StandbyDir(), Recover: true, ValidFor: 2 * time.Second})
	s.rival.Put("theirs", "1")
	s.rival.Overwrite(bytes)
	for key, value := range s.rival.Want {
		if key == "theirs" || strings.HasPrefix(key, "big") {
			s.Want[key] = value
		}
	}
	p.Stop()
	s.rival.StopBroker()
	s.StopBroker()
	s.BrokerConfig.Dir = s.rival.BrokerConfig.Dir
	s.StartBroker()
}

// restore writes the kept changes again, as a Go program would, and clears their alert.
func (s *splitBroker) restore(dir string, p rig.Publisher, exact bool) {
	t := s.T
	t.Helper()
	rig.Eventually(t, scenario.MetricReaches(p.Run, 1, "vouch_publisher_leading"))
	all, err := publisher.ReadLeftOut(dir)
	rig.Must(t, err)
	if len(all) != 1 || p.Metric(leftOutFiles) != 1 || len(all[0].Changes) != 4 || (all[0].FirstEpoch != 0) != exact {
		t.Fatalf("it kept %d files, and the metric is %v: %+v", len(all), p.Metric(leftOutFiles), all)
	}
	write, err := all[0].Write()
	rig.Must(t, err)
	commit, err := s.User.Write(t.Context(), write)
	rig.Must(t, err)
	s.Epoch = commit.Epoch
	s.CheckLogComplete()
	rig.Must(t, all[0].Clear())
	if p.Metric(leftOutFiles) != 0 {
		t.Error("clearing does not end the alert")
	}
}

func TestADeposedLeaderKeepsWhatTheNewTermLeftOut(t *testing.T) {
	t.Run("and stops", func(t *testing.T) {
		s := split(t, publisher.InitConfig{}, publisher.Config{})
		s.takeOver(0)
		if err := s.leader.Wait(); !errors.Is(err, eventlog.ErrDeposed) || !strings.Contains(err.Error(), "publisher.ReadLeftOut") {
			t.Fatalf("it says %v", err)
		}
		s.restore(s.Dir, s.Publisher(publisher.Config{Recover: true}), true)
	})
	t.Run("and follows", func(t *testing.T) {
		s := split(t, publisher.InitConfig{}, publisher.Config{Standby: true})
		s.takeOver(0)
		rig.Eventually(t, scenario.MetricReaches(s.leader.Run, 1, leftOutFiles))
		s.restore(s.Dir, s.leader, true)
	})
	for _, config := range []publisher.Config{{Standby: true}, {Recover: true}} {
		for _, trimmed := range []bool{false, true} {
			t.Run(fmt.Sprintf("restarted with standby=%v, trimmed=%v", config.Standby, trimmed), func(t *testing.T) {
				s := split(t, publisher.InitConfig{}, publisher.Config{})
				s.leader.Stop()
				if trimmed {
					s.takeOver(3 << 20)
				} else {
					s.takeOver(0)
				}
				s.restore(s.Dir, s.Publisher(config), !trimmed)
			})
		}
	}
}

func TestAStandbyKeepsWhatItSawAndTheNewTermLeftOut(t *testing.T) {
	s := split(t, publisher.InitConfig{}, publisher.Config{})
	s.leader.Stop()
	leader := s.Publisher(publisher.Config{ValidFor: time.Hour})
	s.Put("added", "")
	dir := s.StandbyDir()
	standby := s.Publisher(publisher.Config{Dir: dir, Standby: true})
	leader.Stop()
	s.takeOver(0)
	rig.Eventually(t, scenario.MetricReaches(standby.Run, 1, leftOutFiles))
	all, err := publisher.ReadLeftOut(dir)
	rig.Must(t, err)
	if len(all[0].Changes) != 4 {
		t.Errorf("it kept %+v", all[0])
	}
}

func TestAnOrdinaryTakeoverRaisesNoAlert(t *testing.T) {
	rig.Slow(t)
	for _, bytes := range []int{0, 3 << 20} {
		t.Run(fmt.Sprint(bytes, " bytes later"), func(t *testing.T) {
			w := scenario.New(t)
			old := w.Publisher(publisher.Config{})
			w.PutNewKeys(3)
			w.Publisher(publisher.Config{Dir: w.StandbyDir(), Recover: true})
			// The old leader may journal this write too, but cannot acknowledge it.
			w.Put("key1", "changed")
			if err := old.Wait(); !errors.Is(err, eventlog.ErrDeposed) {
				t.Fatalf("the old leader says %v", err)
			}
			_, err := w.User.Delete(t.Context(), "key0")
			rig.Must(t, err)
			w.Overwrite(bytes)
			standby := w.Publisher(publisher.Config{Standby: true})
			rig.Eventually(t, scenario.MetricReaches(standby.Run, float64(w.Epoch), "vouch_publisher_epoch"))
			if all, err := publisher.ReadLeftOut(w.Dir); err != nil || len(all) > 0 {
				t.Errorf("it kept %+v (%v)", all[0], err)
			}
		})
	}
}

func TestTheCommandPrintsLeftOutWritesForLoadAndRestoresThem(t *testing.T) {
	vouch := rig.CurrentBinary(t)
	for _, order := range []string{"plain", "hashed"} {
		t.Run(order, func(t *testing.T) {
			s := split(t, publisher.InitConfig{KeyOrder: order}, publisher.Config{})
			s.leader.Stop()
			s.takeOver(0)
			p := s.Publisher(publisher.Config{Recover: true})
			keys := filepath.Join(t.TempDir(), "keys")
			rig.Must(t, os.WriteFile(keys, []byte("added\r\nbinary\nchanged\ndeleted\nother\n"), 0o600))
			run := func(code int, stderr string, args ...string) string {
				t.Helper()
				outcome := vouch.Run(t, append(args, "--dir", s.Dir, "--server", s.URL, "--timeout", "1m")...)
				if outcome.Code != code || !strings.Contains(outcome.Stderr, stderr) {
					t.Fatalf("%v: %+v", args, outcome)
				}
				return outcome.Stdout
			}
			if order == "hashed" {
				run(0, "hashes: 4; --keys", "left-out")
				run(2, "--keys", "left-out", "--restore")
			}
			if all := run(0, "keys changed: 4", "left-out", "--keys", keys, "--json"); !strings.Contains(all, `"key":"deleted","present":false`) || !strings.Contains(all, `"value_base64":"/wA="`) {
				t.Errorf("--json prints %s", all)
			}

			rows := filepath.Join(t.TempDir(), "rows.jsonl")
			rig.Must(t, os.WriteFile(rows, []byte(run(0, "binary data: 2; --restore", "left-out", "--keys", keys)), 0o600))
			run(0, "", "load", rows, "--key", "key", "--value", "value")
			holds := func(key string) client.Condition { return client.Condition{Key: key, Value: []byte(s.Want[key])} }
			_, err := s.User.Write(t.Context(), client.Write{Require: []client.Condition{holds("added"), holds("changed")}})
			rig.Must(t, err)

			// The load has changed two keys since the takeover.
			run(1, "--overwrite", "left-out", "--keys", keys, "--restore", "--clear")
			if p.Metric(leftOutFiles) != 1 {
				t.Fatal("a restore that failed has cleared the alert")
			}
			run(0, "", "left-out", "--keys", keys, "--restore", "--overwrite", "--clear")
			_, err = s.User.Write(t.Context(), client.Write{Require: []client.Condition{holds("binary"), {Key: "deleted", Absent: true}}})
			rig.Must(t, err)
			run(0, "no left-out writes", "left-out")
		})
	}
}
