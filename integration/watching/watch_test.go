package watching

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// watchInEveryWay starts watches of a list and, if the keys are in plain order, of a prefix
// and of everything. Each comes in both a merging form and one that takes every change.
func watchInEveryWay(t *testing.T, r *rig.Rig, c client.Config) (records []*record) {
	all := []client.WatchOptions{{Keys: []string{"a1", "a2", "b0", "b4", "never"}}}
	if !r.Signer.Params.HashedKeys {
		all = append(all, client.WatchOptions{Range: client.Prefix("a")}, client.WatchOptions{})
	}
	for _, options := range all {
		for _, options.Every = range []bool{false, true} {
			records = append(records, watch(t, r.Client(c), options))
		}
	}
	strict := client.WatchOptions{Keys: all[0].Keys, Every: true, Strict: true}
	records = append(records, watch(t, r.Client(c), strict))
	for _, record := range records {
		record.awaitSynced(t, 0)
	}
	return records
}

func TestEveryChangeIsPushedInBothKeyOrdersAndEveryScheme(t *testing.T) {
	for _, order := range []string{"plain", "hashed"} {
		for _, scheme := range []string{"hierarchical", "straightforward", "precomputed", "parameterized"} {
			t.Run(order+" "+scheme, func(t *testing.T) {
				t.Parallel()
				if scheme != "hierarchical" {
					rig.Slow(t)
				}
				r := rig.Init(t, publisher.InitConfig{KeyOrder: order})
				r.StartBroker()
				r.Publisher(publisher.Config{Scheme: publisher.Scheme{Name: scheme}, ValidFor: 5 * time.Second})
				m := r.Mirror(mirror.Config{})
				records := watchInEveryWay(t, r, client.Config{})
				var truth model
				writer := r.Client(client.Config{})
				random := rand.New(rand.NewPCG(1, 1))
				for range 20 {
					truth.writeAtRandom(t, writer, random)
				}
				for _, record := range records {
					record.awaitSynced(t, truth.lastEpoch())
					record.check(t, &truth)
					if record.options.Every && record.count(client.Gap) > 0 {
						t.Errorf("the watch %+v had a gap", record.options)
					}
				}
				if m.Metric("vouch_mirror_pushes_total") == 0 {
					t.Error("the mirror pushed nothing")
				}
			})
		}
	}
}

func TestALyingMirrorNeverMakesAWatchShowWhatIsFalse(t *testing.T) {
	for seed, oneIn := range []int{4, 10, 30, 100} {
		t.Run(fmt.Sprint("one push in ", oneIn), func(t *testing.T) {
			rig.Slow(t)
			s := scenario.New(t)
			config := publisher.Config{ValidFor: 2 * time.Second}
			leader := s.Publisher(config)
			config.Dir = s.StandbyDir()
			config.Standby = true
			s.Publisher(config)
			s.Mirror(mirror.Config{})
			liar := newRelay(s.Rig)
			records := watchInEveryWay(t, liar.Rig, client.Config{})

			liar.meddle(faithful, lying(rand.New(rand.NewPCG(uint64(seed), 2)), oneIn))
			var truth model
			writer := s.Client(client.Config{})
			random := rand.New(rand.NewPCG(uint64(seed), 3))
			for i := range 200 {
				if i == 100 {
					leader.Stop()
				}
				truth.writeAtRandom(t, writer, random)
				time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond)
			}

			// A mirror that withholds everything cannot keep the old state looking fresh.
			liar.meddle(faithful, silent)
			truth.writeAtRandom(t, writer, random)
			for _, record := range records {
				record.awaitLapse(t)
			}
			liar.meddle(faithful, faithful)
			for _, record := range records {
				record.awaitSynced(t, truth.lastEpoch())
				record.check(t, &truth)
			}
		})
	}
}

// The mirror replays true proofs of the past, and passes on true changes, but no span.
func TestOnlyAnUnbrokenChainKeepsAWatchFresh(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	r := rig.New(t)
	r.Publisher(publisher.Config{ValidFor: 2 * time.Second})
	r.Mirror(mirror.Config{})
	liar := newRelay(r)
	record := watch(t, liar.Client(client.Config{}), client.WatchOptions{Keys: []string{"watched"}, Every: true})
	record.awaitSynced(t, 0)
	writer := r.Client(client.Config{})

	var first []byte
	var firstEpoch uint64
	liar.meddle(faithful, func(_ int, message []byte) [][]byte {
		push, err := changes.ParsePush(message)
		if err != nil || push.Kind != changes.PushProof {
			return nil
		}
		proof, err := changes.OpenProof(r.Signer.Dictionary, push.Body)
		if err != nil || proof.From.Epoch+1 != proof.Basis.Epoch {
			return [][]byte{first}
		}
		if first == nil {
			first = message
			firstEpoch = proof.Basis.Epoch
		}
		if proof.Basis.Epoch == firstEpoch+1 {
			return nil
		}
		push.After = events.Stamp{}
		return [][]byte{push.Encode()}
	})
	rig.Eventually(t, func() error {
		_, otherErr := writer.Put(t.Context(), "other", nil)
		_, err := writer.Put(t.Context(), "watched", []byte(time.Now().String()))
		rig.Must(t, errors.Join(otherErr, err))
		record.mu.Lock()
		defer record.mu.Unlock()
		for _, e := range record.entries {
			if errors.As(e.err, new(*client.LapseError)) {
				return nil
			}
		}
		return errors.New("the watch has not lapsed")
	})
}

func TestAWatchLosesNothingWhenItReconnectsOrChangesMirror(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	r := rig.New(t)
	r.Publisher(publisher.Config{ValidFor: 3 * time.Second})
	first := r.Mirror(mirror.Config{Name: "first"})
	r.Mirror(mirror.Config{Name: "second"})
	network := newRelay(r)
	var records []*record
	for range 4 {
		records = append(records, watch(t, network.Client(client.Config{}), client.WatchOptions{Every: true}))
		records[len(records)-1].awaitSynced(t, 0)
	}
	var truth model
	writer := r.Client(client.Config{})
	random := rand.New(rand.NewPCG(1, 4))
	for _, disturb := range []func(){network.StopBroker, network.StartBroker, first.Stop} {
		disturb()
		for range 10 {
			truth.writeAtRandom(t, writer, random)
		}
	}
	for _, record := range records {
		record.awaitSynced(t, truth.lastEpoch())
		record.check(t, &truth)
		if record.count(client.Gap) > 0 {
			t.Error("the watch had a gap")
		}
	}
}

func TestPushesCannotBeAimedAtTheDictionarysOwnSubjects(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Publisher(publisher.Config{})
	m := r.Mirror(mirror.Config{})
	conn := r.Conn()
	request := changes.Request{Wait: time.Second, Budget: 1 << 20}
	targets := []string{events.SubjectEpoch, events.SubjectSnapshot, events.SubjectWrite, events.SubjectQueryAll}
	for _, target := range targets {
		rig.Must(t, conn.PublishRequest(r.Signer.Subject(events.SubjectQueryAll), r.Signer.Subject(target), request.Encode()))
	}
	rig.Eventually(t, scenario.MetricReaches(m.Run, float64(len(targets)), "vouch_mirror_queries_total", "dropped"))
	if served := m.Metric("vouch_mirror_watchers") + m.Metric("vouch_mirror_watch_requests_total"); served != 0 {
		t.Errorf("the mirror took in %v of the requests", served)
	}
}
