//go:build unix

package randomfaults_test

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/internal/rig"
)

var (
	faults  = flag.Int("faults", 0, "faults in each of the two tests (default: one of each kind)")
	systems = flag.Int("systems", 1, "independent systems among which each test divides its faults")
	seed    = flag.Uint64("seed", 1, "seed of the choice and timing of faults")
	kinds   = flag.String("kinds", "", "inject only the faults whose names match this regular expression")
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A fault is one kind of trouble. When inject returns, the cause has been taken
// away, but the system need not have recovered.
type fault struct {
	name   string
	inject func(*system)
}

// commonFaults leave the stream as it is.
var commonFaults = []fault{
	{"kill a mirror", (*system).killMirror},
	{"kill the broker", (*system).killBroker},
	{"drain the broker", (*system).drainBroker},
	{"send SIGHUP", (*system).hangUp},
	{"cut connections", (*system).cutConnections},
	{"slow links down", (*system).slowLinksDown},
	{"change the payload limit", (*system).togglePayloadLimit},
	{fullDisk, (*system).fillDisk},
}

const fullDisk = "fill the disk"

func TestOnePublisherSurvivesFaults(t *testing.T) {
	run(t, 1, []fault{
		{"kill the publisher", (*system).killPublisher},
		{"wipe a mirror, and kill it as it resyncs", (*system).interruptResync},
		{"resync a mirror over a slow link", (*system).resyncSlowly},
		{"flip a bit in a mirror's state", (*system).damageMirrorState},
		{"flip a bit in the journal", (*system).damageJournal},
		{"roll the stream back", (*system).rollStreamBack},
		{"delete the stream", (*system).deleteStream},
		{"delete a message", (*system).deleteMessage},
		{"let the stream drop messages", (*system).limitStream},
		{"restart the publisher at the consumer limit", (*system).restartAtConsumerLimit},
	})
}

// These faults do not damage the stream, because a takeover trusts the broker.
func TestALeaderAndAStandbySurviveFaults(t *testing.T) {
	run(t, 2, []fault{
		{"kill the leader", (*system).killLeader},
		{"pause the leader", (*system).pauseLeader},
		{"pause the standby beside a lagging copy of the stream", (*system).pauseStandbyBesideLaggingCopy},
		{"move the leader behind a leaf node", (*system).moveLeaderBehindLeaf},
	})
}

func run(t *testing.T, publishers int, own []fault) {
	t.Parallel()
	binary := rig.CurrentBinary(t)
	chosen := regexp.MustCompile(*kinds)
	all := slices.DeleteFunc(slices.Concat(own, commonFaults), func(f fault) bool { return !chosen.MatchString(f.name) })
	for i := range *systems {
		t.Run(fmt.Sprint("system", i+1), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(*seed, uint64(2*i+publishers)))
			s := startSystem(t, binary, random, publishers)
			s.injectFaults(all, (*faults+*systems-1) / *systems)
			s.load.finish()
			s.awaitSoundLog()
		})
	}
}

// injectFaults deals faults like cards, so that every kind comes equally often. If
// count is 0, it injects each kind once.
func (s *system) injectFaults(all []fault, count int) {
	if s.disk == nil {
		all = slices.DeleteFunc(slices.Clone(all), func(f fault) bool { return f.name == fullDisk })
	}
	if len(all) == 0 {
		s.t.Skip("no kind of fault is chosen")
	}
	count = cmp.Or(count, len(all))
	injected := map[string]int{}
	spent := map[string]time.Duration{}
	var deck []int
	for range count {
		if len(deck) == 0 {
			deck = s.random.Perm(len(all))
		}
		f := all[deck[0]]
		deck = deck[1:]
		began := time.Now()
		s.t.Log(began.Format("15:04:05.000"), "fault:", f.name)
		f.inject(s)
		s.sleepUpTo(200 * time.Millisecond)
		// A third of the faults are injected before recovery from the previous one ends.
		if s.random.IntN(3) > 0 {
			s.load.awaitProgress()
		}
		injected[f.name]++
		spent[f.name] += time.Since(began)
	}
	s.load.awaitProgress()
	s.t.Logf("summary: %d faults with seed %d", count, *seed)
	for _, name := range slices.Sorted(maps.Keys(injected)) {
		s.t.Logf("summary: %4d × %s (%.1f s each)", injected[name], name, spent[name].Seconds()/float64(injected[name]))
	}
}
