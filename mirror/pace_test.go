package mirror

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

func TestHowLongAMirrorRestsAfterARebuild(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		demand               demand
		cost, validity, want time.Duration
	}{
		"urgent queries get half of the time": {demandUrgent, 10 * ms, time.Minute, 10 * ms},
		"but wait no longer than steady ones": {demandUrgent, 900 * ms, time.Minute, steadyPeriod},
		"steady queries get five a second":    {demandSteady, 10 * ms, time.Minute, 190 * ms},
		"or half of the time":                 {demandSteady, 150 * ms, time.Minute, 150 * ms},
		"without queries it rests longer":     {demandNone, 50 * ms, time.Minute, 400 * ms},
		"but at most a second":                {demandNone, 500 * ms, time.Minute, time.Second},
		"and a tenth of the validity":         {demandNone, 500 * ms, time.Second, 100 * ms},
		"a claim gets no rest":                {demandNone, 500 * ms, -time.Second, 0},
	} {
		if got := rest(c.demand, c.cost, c.validity); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

var testStart = time.Unix(1e9, 0)

func basisAt(epoch uint64) events.Basis {
	return events.Basis{
		Stamp: events.Stamp{Term: 1, Epoch: epoch}, Root: [32]byte{byte(epoch), byte(epoch >> 8)},
		Issued: testStart, Expires: testStart.Add(10 * time.Second),
	}
}

func TestAPacerSkipsToTheNewestStateAndStopsAtAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPacer(func() demand { return demandSteady })
		worked := make(chan uint64, 10)
		go func() {
			defer close(worked)
			p.run(context.Background(), nil, func(state *eventlog.State) error {
				worked <- state.Basis.Epoch
				if state.Basis.Epoch > 1 {
					return errors.New("a mismatch")
				}
				return nil
			})
		}()
		began := time.Now()
		for epoch := range uint64(5) {
			p.offer(&eventlog.State{Basis: basisAt(1 + epoch)})
			synctest.Wait()
		}
		first, second, third := <-worked, <-worked, <-worked
		if first != 1 || second != 5 || third != 0 || time.Since(began) != steadyPeriod {
			t.Errorf("it worked on %d, %d and %d within %v", first, second, third, time.Since(began))
		}
	})
}

func TestAFeedIsLiveOnlyWhileItsEpochsKeepComingFastOrLarge(t *testing.T) {
	var b backlog
	now := testStart
	for _, c := range []struct {
		epochs int
		bytes  int
		apart  time.Duration
		want   bool
	}{
		{1000, 500, steadyPeriod, false},
		{liveBacklog - 1, 500, time.Millisecond, false},
		{10_000, 500, time.Millisecond, true},
		{1, 500, 10 * time.Second, false},
		{1000, 100 << 20, 2 * time.Second, false},
		{20, 100 << 10, 2 * steadyPeriod, true},
	} {
		var live bool
		for range c.epochs {
			now = now.Add(c.apart)
			live = b.add(now, c.bytes)
		}
		if live != c.want {
			t.Errorf("after %d epochs of %d bytes, %v apart, it is live: %v", c.epochs, c.bytes, c.apart, live)
		}
	}
}
