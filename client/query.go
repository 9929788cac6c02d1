package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// A reply is a verified page, with where it came from.
type reply struct {
	*events.Page
	mirror string
	size   int // on the wire
}

// A timeouts says what a query waits for, and how long.
type timeouts struct {
	least          events.Stamp  // the earliest epoch of interest
	hold           time.Duration // how long a mirror may wait for it
	broadcastAfter time.Duration // with the first mirror, before asking all
	deadline       time.Time
}

func (c *Client) defaultTimeouts() timeouts {
	return timeouts{hold: min(time.Second, c.config.Timeout/2), broadcastAfter: min(250*time.Millisecond, c.config.Timeout/4), deadline: time.Now().Add(c.config.Timeout)}
}

// ask gets a reading's next page, and advances the reading. It asks one mirror,
// and on a bad reply or none it asks all, again and again, until one is good.
func (c *Client) ask(ctx context.Context, reading *events.Reading, s timeouts) (*reply, error) {
	query, seen := reading.Next(), c.latest.basis.Load()
	first := query.Root == [32]byte{}
	if query.Wait = s.hold; first {
		if query.Least = s.least; query.Least.Before(seen.Stamp) {
			query.Least = seen.Stamp
		}
	}
	one, all := c.dictionary.Subject(events.SubjectQuery), c.dictionary.Subject(events.SubjectQueryAll)
	if c.config.Mirror != "" {
		one += "." + c.config.Mirror
		all = one
	}
	box, data := c.router.open(), query.Encode()
	defer box.close()

	var errs replyErrors
	subject, pause := one, s.broadcastAfter
	for round := 0; ctx.Err() == nil && time.Now().Before(s.deadline); round++ {
		if err := box.send(subject, data); err != nil {
			return nil, err
		}
		for until := earlier(time.Now().Add(pause), s.deadline); ; {
			message, ok := box.receive(ctx, until)
			if !ok {
				break
			}
			r, err := c.check(reading, message)
			if err == nil && first {
				err = c.accept(r, seen, s.least)
			}
			if err == nil {
				reading.Advance(r.Page)
				return r, nil
			}
			if forked := new(ForkError); errors.As(err, &forked) {
				return nil, err
			}
			if errs.add(err); round == 0 {
				break
			}
		}
		subject, pause = all, min(250*time.Millisecond<<min(round, 2), c.config.Timeout/4)
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		return nil, ctx.Err()
	}
	who := "no mirror"
	if c.config.Mirror != "" {
		who += " named " + c.config.Mirror
	}
	return nil, errors.Join(cmp.Or(errs.err(), c.router.noReplyError(who)), ctx.Err())
}

// check verifies a reply, apart from its age.
func (c *Client) check(reading *events.Reading, message []byte) (*reply, error) {
	r, err := events.ParseReply(message)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrForged, err)
	case r.Status == events.Gone && reading.Next().Root != [32]byte{}:
		return nil, fmt.Errorf("%w: mirror %s no longer holds the first page's; try again, or ask for less", ErrMoved, r.Mirror)
	case r.Status != events.Answered:
		return nil, fmt.Errorf("%w: mirror %s says %q", ErrUnreachable, r.Mirror, cmp.Or(r.Reason, r.Status.String()))
	}
	page, err := reading.Check(r.Answer)
	if err != nil {
		return nil, fmt.Errorf("%w from mirror %s: %w", ErrForged, r.Mirror, err)
	}
	return &reply{page, r.Mirror, len(message)}, nil
}

// accept judges a first page's epoch against the clock and what had been seen
// when it was asked for.
func (c *Client) accept(r *reply, seen *events.Basis, least events.Stamp) error {
	if err := fork(seen, r.Basis); err != nil {
		return err
	}
	if r.Basis.Before(seen.Stamp) {
		return fmt.Errorf("%w from mirror %s: it is of epoch %d, and epoch %d has been seen", ErrRolledBack, r.mirror, r.Basis.Epoch, seen.Epoch)
	}
	if err := r.Basis.CheckFresh(c.config.Now(), c.config.MaxAge); err != nil {
		return fmt.Errorf("%w from mirror %s: %w", ErrExpired, r.mirror, err)
	}
	if r.Basis.Before(least) {
		return fmt.Errorf("%w: mirror %s has nothing after epoch %d", ErrUnreachable, r.mirror, r.Basis.Epoch)
	}
	return c.latest.remember(r.Basis)
}

// replyErrors holds the latest bad reply of each kind.
type replyErrors [len(kinds)]error

var kinds = [...]error{ErrExpired, ErrRolledBack, ErrForged, ErrMoved, ErrUnreachable}

func (c *replyErrors) add(err error) {
	for i, kind := range kinds {
		if errors.Is(err, kind) {
			c[i] = err
		}
	}
}

// err mentions mirrors that declined only if no answer came at all.
func (c *replyErrors) err() error {
	last := len(c) - 1
	return cmp.Or(errors.Join(c[:last]...), c[last])
}
