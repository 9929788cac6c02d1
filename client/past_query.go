package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

// This file holds what a query about the past does differently from one about the present.

func (q *pageQuery) isPast() bool { return !q.reading.Moment().IsZero() }

func (q *pageQuery) statusError(r *events.Reply) error {
	if q.isPast() {
		return q.client.pastStatusError(r)
	}
	return statusError(r, q.isFirstPage)
}

// judgePast applies the rules for the first page of a past state.
func (c *Client) judgePast(basis *events.Basis, e *events.Evidence, seen *events.Basis, mirror string) error {
	if err := c.judgeHead(&e.Head, seen, mirror); err != nil {
		return err
	}
	if err := cmp.Or(c.checkMaySign(basis), c.checkMaySign(&e.Next)); err != nil {
		return sentBy(mirror, err)
	}
	return nil
}

func sentBy(mirror string, err error) error { return fmt.Errorf("%w (from mirror %s)", err, mirror) }

// judgeHead reports why the head of some evidence does not show that its term is the current one.
// Any epoch of that term will do, so long as it is fresh.
func (c *Client) judgeHead(head, seen *events.Basis, mirror string) error {
	if last := c.ended.Load(); last != nil {
		return checkEndedHead(head, last, mirror)
	}
	if err := fork(seen, head); err != nil {
		return err
	}
	rules := basisRules{seen: seen, now: c.config.Now(), maxAge: c.config.MaxAge}
	if head.Term == seen.Term {
		rules.seen = new(events.Basis)
	}
	if err := rules.check(head, mirror); err != nil {
		return fmt.Errorf("%w; only a fresh epoch shows that no takeover has abandoned a past one", err)
	}
	return nil
}

// pastStatusError is like statusError. A mirror of the first release calls any request for
// history invalid.
func (c *Client) pastStatusError(r *events.Reply) error {
	if r.Status != events.Gone && r.Status != events.Invalid {
		return statusError(r, true)
	}
	refusal := &NoHistoryError{reason: fmt.Sprintf("mirror %s says %q", r.Mirror, r.Reason)}
	if offer, err := c.dictionary.OpenBasis(r.Answer); err == nil {
		refusal.Oldest = offer.Issued
		refusal.OldestEpoch = offer.Epoch
	}
	return refusal
}

// betterOffer returns the refusal that offers the older history. a may be nil.
func betterOffer(a, b *NoHistoryError) *NoHistoryError {
	if a == nil || !b.Oldest.IsZero() && (a.Oldest.IsZero() || b.Oldest.Before(a.Oldest)) {
		return b
	}
	return a
}

// pastSubject is like querySubject, but goes first to the mirror that last had history.
func (c *Client) pastSubject(sends int) string {
	if name := c.historyMirror.Load(); name != nil && sends == 0 && c.config.Mirror == "" {
		return querySubject(*name, sends)
	}
	return querySubject(c.config.Mirror, sends)
}

// askUntil sends a request for history, as [Client.ask] sends a query, until take accepts an
// answer. take returns why it does not. The request may differ each time.
func (c *Client) askUntil(ctx context.Context, request func() *past.Request, take func(*events.Reply) error) error {
	q := &pageQuery{client: c, timeouts: c.defaultTimeouts()}
	// A mirror may work on one reply for as long as firstPause.
	q.schedule = sendSchedule{broadcastAfter: 2 * q.timeouts.broadcastAfter, longestPause: c.config.Timeout / 4}
	box := c.router.open()
	defer box.close()
	for q.hasTime(ctx) {
		nextSend := q.schedule.next(false)
		if !time.Now().Before(nextSend) {
			subject := c.dictionary.Subject(c.pastSubject(q.schedule.sends))
			q.schedule.sent(time.Now())
			if err := box.send(subject, request().Encode()); err != nil {
				return err
			}
			continue
		}
		message, ok := box.receive(ctx, earlier(nextSend, q.timeouts.deadline))
		if !ok {
			continue
		}
		err := c.takePastReply(message, take)
		if err == nil {
			return nil
		}
		q.refuse(err)
	}
	return q.failure(ctx)
}

func (c *Client) takePastReply(message []byte, take func(*events.Reply) error) error {
	r, err := events.ParseReply(message)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrForged, err)
	}
	if err := c.pastStatusError(r); err != nil {
		return err
	}
	if err := take(r); err != nil {
		return err
	}
	c.historyMirror.Store(&r.Mirror)
	return nil
}

// A replayer gets the change proofs that a [past.Replay] needs.
type replayer struct {
	*past.Replay
	client *Client
	mirror string // the one that sent the latest proofs
	// distrusts says that a mirror has sent proofs that led nowhere.
	distrusts bool
}

func (c *Client) newReplayer(replay *past.Replay, mirror string) *replayer {
	replay.CheckBasis = c.checkMaySign
	return &replayer{Replay: replay, client: c, mirror: mirror}
}

// next returns what one more reply proves, which is nothing if a span needs several replies.
func (r *replayer) next(ctx context.Context, until events.Moment) (progress past.Progress, err error) {
	request := func() *past.Request { return r.Request(until) }
	err = r.client.askUntil(ctx, request, func(reply *events.Reply) error {
		r.mirror = reply.Mirror
		return r.take(ctx, reply, until, &progress)
	})
	return progress, err
}

var errLeadsNowhere = errors.New("its change proofs do not go on from those so far")

// take accepts a reply that proves something, even if it goes on to a false proof.
func (r *replayer) take(ctx context.Context, reply *events.Reply, until events.Moment, progress *past.Progress) error {
	before := r.Proven()
	useful, err := r.AddAnswer(reply.Answer, until, progress)
	// An honest mirror stops short of a span's end only when its reply is full.
	isFull := int64(len(reply.Answer)) >= min(r.client.router.link.MaxPayload(ctx), 1<<20)/4
	switch {
	case r.Proven() != before:
		if err != nil || !isFull {
			r.DropPending()
		}
		return nil
	case err == nil && !useful:
		return fmt.Errorf("%w: mirror %s answered, but %w", ErrUnreachable, reply.Mirror, errLeadsNowhere)
	case err == nil && (isFull || !r.distrusts):
		r.distrusts = !isFull
		return nil
	case err == nil:
		err = errLeadsNowhere
	}
	r.DropPending()
	r.distrusts = true
	if errors.Is(err, ErrExpired) || errors.Is(err, ErrForged) {
		return sentBy(reply.Mirror, err)
	}
	return forgedBy(reply.Mirror, err)
}
