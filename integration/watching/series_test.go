package watching

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// counting returns write n of a series that fails unless each write is applied once, in order.
func counting(n int) client.Write {
	return client.Write{
		Require: []client.Condition{{Key: "count", Absent: n == 0, Value: []byte(strconv.Itoa(n - 1))}},
		Changes: []client.Change{{Key: "count", Value: []byte(strconv.Itoa(n))}},
	}
}

func wantCount(t *testing.T, c *client.Client, want int) {
	t.Helper()
	result, err := c.Get(t.Context(), "count")
	if err != nil || string(result.Value) != strconv.Itoa(want) {
		t.Errorf("the count is %q (%v), want %d", result.Value, err, want)
	}
}

func TestASeriesIsAppliedOnceAndInOrderThroughLossAndATakeover(t *testing.T) {
	rig.Slow(t)
	s := scenario.New(t)
	config := publisher.Config{ValidFor: 2 * time.Second}
	leader := s.Publisher(config)
	config.Dir = s.StandbyDir()
	config.Standby = true
	s.Publisher(config)
	s.Mirror(mirror.Config{})
	network := newRelay(s.Rig)
	network.meddle(lossy(rand.New(rand.NewPCG(1, 5)), 8), lossy(rand.New(rand.NewPCG(1, 6)), 8))

	c := network.Client(client.Config{})
	series := c.NewWriteSeries()
	const writes = 200
	var waits []func() (uint64, error)
	for n := range writes {
		w := counting(n)
		if n%50 == 25 { // too large for one message
			for _, key := range []string{"x", "y", "z"} {
				w.Changes = append(w.Changes, client.Change{Key: key, Value: bytes.Repeat([]byte{byte(n)}, 200<<10)})
			}
		}
		wait, err := series.Start(t.Context(), w)
		rig.Must(t, err)
		waits = append(waits, wait)
		if n == writes/2 {
			leader.Stop()
		}
	}
	epochs := make(map[uint64]bool)
	for _, wait := range waits {
		epoch, err := wait()
		rig.Must(t, err)
		epochs[epoch] = true
	}
	if len(epochs) == writes {
		t.Error("no two writes were ever in flight together")
	}
	network.meddle(faithful, faithful)
	wantCount(t, c, writes-1)
}

func TestNoWriteOfASeriesIsAppliedAfterOneThatFails(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Publisher(publisher.Config{})
	r.Mirror(mirror.Config{})
	network := newRelay(r)
	network.meddle(silent, faithful) // so that all are in flight together
	c := network.Client(client.Config{})
	series := c.NewWriteSeries()
	var waits []func() (uint64, error)
	for _, n := range []int{0, 1, 7, 2} {
		wait, err := series.Start(t.Context(), counting(n))
		rig.Must(t, err)
		waits = append(waits, wait)
	}
	network.meddle(faithful, faithful)
	for i, want := range []error{nil, nil, client.ErrConflict, client.ErrConflict} {
		if _, err := waits[i](); !errors.Is(err, want) {
			t.Errorf("write %d ended with %v, want %v", i, err, want)
		}
	}
	if _, err := series.Start(t.Context(), counting(2)); !errors.Is(err, client.ErrConflict) {
		t.Errorf("a write after the failure: %v", err)
	}
	wantCount(t, c, 1)
}

func TestASeriesWithoutAPublisherEndsWithAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	series := rig.New(t).Client(client.Config{WriteTimeout: 100 * time.Millisecond}).NewWriteSeries()
	wait, err := series.Start(t.Context(), counting(0))
	rig.Must(t, err)
	if _, err := wait(); !errors.Is(err, client.ErrOutcomeUnknown) || !errors.Is(err, client.ErrUnreachable) {
		t.Errorf("it ended with %v", err)
	}
}
