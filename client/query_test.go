package client

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

var noon = time.Date(2026, 12, 21, 12, 0, 0, 0, time.UTC)

func TestWhenAQueryIsSentAgain(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		name              string
		sends             int
		refused, checking bool
		longest, want     time.Duration
	}{
		{"the first mirror is silent", 1, false, false, 1250 * ms, 100 * ms},
		{"the first mirror's reply is refused", 1, true, false, 1250 * ms, 0},
		{"one reply is refused while another is checked", 1, true, true, 1250 * ms, 0},
		{"the first mirror's reply is being checked", 1, false, true, 1250 * ms, 1250 * ms},
		{"a refusal does not hurry a second broadcast", 2, true, false, 1250 * ms, 250 * ms},
		{"the pause doubles", 3, true, false, 1250 * ms, 500 * ms},
		{"the pause stops growing", 100, true, false, 1250 * ms, 1000 * ms},
		{"a short time-out shortens the pause", 4, true, false, 50 * ms, 50 * ms},
		{"a check puts a broadcast off", 2, true, true, 1250 * ms, 1250 * ms},
	} {
		s := sendSchedule{broadcastAfter: 100 * ms, longestPause: c.longest, refused: c.refused}
		if s.next(false).After(noon) {
			t.Errorf("%s: the first send waits", c.name)
		}
		for range c.sends {
			s.sent(noon)
		}
		if got := s.next(c.checking).Sub(noon); got != c.want {
			t.Errorf("%s: the pause is %s, want %s", c.name, got, c.want)
		}
	}
}

func TestAQueryGoesToOneMirrorAndThenToAllUnlessOneIsNamed(t *testing.T) {
	for _, c := range []struct {
		mirror string
		sends  int
		want   string
	}{{"", 0, "query"}, {"", 1, "query-all"}, {"m1", 0, "query.m1"}, {"m1", 1, "query.m1"}} {
		if got := querySubject(c.mirror, c.sends); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestGoneMeansMovedOnlyAfterTheFirstPage(t *testing.T) {
	for _, c := range []struct {
		status      events.ReplyStatus
		isFirstPage bool
		want        error
	}{
		{events.Answered, true, nil},
		{events.Gone, false, ErrMoved},
		{events.Gone, true, ErrUnreachable},
		{events.Busy, false, ErrUnreachable},
	} {
		if err := statusError(&events.Reply{Status: c.status}, c.isFirstPage); !errors.Is(err, c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestTheFirstRuleThatABasisBreaksIsReported(t *testing.T) {
	epoch := func(n uint64) events.Stamp { return events.Stamp{Term: 1, Epoch: n} }
	rules := basisRules{seen: &events.Basis{Stamp: epoch(5)}, least: epoch(7), now: noon, maxAge: 5 * time.Second}
	for _, c := range []struct {
		name  string
		epoch uint64
		age   time.Duration
		want  error
	}{
		{"fresh and late enough", 7, time.Second, nil},
		{"before the epoch seen", 4, time.Second, ErrRolledBack},
		{"before the epoch seen, and expired", 4, time.Hour, ErrRolledBack},
		{"older than MaxAge", 7, 6 * time.Second, ErrExpired},
		{"from the future", 7, -time.Minute, ErrExpired},
		{"before the epoch wanted", 6, time.Second, ErrUnreachable},
		{"before the epoch wanted, and expired", 6, time.Hour, ErrExpired},
	} {
		issued := noon.Add(-c.age)
		basis := &events.Basis{Stamp: epoch(c.epoch), Issued: issued, Expires: issued.Add(10 * time.Second)}
		if err := rules.check(basis, "m1"); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

func TestBadAnswersHideMirrorsThatDeclined(t *testing.T) {
	var errs replyErrors
	if errs.err() != nil {
		t.Errorf("with no reply the error is %v", errs.err())
	}
	errs.add(fmt.Errorf("%w: busy", ErrUnreachable))
	if !errors.Is(errs.err(), ErrUnreachable) {
		t.Errorf("after a mirror declined the error is %v", errs.err())
	}
	errs.add(ErrForged)
	errs.add(ErrExpired)
	if err := errs.err(); !errors.Is(err, ErrForged) || !errors.Is(err, ErrExpired) || errors.Is(err, ErrUnreachable) {
		t.Errorf("after two bad answers the error is %v", err)
	}
}
