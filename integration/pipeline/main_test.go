package pipeline

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run at once than there are cores.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	rig.ExitIfShort()
	goleak.VerifyTestMain(m)
}

// A system is a running dictionary with one mirror, m1, and a client.
type system struct {
	*rig.Rig
	publisher rig.Publisher
	mirror    rig.Mirror
	client    *client.Client
}

// quiet is a publisher that signs no idle epoch while a test runs.
var quiet = publisher.Config{ValidFor: time.Hour}

func start(t *testing.T, init publisher.InitConfig, config publisher.Config) *system {
	t.Helper()
	s := &system{Rig: rig.Init(t, init)}
	s.StartBroker()
	s.publisher = s.Publisher(config)
	s.mirror = s.Mirror(mirror.Config{Name: "m1"})
	s.client = s.Client(client.Config{})
	return s
}

func startQuiet(t *testing.T) *system {
	t.Helper()
	return start(t, publisher.InitConfig{}, quiet)
}

// state is what a dictionary should hold.
type state map[string]string

func (want state) changes() (changes []client.Change) {
	for key, value := range want {
		changes = append(changes, client.Change{Key: key, Value: []byte(value)})
	}
	return changes
}

func (want state) keys() []string { return slices.Sorted(maps.Keys(want)) }

// tickers returns n four-letter symbols, spread over the alphabet.
func tickers(n int) state {
	const all = 26 * 26 * 26 * 26
	s := make(state, n)
	for i := range n {
		k := i * (all / n)
		s[string([]byte{'A' + byte(k/17576), 'A' + byte(k/676%26), 'A' + byte(k/26%26), 'A' + byte(k%26)})] = fmt.Sprintf("%d.%02d", i%900, i%100)
	}
	return s
}

func (s *system) write(w client.Write) client.Commit {
	s.T.Helper()
	commit, err := s.client.Write(s.T.Context(), w)
	rig.Must(s.T, err)
	return commit
}

func (s *system) put(pairs state) client.Commit {
	s.T.Helper()
	return s.write(client.Write{Changes: pairs.changes()})
}

func (s *system) delete(keys ...string) client.Commit {
	s.T.Helper()
	commit, err := s.client.Delete(s.T.Context(), keys...)
	rig.Must(s.T, err)
	return commit
}

func (s *system) get(key string) client.Result {
	s.T.Helper()
	r, err := s.client.Get(s.T.Context(), key)
	rig.Must(s.T, err)
	return r
}

// holds checks that the dictionary holds want and nothing else.
func (s *system) holds(want state) {
	s.T.Helper()
	answer, err := s.client.LookupRange(s.T.Context(), client.Range{})
	rig.Must(s.T, err)
	if got := stateOf(answer.Results); !maps.Equal(got, want) {
		s.T.Fatalf("the dictionary holds %.300s, want %.300s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func stateOf(results []client.Result) state {
	s := make(state)
	for _, r := range results {
		if r.Present {
			s[r.Key] = string(r.Value)
		}
	}
	return s
}

// proves checks one lookup of want's keys and of some that should be absent.
func proves(t testing.TB, c *client.Client, want state, absent ...string) *client.Answer {
	t.Helper()
	keys := append(want.keys(), absent...)
	answer, err := c.Lookup(t.Context(), keys...)
	rig.Must(t, err)
	if len(answer.Results) != len(keys) {
		t.Fatalf("%d results for %d keys", len(answer.Results), len(keys))
	}
	for i, r := range answer.Results {
		if value, present := want[keys[i]]; r.Key != keys[i] || r.Present != present || string(r.Value) != value || r.Epoch != answer.Results[0].Epoch {
			t.Fatalf("%.40q: got %.200s, want present %t with %.40q", keys[i], fmt.Sprintf("%+v", r), present, value)
		}
	}
	return answer
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

// impatiently is for a call that fails only when its time is up. It starts with a
// short time-out, and allows more for as long as nothing at all came in time.
func impatiently(try func(timeout time.Duration) error) (err error) {
	for timeout := 200 * time.Millisecond; timeout < rig.Patience; timeout *= 2 {
		if err = try(timeout); !errors.Is(err, client.ErrUnreachable) {
			break
		}
	}
	return err
}
