package client

import (
	"errors"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// This file holds the decisions of a watch. They do no I/O, and read no clock.

const (
	// requestBudget is how many bytes of proofs one request asks for.
	requestBudget = 2 << 20
	// distrustFor is how long a watch asks all mirrors after one has left a change out.
	distrustFor = time.Minute
	// longestPolling is the longest that a watch goes without trying to get pushes again.
	longestPolling = 30 * time.Second
)

// requestWait returns how long one request lasts, given how long a proof stays fresh. A span
// ends within that time, so a request that renews nothing is a sign of trouble, and there is
// still time to ask all mirrors before the proof expires.
func requestWait(freshFor time.Duration) time.Duration {
	return min(max(freshFor/4, 25*time.Millisecond), 2500*time.Millisecond)
}

// isSyncDue reports whether a watch that is proven up to a basis should say so, given the
// basis of which it last did. Spans are further apart than the least pause here, so only a
// watch that is renewed by single epochs is held back.
func isSyncDue(last, proven *events.Basis) bool {
	return last == nil || proven.Issued.Sub(last.Issued) >= validity(proven)/6
}

// A requestOutcome is what has come of one request for pushes.
type requestOutcome struct {
	began time.Time
	wait  time.Duration
	toAll bool
	sent  bool // the connection was up

	usefulBytes int    // of the proofs that told something new
	renewedBy   string // the mirror that last extended what is proven, if any
	ended       bool   // a mirror said that the request was used up
	interrupted bool   // something came that an honest, able mirror would not have sent
	refusal     string // why a mirror cannot push, if one said so
}

// ends returns when the request is over. Anyone may claim that it is, so one that went to all
// mirrors gives the honest ones a moment first.
func (o requestOutcome) ends() time.Time {
	switch {
	case !o.sent:
		return o.began.Add(min(o.wait, firstPause))
	case !o.ended && !o.interrupted:
		return o.began.Add(o.wait + min(o.wait/2, time.Second))
	case o.toAll && o.usefulBytes < requestBudget/2:
		return o.began.Add(min(o.wait, firstPause))
	}
	return o.began
}

// A requestPlan decides whom a watch asks for pushes, and when it polls instead: that is,
// proves each next state with the accumulators.
type requestPlan struct {
	every bool // the watch must not lose a change

	mirror        string // the one to ask; its name proves nothing, so all are asked at any trouble
	troubled      bool   // the last request did not go well
	distrustUntil time.Time
	strictUntil   time.Time
	refusedSince  time.Time // when refusals began with nothing useful between them; zero if there are none

	hasBeenPushed bool // a push has been useful since the last whole state
	polling       bool
	pollingReason string
	pollingFor    time.Duration // doubles for as long as pushes cannot be had
	pollUntil     time.Time
}

func (p *requestPlan) asksAll(now time.Time) bool { return p.troubled || now.Before(p.distrustUntil) }

// refusesLoneChanges reports whether the watch takes only proofs that leave no epoch out.
// That costs a proof for every epoch, but no mirror can then put a change out of order.
func (p *requestPlan) refusesLoneChanges(now time.Time) bool { return now.Before(p.strictUntil) }

// distrust notes that a mirror has left a change out.
func (p *requestPlan) distrust(now time.Time) { p.distrustUntil = now.Add(distrustFor) }

// chainBroke notes that no push can mend the chain.
func (p *requestPlan) chainBroke(cause error, now time.Time) {
	if errors.Is(cause, changes.ErrWithheld) {
		p.distrust(now)
		if p.every {
			p.strictUntil = p.distrustUntil
		}
	}
	p.poll(cause.Error(), now)
}

func (p *requestPlan) requestEnded(o requestOutcome, lapsed bool, now time.Time) {
	p.troubled = o.renewedBy == "" || o.interrupted && !o.toAll
	if o.renewedBy != "" {
		p.mirror = o.renewedBy
	}
	// A mirror that trickles old proofs must not keep a lapsed watch from one that is honest.
	switch stalled := o.usefulBytes == 0 || lapsed && o.usefulBytes < requestBudget/2; {
	case !stalled:
		p.refusedSince = time.Time{}
	case o.refusal != "" && p.refusedSince.IsZero():
		p.refusedSince = now
	}
	if reason := p.reasonToPoll(o, now); reason != "" {
		p.poll(reason, now)
	}
}

// reasonToPoll says why the watch should give up on pushes for now, or returns "". Polling
// costs a watch that merges changes nothing but work, so that one gives up early. One that
// must not lose a change first gives every other mirror the time of a whole request.
func (p *requestPlan) reasonToPoll(o requestOutcome, now time.Time) string {
	refused := o.refusal != "" && !p.refusedSince.IsZero()
	wasOnlyTrying := p.pollingFor > 0 && !p.hasBeenPushed
	unanswered := o.sent && o.toAll && !o.ended && o.usefulBytes == 0
	switch {
	case refused && (!p.every || wasOnlyTrying || now.Sub(p.refusedSince) >= o.wait):
		return o.refusal
	case unanswered && !p.every:
		return "no mirror pushed changes"
	}
	return ""
}

func (p *requestPlan) poll(reason string, now time.Time) {
	p.pollingFor = min(max(2*p.pollingFor, time.Second), longestPolling)
	if p.hasBeenPushed {
		p.pollingFor = 0 // one state will do, as pushes could be had until now
	}
	p.polling = true
	p.pollingReason = reason
	p.pollUntil = now.Add(p.pollingFor)
}

// stateRead notes that a mirror has proven the whole state.
func (p *requestPlan) stateRead(mirror string, now time.Time) {
	p.mirror = mirror
	p.troubled = false
	p.refusedSince = time.Time{}
	p.hasBeenPushed = false
	p.polling = now.Before(p.pollUntil)
}
