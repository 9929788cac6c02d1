package mirror

import (
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

// queueServing returns a queue at a mirror that serves the epoch which served points to.
func queueServing(served *uint64) *queue {
	return newQueue(func(least events.Stamp) bool { return least.Epoch <= *served })
}

func jobFor(epoch uint64, wait time.Duration) *job {
	return &job{query: &events.Query{Least: events.Stamp{Term: 1, Epoch: epoch}, Wait: wait}, size: 1}
}

func TestAFullQueueTurnsJobsAway(t *testing.T) {
	for name, c := range map[string]struct {
		epoch uint64
		size  int
		want  int
	}{
		"for a worker": {0, 1, maxQueued},
		"for an epoch": {1, 1, maxParked},
		"large ones":   {0, maxHeld / 4, 4},
	} {
		q := queueServing(new(uint64))
		admitted := 0
		for range maxParked + 1 {
			j := jobFor(c.epoch, time.Second)
			j.size = c.size
			if q.admit(j, testStart) {
				admitted++
			} else {
				q.forget(j)
			}
		}
		if admitted != c.want || q.held.Load() != int64(c.want*c.size) {
			t.Errorf("%s: it admitted %d and holds %d bytes, want %d jobs", name, admitted, q.held.Load(), c.want)
		}
	}
}

func TestAParkedJobIsDueAtItsEpochItsTimeOrItsAskersDeparture(t *testing.T) {
	var served uint64
	q := queueServing(&served)
	ended := make(chan struct{})
	next := jobFor(1, time.Minute)
	impatient := jobFor(9, time.Second)
	abandoned := jobFor(9, time.Minute)
	abandoned.ended = ended
	for _, j := range []*job{next, impatient, abandoned} {
		q.admit(j, testStart)
	}
	wantDue := func(now time.Time, want *job) {
		t.Helper()
		if due := q.takeDue(now); len(due) != 1 || due[0] != want {
			t.Errorf("%d jobs are due, want the one for %+v", len(due), want.query)
		}
	}
	served = 1
	wantDue(testStart, next)
	wantDue(testStart.Add(time.Second), impatient)
	close(ended)
	wantDue(testStart.Add(time.Second), abandoned)
}

func TestOnlyAQueryThatWillNotWaitLongHurriesARebuild(t *testing.T) {
	q := queueServing(new(uint64))
	for _, c := range []struct {
		job  *job
		want demand
	}{
		{nil, demandNone},
		{&job{query: &events.Query{Root: [32]byte{1}}}, demandNone},
		{jobFor(0, 0), demandSteady},
		{jobFor(1, urgentWait+1), demandSteady},
		{jobFor(1, urgentWait), demandUrgent},
	} {
		if c.job != nil {
			q.admit(c.job, time.Now())
		}
		if got := q.demand(); got != c.want {
			t.Errorf("after %+v the demand is %d, want %d", c.job, got, c.want)
		}
	}
}
