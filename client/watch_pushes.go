package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// A pushRequest is one request for pushes, while it lasts.
type pushRequest struct {
	requestOutcome
	box        *mailbox
	everyEpoch bool
	moreIsDue  bool // the last useful push said that another follows
}

func (w *watcher) sendRequest() error {
	config := &w.client.config
	now := time.Now()
	toAll := w.plan.asksAll(now)
	r := &pushRequest{
		requestOutcome: requestOutcome{began: now, wait: requestWait(w.freshFor()), toAll: toAll, sent: w.client.router.isConnected()},
		box:            w.client.router.open(),
		// Spans come too seldom to keep a short maximum age.
		everyEpoch: w.options.Strict || w.plan.refusesLoneChanges(now) || w.freshFor() < validity(w.freshness)/2,
	}
	w.request = r
	request := changes.Request{
		Question:   w.question,
		Proven:     w.chain.Proven().Stamp,
		Last:       w.chain.Last(),
		Resume:     w.chain.Resume(),
		EveryEpoch: r.everyEpoch,
		Wait:       r.wait,
		Budget:     requestBudget,
	}
	subject := events.SubjectQuery + "." + w.plan.mirror
	switch {
	case config.Mirror != "":
		subject = events.SubjectQuery + "." + config.Mirror
	case toAll:
		subject = events.SubjectQueryAll
	}
	if len(request.Keys) > changes.MaxKeys {
		return errTooManyKeys
	}
	err := r.box.send(w.client.dictionary.Subject(subject), request.Encode())
	if errors.Is(err, ErrInvalid) {
		return errTooManyKeys
	}
	return err
}

var errTooManyKeys = errors.New("the watch has more keys than one request for changes can name")

func (w *watcher) closeRequest() {
	if w.request != nil {
		w.request.box.close()
		w.request = nil
	}
}

// takePushes returns when the caller is due something, a lapse included, or when the
// request under way is over.
func (w *watcher) takePushes(ctx context.Context) error {
	if w.request == nil {
		err := w.sendRequest()
		if errors.Is(err, errTooManyKeys) {
			w.plan.poll(err.Error(), time.Now())
		}
		if err != nil {
			return err
		}
	}
	r := w.request
	for ctx.Err() == nil {
		if err := w.takeArrived(ctx); err != nil {
			return err
		}
		now := time.Now()
		until := r.ends()
		if !now.Before(until) {
			w.closeRequest()
			w.plan.requestEnded(r.requestOutcome, w.lapsed, now)
			return nil
		}
		if !w.lapsed {
			until = earlier(until, now.Add(w.untilLapse()))
		}
		until = now.Add(w.values.untilCheck(w.client.config.Now(), until.Sub(now)))
		if w.hasEventsDue() || !now.Before(until) {
			return nil
		}
		r.box.wait(ctx, until)
	}
	return nil
}

func (w *watcher) hasEventsDue() bool {
	if !w.isFresh() || w.isSuperseded() || w.request.moreIsDue && w.outbox.merges {
		return false
	}
	return !w.outbox.isEmpty() || isSyncDue(w.synced, w.freshness)
}

// takeArrived applies the pushes that are in the mailbox. It returns an error if the chain
// cannot go on. A flood of false pushes costs at most the request's own time.
func (w *watcher) takeArrived(ctx context.Context) error {
	r := w.request
	giveUp := time.Now().Add(r.wait)
	for _, message := range r.box.takeAll() {
		if ctx.Err() != nil || time.Now().After(giveUp) {
			r.interrupted = true
			return nil
		}
		err := w.takePush(message)
		switch {
		case err == nil:
			continue
		case endsWatch(err):
			return err
		case errors.Is(err, changes.ErrWithheld), errors.Is(err, changes.ErrAbandoned), errors.Is(err, errOutboxFull):
			if errors.Is(err, changes.ErrAbandoned) {
				w.outbox.mergeUntilTaken()
			}
			w.plan.chainBroke(err, time.Now())
			return err
		case errors.Is(err, changes.ErrMissing):
			w.plan.distrust(time.Now())
		}
		w.trouble = err
		r.interrupted = true
	}
	return nil
}

func (w *watcher) takePush(message []byte) error {
	r := w.request
	if !changes.IsMessage(message) {
		return w.takeReply(message)
	}
	push, err := changes.ParsePush(message)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrForged, err)
	}
	switch push.Kind {
	case changes.PushProof:
		return w.takeProof(push)
	case changes.PushEnd:
		r.ended = true
		if r.renewedBy == "" && w.trouble == nil {
			w.trouble = fmt.Errorf("mirror %s has sent no later proof; the publisher may be down", push.Mirror)
		}
		return nil
	case changes.PushUnable:
		r.refusal = fmt.Sprintf("mirror %s says %q", push.Mirror, push.Body)
	}
	return fmt.Errorf("%w: mirror %s says %q", ErrUnreachable, push.Mirror, push.Body)
}

// takeReply handles the one thing that a mirror of the first release says to a request for
// changes: that it is not a valid query.
func (w *watcher) takeReply(message []byte) error {
	reply, err := events.ParseReply(message)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrForged, err)
	}
	w.request.refusal = fmt.Sprintf("mirror %s does not push changes", reply.Mirror)
	return fmt.Errorf("%w: %s", ErrUnreachable, w.request.refusal)
}

func (w *watcher) takeProof(push *changes.Push) error {
	r := w.request
	if w.chain.Last().Before(push.After) {
		return fmt.Errorf("%w: a push from mirror %s was lost on the way", ErrUnreachable, push.Mirror)
	}
	p, err := changes.OpenProof(w.client.dictionary, push.Body)
	if err != nil {
		return forgedBy(push.Mirror, err)
	}
	if now := w.client.config.Now(); p.Basis.Issued.Sub(now) > events.ClockSkew {
		return fmt.Errorf("%w from mirror %s: %w", ErrExpired, push.Mirror, p.Basis.CheckFresh(now, 0))
	}
	if err := w.client.latest.advance(p.Basis); err != nil {
		return err
	}
	if r.everyEpoch && !w.chain.Connects(&p.Statement) {
		return nil
	}
	step, err := w.chain.Add(p)
	if err != nil {
		return err
	}
	if step.Renewed || step.Partial || len(step.Changes) > 0 {
		r.usefulBytes += len(push.Body)
		r.moreIsDue = push.More
		w.plan.hasBeenPushed = true
	}
	if step.Renewed {
		r.renewedBy = push.Mirror
		w.trouble = nil
		if !w.isSuperseded() {
			w.freshness = p.Basis
		}
	}
	w.queueChanges(step.Changes, p.Basis, push)
	if w.outbox.isFull() && !w.isFresh() {
		return errOutboxFull
	}
	return nil
}

func (w *watcher) queueChanges(list []changes.Change, basis *events.Basis, last *changes.Push) {
	proofBytes := len(last.Body)
	for _, c := range list {
		proofBytes -= len(c.Value)
		if !w.client.dictionary.Params.HashedKeys {
			proofBytes -= len(c.Position)
		}
	}
	for _, c := range list {
		r := datedResult(basis)
		r.Key = w.keyAt(c.Position)
		r.Mirror = last.Mirror
		r.ProofBytes = max(proofBytes, changes.StatementSize) // the changes may have filled several pushes
		if c.After.Present {
			r.Present = true
			r.Value = []byte(c.Value)
			r.Updated = time.UnixMilli(c.After.Updated).UTC()
		}
		w.outbox.add(WatchEvent{Result: r})
	}
}
