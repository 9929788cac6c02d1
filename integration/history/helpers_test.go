package history

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) {
	rig.ExitIfShort()
	goleak.VerifyTestMain(m)
}

// validFor makes a span last 400 ms.
const validFor = 2 * time.Second

// A system is a broker, a publisher, and a mirror named "keeper" that keeps all history.
type system struct {
	*scenario.Scenario
	t      *testing.T
	leader rig.Publisher
	keeper rig.Mirror
	// These are what the two are started with.
	publishing publisher.Config
	keeping    mirror.Config
}

func newSystem(t *testing.T, settings publisher.InitConfig) *system {
	t.Parallel()
	r := rig.Init(t, settings)
	r.StartBroker()
	return &system{
		Scenario:   scenario.On(t, r),
		t:          t,
		publishing: publisher.Config{ValidFor: validFor},
		keeping:    mirror.Config{Name: "keeper", History: mirror.AllHistory, HistoryDir: t.TempDir()},
	}
}

func start(t *testing.T) *system {
	s := newSystem(t, publisher.InitConfig{})
	s.startLeader()
	s.startKeeper()
	return s
}

func (s *system) startLeader() {
	s.leader = s.Publisher(s.publishing)
	s.publishing.Recover = false
}

func (s *system) startKeeper() { s.keeper = s.Mirror(s.keeping) }

// takeOver stops the leader, and starts a new term from what the stream holds.
func (s *system) takeOver() {
	s.leader.Stop()
	s.publishing.Dir = s.StandbyDir()
	s.publishing.Recover = true
	s.startLeader()
}

// abandon lets the leader store some epochs, and then takes over from a stream that lacks them.
func (s *system) abandon(write func()) {
	s.leader.Stop()
	s.StopBroker()
	earlier := scenario.CopyDir(s.t, s.BrokerConfig.Dir)
	s.StartBroker()
	s.startLeader()
	write()
	s.leader.Stop()
	s.StopBroker()
	s.BrokerConfig.Dir = earlier
	s.StartBroker()
	s.takeOver()
}

// write takes "key=value", or a key alone to delete it, and returns the epoch.
func (s *system) write(changes ...string) uint64 {
	s.T.Helper()
	var w client.Write
	for _, change := range changes {
		key, value, isPut := strings.Cut(change, "=")
		w.Changes = append(w.Changes, client.Change{Key: key, Value: []byte(value), Delete: !isPut})
	}
	commit, err := s.User.Write(s.T.Context(), w)
	rig.Must(s.T, err)
	return commit.Epoch
}

// pushOut writes until the log no longer holds any epoch so far.
func (s *system) pushOut() {
	head, err := s.Log().Head(s.T.Context())
	rig.Must(s.T, err)
	rig.Eventually(s.T, func() error {
		s.write("filler=" + strings.Repeat("x", 250_000))
		follower, err := s.Log().FollowFrom(s.T.Context(), events.Stamp{})
		if err == nil && !head.Before(follower.State().Basis.Stamp) {
			err = errors.New("the log has not been trimmed")
		}
		return err
	})
}

// describe writes a result as [system.write] takes a change.
func describe(r client.Result) string {
	if !r.Present {
		return r.Key
	}
	return r.Key + "=" + string(r.Value)
}

func describeAll(results []client.Result) string {
	texts := make([]string, len(results))
	for i, r := range results {
		texts[i] = describe(r)
	}
	return strings.Join(texts, " ")
}

// expectAt fails the test unless the keys, as they were at an epoch, are the given ones.
func (s *system) expectAt(epoch uint64, want string) *client.Answer {
	s.T.Helper()
	var keys []string
	for _, change := range strings.Fields(want) {
		key, _, _ := strings.Cut(change, "=")
		keys = append(keys, key)
	}
	answer, err := s.User.At(events.AtEpoch(epoch)).Lookup(s.T.Context(), keys...)
	rig.Must(s.T, err)
	if got := describeAll(answer.Results); got != want {
		s.T.Fatalf("epoch %d holds %.200q, not %.200q", epoch, got, want)
	}
	return answer
}

// expectHistory checks a key's first state and changes, both as read and in their receipt.
func (s *system) expectHistory(key string, options client.HistoryOptions, want string) {
	s.T.Helper()
	answer, err := s.User.LookupHistory(s.T.Context(), key, options)
	rig.Must(s.T, err)
	for _, a := range []*client.Answer{answer, s.reopen(answer)} {
		if got := describeAll(append(a.Results, a.Changes...)); got != want {
			s.T.Fatalf("the history is %.200q, not %.200q", got, want)
		}
	}
}

// reopen returns what an answer's receipt proves offline.
func (s *system) reopen(answer *client.Answer) *client.Answer {
	s.T.Helper()
	file, err := json.Marshal(answer.Receipt)
	rig.Must(s.T, err)
	opened, err := client.Verify(s.Trust, file)
	rig.Must(s.T, err)
	return opened
}

func (s *system) expectFailure(config client.Config, want error, read func(*client.Client) error) {
	s.T.Helper()
	_ = s.awaitFailure(config, want, read) // it matches want
}

// awaitFailure repeats a read with a short time-out until it fails in the wanted way, since a
// busy machine may miss the time-out. It fails the test if the read ever succeeds.
func (s *system) awaitFailure(config client.Config, want error, read func(*client.Client) error) (err error) {
	s.T.Helper()
	config.Timeout = cmp.Or(config.Timeout, 400*time.Millisecond)
	impatient := s.Client(config)
	rig.Eventually(s.T, func() error {
		if err = read(impatient); err == nil {
			s.T.Fatalf("the read succeeded, and should have failed with: %v", want)
		}
		if !errors.Is(err, want) {
			return fmt.Errorf("got %w, want %w", err, want)
		}
		return nil
	})
	return err
}

func (s *system) getAt(epoch uint64, key string) func(*client.Client) error {
	return func(c *client.Client) error {
		_, err := c.At(events.AtEpoch(epoch)).Lookup(s.T.Context(), key)
		return err
	}
}

func (s *system) historyAfter(epoch uint64, key string) func(*client.Client) error {
	return func(c *client.Client) error {
		_, err := c.LookupHistory(s.T.Context(), key, after(epoch))
		return err
	}
}

func after(epoch uint64) client.HistoryOptions {
	return client.HistoryOptions{After: events.AtEpoch(epoch)}
}

// watchSince returns the first events of a watch, other than Synced. It calls caughtUp at the first of those.
func (s *system) watchSince(epoch uint64, options client.WatchOptions, count int, caughtUp func()) (got []client.WatchEvent) {
	s.T.Helper()
	options.Since = events.AtEpoch(epoch)
	for event, err := range s.User.WatchEvents(s.T.Context(), options) {
		switch {
		case errors.As(err, new(*client.LapseError)): // a busy machine may cause one
		case err != nil:
			s.T.Fatal(err)
		case event.Kind != client.Synced:
			got = append(got, event)
		case caughtUp != nil:
			caughtUp()
			caughtUp = nil
		}
		if len(got) == count {
			break
		}
	}
	return got
}

func describeEvents(list []client.WatchEvent) string {
	texts := make([]string, len(list))
	for i, event := range list {
		texts[i] = describe(event.Result)
		if event.Kind == client.Gap {
			texts[i] = "GAP"
		}
	}
	return strings.Join(texts, " ")
}
