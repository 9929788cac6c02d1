package client

import (
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

var watchStart = time.Unix(1e9, 0)

func TestWhenARequestForPushesIsOver(t *testing.T) {
	const wait = 2 * time.Second
	for name, c := range map[string]struct {
		outcome requestOutcome
		want    time.Duration
	}{
		"nothing has come":                   {requestOutcome{sent: true}, wait + time.Second},
		"it could not be sent":               {requestOutcome{}, firstPause},
		"its one mirror says so":             {requestOutcome{sent: true, ended: true}, 0},
		"its one mirror sends nonsense":      {requestOutcome{sent: true, interrupted: true}, 0},
		"one of all the mirrors says so":     {requestOutcome{sent: true, ended: true, toAll: true}, firstPause},
		"all were asked, and much is coming": {requestOutcome{sent: true, ended: true, toAll: true, usefulBytes: requestBudget}, 0},
	} {
		c.outcome.began = watchStart
		c.outcome.wait = wait
		if got := c.outcome.ends().Sub(watchStart); got != c.want {
			t.Errorf("%s: it is over after %v, want %v", name, got, c.want)
		}
	}
}

func TestAWatchAsksAllMirrorsAtAnyTrouble(t *testing.T) {
	var p requestPlan
	p.stateRead("first", watchStart)
	for i, c := range []struct {
		outcome requestOutcome
		asksAll bool
	}{
		{requestOutcome{renewedBy: "first", usefulBytes: 1}, false},
		{requestOutcome{usefulBytes: 1}, true},
		{requestOutcome{renewedBy: "second", usefulBytes: 1, toAll: true, interrupted: true}, false},
		{requestOutcome{renewedBy: "second", usefulBytes: 1, interrupted: true}, true},
	} {
		p.requestEnded(c.outcome, false, watchStart)
		if p.asksAll(watchStart) != c.asksAll || p.polling {
			t.Errorf("after request %d the plan is %+v", i, p)
		}
	}
	if p.mirror != "second" {
		t.Errorf("it would ask %q", p.mirror)
	}
}

func TestOnlyAWatchThatMergesGivesUpOnPushesAtTheFirstRefusal(t *testing.T) {
	refused := requestOutcome{sent: true, wait: time.Second, refusal: "no"}
	merging := requestPlan{}
	every := requestPlan{every: true}
	merging.requestEnded(refused, false, watchStart)
	every.requestEnded(refused, false, watchStart)
	if !merging.polling || every.polling {
		t.Fatalf("they poll: %v and %v", merging.polling, every.polling)
	}
	every.requestEnded(refused, false, watchStart.Add(refused.wait))
	if !every.polling || every.pollingReason != "no" {
		t.Errorf("after a whole request's time of refusals the plan is %+v", every)
	}
}

func TestPollingLastsLongerWhilePushesCannotBeHad(t *testing.T) {
	var p requestPlan
	for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30} {
		p.poll("no", watchStart)
		p.stateRead("mirror", watchStart.Add(seconds*time.Second-1))
		pollsUntilThen := p.polling
		p.stateRead("mirror", watchStart.Add(seconds*time.Second))
		if !pollsUntilThen || p.polling {
			t.Fatalf("it should poll for %d s: %+v", seconds, p)
		}
	}
}

func TestAWithheldChangeMakesAWatchOfEveryChangeTakeEveryEpoch(t *testing.T) {
	p := requestPlan{every: true, hasBeenPushed: true}
	p.chainBroke(changes.ErrWithheld, watchStart)
	p.stateRead("mirror", watchStart)
	later := watchStart.Add(distrustFor)
	if p.polling || !p.refusesLoneChanges(watchStart) || !p.asksAll(watchStart) || p.refusesLoneChanges(later) || p.asksAll(later) {
		t.Errorf("the plan is %+v", p)
	}
}

func TestAnOutboxMergesOnlyIfAsked(t *testing.T) {
	change := func(key, value string) WatchEvent { return WatchEvent{Result: Result{Key: key, Value: []byte(value)}} }
	for merges, want := range map[bool]string{false: "a1 b1 gap a2", true: "gap a2 b1"} {
		o := outbox{merges: merges}
		for _, e := range []WatchEvent{change("a", "1"), change("b", "1"), {Kind: Gap}, change("a", "2")} {
			o.add(e)
		}
		var got []string
		for _, e := range o.take(&events.Basis{}) {
			if e.Kind == Gap {
				e.Key = "gap"
			}
			got = append(got, e.Key+string(e.Value))
		}
		if strings.Join(got, " ") != want || !o.isEmpty() || o.bytes != 0 {
			t.Errorf("merging %v, it gives %v", merges, got)
		}
	}
}

func TestAbandonedChangesThatWereHeldBackAreNeverYielded(t *testing.T) {
	var o outbox
	o.add(WatchEvent{Result: Result{Key: "a", Value: []byte("abandoned"), Epoch: 5}})
	o.mergeUntilTaken()
	o.add(WatchEvent{Kind: Gap, After: 6})
	o.add(WatchEvent{Result: Result{Key: "a", Value: []byte("true"), Epoch: 9}})
	taken := o.take(&events.Basis{})
	if len(taken) != 2 || taken[0].Kind != Gap || taken[0].After != 4 || string(taken[1].Value) != "true" || o.merges {
		t.Errorf("it yields %+v, and goes on merging: %v", taken, o.merges)
	}
}
