package history

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func filesIn(t *testing.T, dir, pattern string) []string {
	files, err := filepath.Glob(filepath.Join(dir, pattern))
	rig.Must(t, err)
	return files
}

func (s *system) expectPresent(key, value string) {
	s.T.Helper()
	r, err := s.User.Get(s.T.Context(), key)
	if err != nil || string(r.Value) != value {
		s.T.Fatalf("%s is now %q, %v", key, r.Value, err)
	}
}

// expectOffer returns the oldest epoch on offer in place of one that no mirror holds.
func (s *system) expectOffer(read func(*client.Client) error) client.NoHistoryError {
	s.T.Helper()
	var offer *client.NoHistoryError
	rig.Eventually(s.T, func() error {
		offer, _ = errors.AsType[*client.NoHistoryError](s.awaitFailure(client.Config{}, client.ErrNoHistory, read))
		if offer.Oldest.IsZero() {
			return offer
		}
		return nil
	})
	return *offer
}

func TestAQueryFindsTheMirrorThatHoldsTheHistory(t *testing.T) {
	s := newSystem(t, publisher.InitConfig{KeyOrder: "hashed"})
	s.startLeader()
	old := s.write("A=1")
	for i := range 3 {
		s.Mirror(mirror.Config{Name: fmt.Sprint("plain", i)})
	}
	s.expectFailure(client.Config{}, client.ErrNoHistory, s.getAt(old, "A"))

	s.startKeeper() // it fills in all that the log holds
	s.expectAt(old, "A=1")
	s.pushOut()
	s.Mirror(mirror.Config{Name: "young", History: time.Hour, HistoryDir: t.TempDir()})
	s.write("A=2")
	for range 5 {
		s.User = s.Client(client.Config{})
		s.expectAt(old, "A=1 B")
	}
	s.expectHistory("A", client.HistoryOptions{}, "A A=1 A=2")

	s.keeper.Stop()
	offer := s.expectOffer(s.getAt(old, "A"))
	if answer := s.expectAt(offer.OldestEpoch, "A=1"); !answer.Results[0].Issued.Equal(offer.Oldest) {
		t.Errorf("the offer is %+v, and the answer %+v", offer, answer.Results[0])
	}
}

func TestALongRangeIsProvenWholeAtAPastEpoch(t *testing.T) {
	s := start(t)
	var writes []string
	for i := range 2100 {
		writes = append(writes, fmt.Sprintf("k%04d=%d", i, i))
	}
	epoch := s.write(writes...)
	s.write("k1500", "k2000=changed")
	var results []client.Result
	for r, err := range s.User.At(events.AtEpoch(epoch)).Scan(t.Context(), client.Prefix("k")) {
		rig.Must(t, err)
		results = append(results, r)
	}
	if describeAll(results) != strings.Join(writes, " ") || !results[2099].Past {
		t.Errorf("the scan gave %d results", len(results))
	}
	answer, err := s.User.At(events.AtEpoch(epoch)).LookupRange(t.Context(), client.Range{From: "k1000"})
	rig.Must(t, err)
	if opened := s.reopen(answer); len(opened.Results) != 1100 || len(opened.Receipt.Pages) != 2 {
		t.Errorf("the receipt has %d results", len(opened.Results))
	}
}

func TestHistoryIsPrunedAndItsExtentReported(t *testing.T) {
	s := newSystem(t, publisher.InitConfig{})
	s.keeping.History = 2 * time.Second
	s.startLeader()
	s.startKeeper()
	old := s.write("A=1")
	rig.Eventually(t, scenario.MetricReaches(s.keeper.Run, float64(old+1), "vouch_mirror_history_oldest_epoch"))
	if offer := s.expectOffer(s.getAt(old, "A")); offer.OldestEpoch <= old {
		t.Errorf("the offer is %+v", offer)
	}
	if s.keeper.Metric("vouch_mirror_history_bytes") == 0 || len(filesIn(t, s.keeping.HistoryDir, "*/0000000000000000-*")) > 0 {
		t.Errorf("the folder holds %v", filesIn(t, s.keeping.HistoryDir, "*/*"))
	}
}

func TestAGapIsReportedAndAWatchGoesOnAfterIt(t *testing.T) {
	rig.Slow(t)
	s := start(t)
	since := s.write("A=1")
	s.expectAt(s.write("A=2"), "A=2")
	s.keeper.Stop()
	missed := s.write("A=3")
	s.write("A=4")
	s.pushOut()
	s.startKeeper()
	s.expectAt(s.write("A=5"), "A=5")

	if offer := s.expectOffer(s.getAt(missed, "A")); offer.OldestEpoch <= missed || s.keeper.Metric("vouch_mirror_history_gaps_total") != 1 {
		t.Errorf("the offer is %+v", offer)
	}
	s.expectOffer(s.historyAfter(since, "A"))
	s.expectHistory("A", client.HistoryOptions{}, "A=4 A=5")

	s.User = s.Client(client.Config{Timeout: 3 * time.Second}) // a refusal is believed only at the time-out
	got := s.watchSince(since, client.WatchOptions{Keys: []string{"A"}}, 5, func() { s.write("A=6") })
	if describeEvents(got) != "A=2 GAP A=4 A=5 A=6" || !got[0].Past || got[4].Past {
		t.Errorf("the watch gave %s", describeEvents(got))
	}
}

func TestAWatchResumesFromThePresentEpochWithoutHistory(t *testing.T) {
	s := newSystem(t, publisher.InitConfig{})
	s.publishing.ValidFor = rig.NoIdleEpochs
	s.startLeader()
	s.Mirror(mirror.Config{})
	got := s.watchSince(s.write("A=1"), client.WatchOptions{}, 1, func() { s.write("A=2") })
	if describeEvents(got) != "A=2" {
		t.Errorf("the watch gave %s", describeEvents(got))
	}
}

func TestAMissedTakeoverIsHadFromAnotherMirror(t *testing.T) {
	rig.Slow(t)
	s := start(t)
	old := s.write("A=1")
	s.expectAt(old, "A=1")
	s.keeper.Stop()
	witness := mirror.Config{Name: "witness", History: time.Hour, HistoryDir: t.TempDir()}
	running := s.Mirror(witness)
	s.takeOver()
	s.expectAt(s.write("A=2"), "A=2")
	running.Stop()
	s.pushOut()

	s.startKeeper()
	s.expectFailure(client.Config{}, client.ErrNoHistory, s.getAt(old, "A"))
	s.Mirror(witness)
	s.User = s.Client(client.Config{Mirror: "keeper"})
	s.expectAt(old, "A=1")
}

func TestACopyOfTheFolderSeedsAnotherMirror(t *testing.T) {
	s := start(t)
	old := s.write("A=1")
	s.expectAt(old, "A=1")
	s.pushOut()
	s.expectAt(s.write("A=2"), "A=2")
	s.keeping.HistoryDir = scenario.CopyDir(t, s.keeping.HistoryDir) // of a running mirror
	s.keeper.Stop()
	s.write("A=3")
	s.startKeeper()
	s.expectHistory("A", after(old), "A=1 A=2 A=3")
}

func TestDamageCostsOnlyHistory(t *testing.T) {
	s := start(t)
	old := s.write("A=precious")
	s.expectAt(old, "A=precious")
	s.pushOut()
	s.keeper.Stop()
	s.startKeeper()
	s.expectAt(old, "A=precious")

	path := filesIn(t, s.keeping.HistoryDir, "*/0000000000000000-*.data")[0]
	rig.Must(t, os.WriteFile(path, []byte(strings.Replace(string(rig.ReadFile(t, path)), "precious", "worthles", 1)), 0o600))
	s.expectFailure(client.Config{}, client.ErrNoHistory, s.getAt(old, "A"))
	if s.keeper.Metric("vouch_mirror_history_damaged_reads_total") == 0 {
		t.Error("the damage is not counted")
	}

	s.keeper.Stop()
	for _, file := range filesIn(t, s.keeping.HistoryDir, "*/*") {
		rig.Must(t, os.WriteFile(file, []byte("rubbish"), 0o600))
	}
	s.startKeeper()
	s.expectPresent("A", "precious")
	s.expectAt(s.write("A=new"), "A=new")
}

func TestAFolderThatCannotBeMadeCostsOnlyHistory(t *testing.T) {
	s := newSystem(t, publisher.InitConfig{})
	s.keeping.HistoryDir = filepath.Join(s.keeping.HistoryDir, "in the way")
	rig.Must(t, os.WriteFile(s.keeping.HistoryDir, nil, 0o600))
	s.startLeader()
	s.startKeeper()
	epoch := s.write("A=1")
	s.expectPresent("A", "1")
	s.expectFailure(client.Config{}, client.ErrNoHistory, s.getAt(epoch, "A"))
	rig.Must(t, os.Remove(s.keeping.HistoryDir))
	s.expectAt(epoch, "A=1")
}

func TestAFullDiskCostsOnlyHistory(t *testing.T) {
	rig.Slow(t)
	s := newSystem(t, publisher.InitConfig{})
	disk, err := rig.NewDisk(t, 8)
	if err != nil {
		t.Skip(err)
	}
	s.keeping.HistoryDir = disk.Dir
	s.startLeader()
	s.startKeeper()
	before := s.write("A=1")
	s.expectAt(before, "A=1")

	disk.Fill()
	rig.Eventually(t, func() error {
		s.write("B=" + strings.Repeat("x", 5000))
		if s.keeper.Metric("vouch_mirror_history_recording") == 1 {
			return errors.New("it is still recording")
		}
		return nil
	})
	during := s.write("A=2")
	s.expectPresent("A", "2")
	s.expectAt(before, "A=1")
	rig.Must(t, s.keeper.Ready())

	// What the log still holds is filled in.
	disk.Free()
	s.expectAt(during, "A=2")
	s.expectHistory("A", after(before), "A=1 A=2")
}
