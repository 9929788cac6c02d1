package client

import (
	"errors"
	"testing"

	"github.com/vouch/vouch/events"
)

const testTurn = 256

// A countedCheck stands in for exponentiations, and adds them to a total.
type countedCheck struct {
	left   int
	honest bool
	total  *int
}

func (c *countedCheck) Work() int { return c.left }

func (c *countedCheck) Continue() (*events.Page, error) {
	spent := min(c.left, testTurn)
	c.left -= spent
	*c.total += spent
	switch {
	case c.left > 0:
		return nil, nil
	case c.honest:
		return new(events.Page), nil
	}
	return nil, errors.New("wrong root")
}

// A countedQueue knows how much work its replies have had.
type countedQueue struct {
	checkQueue
	total int
}

func (q *countedQueue) addForged(count, work int) {
	for range count {
		q.add(&candidate{check: &countedCheck{left: work, total: &q.total}, mirror: "forger"})
	}
}

func (q *countedQueue) addHonest(mirror string, work int, stale bool) {
	q.add(&candidate{check: &countedCheck{left: work, honest: true, total: &q.total}, mirror: mirror, stale: stale})
}

// nextProven takes turns until a reply is proven, and calls afterTurn after each other turn.
func (q *countedQueue) nextProven(t *testing.T, afterTurn func()) string {
	t.Helper()
	for range 1000 {
		r, err := q.takeTurn()
		if r != nil {
			return r.mirror
		}
		if err != nil && !errors.Is(err, ErrForged) {
			t.Fatalf("a refutation gives %v", err)
		}
		afterTurn()
	}
	t.Fatal("no reply was proven")
	return ""
}

func TestCostlyForgeriesDelayASmallReplyByOneTurnAtMost(t *testing.T) {
	for turnsBefore := range 4 {
		var q countedQueue
		q.addForged(8, 6000)
		for range turnsBefore {
			_, _ = q.takeTurn()
		}
		q.total = 0
		q.addHonest("honest", 3, false)
		q.nextProven(t, func() {})
		if q.total > testTurn+3 {
			t.Errorf("after %d turns, it took %d exponentiations", turnsBefore, q.total)
		}
	}
}

func TestLaterCheaperForgeriesCannotStarveALargeReply(t *testing.T) {
	var q countedQueue
	q.addForged(4, 900)
	q.addHonest("honest", 1000, false)
	q.nextProven(t, func() { q.addForged(1, 100) })
	if bound := 2*(4*900+1000) + testTurn; q.total > bound {
		t.Errorf("it took %d exponentiations, and the bound is %d", q.total, bound)
	}
}

func TestAStaleReplyIsCheckedOnlyWhenNoOtherWaits(t *testing.T) {
	var q countedQueue
	q.addHonest("stale", 3, true)
	if q.hasPromising() {
		t.Error("a stale reply counts as promising")
	}
	q.addHonest("fresh", 1000, false)
	for _, want := range []string{"fresh", "stale"} {
		if got := q.nextProven(t, func() {}); got != want {
			t.Errorf("got the %s reply, want the %s one", got, want)
		}
	}
	if !q.isEmpty() || q.memory != 0 {
		t.Errorf("%d replies and %d bytes are left", len(q.waiting), q.memory)
	}
}

func TestAFullQueueDropsItsLargestReplies(t *testing.T) {
	var q countedQueue
	q.addForged(500, 1000)
	q.addHonest("honest", 3, false)
	q.addForged(500, 1000)
	if q.memory > checkQueueBytes || len(q.waiting) > checkQueueBytes/(1000*bytesPerMember) {
		t.Errorf("the queue holds %d replies, of %d bytes", len(q.waiting), q.memory)
	}
	q.nextProven(t, func() {})
}
