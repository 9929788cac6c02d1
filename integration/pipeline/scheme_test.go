package pipeline

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

var schemes = []struct {
	name string
	publisher.Scheme
	steps int // in a proof of one key
}{
	{"default", publisher.Scheme{}, 3},
	{"straightforward", publisher.Scheme{Name: "straightforward"}, 1},
	{"depth 6", publisher.Scheme{Depth: 6}, 6},
	{"precomputed", publisher.Scheme{Name: "precomputed"}, 1},
	{"parameterized", publisher.Scheme{Name: "parameterized"}, 1},
	{"precompute", publisher.Scheme{Precompute: true}, 3},
	{"3 groups", publisher.Scheme{Name: "parameterized", Groups: 3}, 1},
	{"depth 2", publisher.Scheme{Depth: 2}, 2},
	{"depth 1", publisher.Scheme{Depth: 1}, 1},
	{"partition", publisher.Scheme{Partition: []float64{0.5, 0.25}}, 3},
	{"depth 5", publisher.Scheme{Depth: 5}, 5},
	{"depth 4 precomputed", publisher.Scheme{Depth: 4, Precompute: true}, 4},
}

func under(scheme publisher.Scheme) publisher.Config {
	config := quiet
	config.Scheme, config.Retention.Snapshots = scheme, -1
	return config
}

// churn adds, changes and deletes keys in two epochs, and returns those deleted.
func (s *system) churn(want state, random *rand.Rand, n int) (deleted []string) {
	s.T.Helper()
	puts := state{}
	for range n {
		puts[fmt.Sprint("K", random.IntN(3*n))] = fmt.Sprint(random.Int())
	}
	s.put(puts)
	maps.Copy(want, puts)
	for _, key := range want.keys() {
		if random.IntN(4) == 0 {
			deleted = append(deleted, key)
			delete(want, key)
		}
	}
	s.delete(deleted...)
	return deleted
}

// provesInSteps checks all of want, and that one key's proof has the scheme's shape.
func (s *system) provesInSteps(c *client.Client, want state, absent []string, steps int) {
	s.T.Helper()
	proves(s.T, c, want, append(absent, "\x00", "\xff")...)
	answer := proves(s.T, c, nil, "NOSUCH").Receipt.Pages[0].Answer
	proof, err := s.Signer.Params.Parse(answer[events.BasisSize:])
	rig.Must(s.T, err)
	if len(proof.Levels) != steps {
		s.T.Fatalf("a proof has %d steps, want %d", len(proof.Levels), steps)
	}
}

// resyncsAndAudits checks the log as a newcomer and an auditor find it.
func (s *system) resyncsAndAudits(want state, steps int) {
	s.T.Helper()
	fresh := s.Mirror(mirror.Config{Name: "fresh"})
	c := s.Client(client.Config{Mirror: "fresh"})
	commit, err := c.Write(s.T.Context(), client.Write{})
	rig.Must(s.T, err)
	s.provesInSteps(c, want, nil, steps)
	fresh.Stop()

	link := bus.NewLink(s.Conn())
	defer link.Close()
	report, err := eventlog.NewStream(link, s.Signer.Dictionary).Audit(s.T.Context(), nil)
	if err != nil || report.Keys != len(want) || report.Last.Epoch != commit.Epoch || report.First.Epoch != 0 {
		s.T.Fatalf("the audit of %d keys to epoch %d gives %+v, %v", len(want), commit.Epoch, report, err)
	}
}

func TestEverySchemeRunsThroughThePipeline(t *testing.T) {
	t.Parallel()
	for i, scheme := range schemes {
		t.Run(scheme.name, func(t *testing.T) {
			t.Parallel()
			s, want, random := start(t, publisher.InitConfig{}, under(scheme.Scheme)), state{}, rand.New(rand.NewPCG(1, uint64(i)))
			for range 3 {
				s.provesInSteps(s.client, want, s.churn(want, random, 40), scheme.steps)
			}
			s.holds(want)
			s.resyncsAndAudits(want, scheme.steps)
		})
	}
}

func TestRunningMirrorsAndClientsCarryOnThroughChangesOfScheme(t *testing.T) {
	t.Parallel()
	for _, representatives := range []string{"nonce", "two-universal"} {
		for _, order := range []string{"plain", "hashed"} {
			t.Run(representatives+" "+order, func(t *testing.T) {
				t.Parallel()
				s := start(t, publisher.InitConfig{Representatives: representatives, KeyOrder: order}, under(publisher.Scheme{}))
				s.Mirror(mirror.Config{Name: "lazy", Lazy: true})
				want, random := state{}, rand.New(rand.NewPCG(2, 2))
				for _, scheme := range schemes {
					s.publisher.Stop()
					s.publisher = s.Publisher(under(scheme.Scheme))
					s.provesInSteps(s.client, want, s.churn(want, random, 8), scheme.steps)
				}
				s.resyncsAndAudits(want, schemes[len(schemes)-1].steps)
				if n := s.mirror.Metric("vouch_mirror_root_mismatches_total"); n != 0 {
					t.Errorf("the mirror found %v mismatches", n)
				}
			})
		}
	}
}

// largestProofs returns the largest proofs of a present and of an absent symbol in a sample.
func (s *system) largestProofs(want state) (present, absent int) {
	s.T.Helper()
	keys := want.keys()
	for i := 0; i < len(keys); i += len(keys)/7 + 1 {
		present = max(present, proves(s.T, s.client, state{keys[i]: want[keys[i]]}).Results[0].ProofBytes)
		absent = max(absent, proves(s.T, s.client, nil, keys[i]+".B").Results[0].ProofBytes)
	}
	return present, absent
}

func TestAProofsSizeDoesNotGrowWithTheDictionary(t *testing.T) {
	t.Parallel()
	if testing.Short() {
		t.Skip("it publishes 100,000 keys")
	}
	s := startQuiet(t)
	var present, absent [2]int
	for i, n := range []int{100, 100_000} {
		want := tickers(n)
		s.write(client.Write{Changes: want.changes(), Replace: true})
		present[i], absent[i] = s.largestProofs(want)
		t.Logf("%d keys: %d bytes present, %d absent", n, present[i], absent[i])
	}
	if present[0] != present[1] || absent[0] != absent[1] || max(present[0], absent[0]) > 1100 {
		t.Errorf("proofs have %v bytes present and %v absent, want equal sizes of at most 1,100", present, absent)
	}
}

func TestOneLevelSchemesHaveProofsOfAtMost580Bytes(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"straightforward", "precomputed", "parameterized"} {
		s, want := start(t, publisher.InitConfig{}, under(publisher.Scheme{Name: name})), tickers(100)
		s.put(want)
		present, absent := s.largestProofs(want)
		t.Logf("%s: %d bytes present, %d absent", name, present, absent)
		if max(present, absent) > 580 {
			t.Errorf("%s: the proof is too large", name)
		}
	}
}

func TestManyKeysShareOneSmallProof(t *testing.T) {
	t.Parallel()
	s, all := start(t, publisher.InitConfig{}, under(publisher.Scheme{Name: "parameterized"})), tickers(12_000)
	s.put(all)
	keys, want := all.keys(), state{}
	for _, i := range rand.New(rand.NewPCG(3, 3)).Perm(len(keys))[:100] {
		want[keys[i]] = all[keys[i]]
	}
	s.get(keys[0]) // the mirror has caught up
	began := time.Now()
	answer := proves(t, s.client, want)
	size := answer.Results[0].ProofBytes
	t.Logf("100 of 12,000 keys: %d bytes in %s", size, time.Since(began))
	if size > 4000 || len(answer.Receipt.Pages) != 1 {
		t.Errorf("the proof has %d pages of %d bytes, want one of at most 4,000", len(answer.Receipt.Pages), size)
	}
}

func TestNeighboursShareOneSmallProof(t *testing.T) {
	t.Parallel()
	s, all := startQuiet(t), tickers(12_000)
	s.put(all)
	keys, largest := all.keys(), 0
	for from := 0; from+100 < len(keys); from += 997 {
		answer, err := s.client.LookupRange(t.Context(), client.Range{From: keys[from], To: keys[from+100]})
		rig.Must(t, err)
		if got := stateOf(answer.Results).keys(); !slices.Equal(got, keys[from:from+100]) || len(answer.Receipt.Pages) != 1 {
			t.Fatalf("the scan from %s gives %v in %d pages", keys[from], got, len(answer.Receipt.Pages))
		}
		largest = max(largest, answer.Results[0].ProofBytes)
	}
	t.Logf("100 neighbours of 12,000 keys: up to %d bytes", largest)
	if largest > 5000 {
		t.Error("want at most 5,000 bytes")
	}
}
