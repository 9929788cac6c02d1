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

// A reply is a verified page, with where it came from.
type reply struct {
	*events.Page
	mirror string
	size   int // on the wire
}

// timeouts say what a query waits for, and how long.
type timeouts struct {
	least          events.Stamp  // the earliest epoch of interest
	hold           time.Duration // how long a mirror may wait for that epoch
	broadcastAfter time.Duration // how long one mirror has before all are asked
	deadline       time.Time
}

func (c *Client) defaultTimeouts() timeouts {
	return timeouts{
		hold:           min(time.Second, c.config.Timeout/2),
		broadcastAfter: min(firstPause, c.config.Timeout/4),
		deadline:       time.Now().Add(c.config.Timeout),
	}
}

// A pageQuery is the state of one call of [Client.ask].
type pageQuery struct {
	client      *Client
	reading     *events.Reading
	timeouts    timeouts
	isFirstPage bool
	seen        *events.Basis // the latest basis accepted when the query began
	message     []byte

	schedule sendSchedule
	checks   checkQueue
	errs     replyErrors
}

// ask gets a reading's next page, and advances the reading. It asks one mirror
// first. After a bad reply or none it asks all mirrors, and keeps doing so until a
// reply verifies or the time is up.
func (c *Client) ask(ctx context.Context, reading *events.Reading, t timeouts) (*reply, error) {
	q := c.newPageQuery(reading, t)
	box := c.router.open()
	defer box.close()
	for q.hasTime(ctx) {
		nextSend := q.schedule.next(q.checks.hasPromising())
		if !time.Now().Before(nextSend) {
			if err := q.send(box); err != nil {
				return nil, err
			}
			continue
		}
		if q.checks.isEmpty() {
			box.wait(ctx, earlier(nextSend, t.deadline))
		}
		for _, message := range box.takeAll() {
			q.admit(message)
			if !q.hasTime(ctx) {
				break
			}
		}
		r, err := q.takeTurn()
		if r != nil {
			reading.Advance(r.Page)
			return r, nil
		}
		if errors.As(err, new(*ForkError)) {
			return nil, err
		}
		if err != nil {
			q.refuse(err)
		}
	}
	return nil, q.failure(ctx)
}

func (c *Client) newPageQuery(reading *events.Reading, t timeouts) *pageQuery {
	query := reading.Next()
	q := &pageQuery{
		client:      c,
		reading:     reading,
		timeouts:    t,
		isFirstPage: query.Root == [32]byte{},
		seen:        c.latest.basis.Load(),
		schedule:    sendSchedule{broadcastAfter: t.broadcastAfter, longestPause: c.config.Timeout / 4},
	}
	query.Wait = t.hold
	if q.isFirstPage {
		query.Least = t.least
		if query.Least.Before(q.seen.Stamp) {
			query.Least = q.seen.Stamp
		}
	}
	q.message = query.Encode()
	if q.isPast() {
		q.message = past.PageRequest(c.dictionary, reading.Moment(), query).Encode()
	}
	return q
}

func (q *pageQuery) hasTime(ctx context.Context) bool {
	return ctx.Err() == nil && time.Now().Before(q.timeouts.deadline)
}

func (q *pageQuery) send(box *mailbox) error {
	subject := querySubject(q.client.config.Mirror, q.schedule.sends)
	if q.isPast() {
		subject = q.client.pastSubject(q.schedule.sends)
	}
	q.schedule.sent(time.Now())
	return box.send(q.client.dictionary.Subject(subject), q.message)
}

// querySubject returns the last part of the subject for a query that has been sent
// the given number of times. mirror is empty unless only that one may be asked.
func querySubject(mirror string, sends int) string {
	switch {
	case mirror != "":
		return events.SubjectQuery + "." + mirror
	case sends == 0:
		return events.SubjectQuery
	}
	return events.SubjectQueryAll
}

// admit makes the cheap checks of a message, and queues it if it passes them.
func (q *pageQuery) admit(message []byte) {
	r, err := events.ParseReply(message)
	if err != nil {
		q.refuse(fmt.Errorf("%w: %w", ErrForged, err))
		return
	}
	if err := q.statusError(r); err != nil {
		q.refuse(err)
		return
	}
	check, err := q.reading.BeginCheck(r.Answer)
	if err != nil {
		q.refuse(forgedBy(r.Mirror, err))
		return
	}
	// A reply with an unacceptable basis cannot end the query. Its proof is still
	// checked when nothing else waits, to tell a stale answer from a forged one.
	err = q.judge(check.Basis(), check.Evidence(), r.Mirror)
	stale := err != nil && !errors.As(err, new(*ForkError))
	if stale {
		q.schedule.refused = true
	}
	q.checks.add(&candidate{check: check, mirror: r.Mirror, size: len(message), stale: stale})
}

// takeTurn gives one waiting reply a turn of checking. It returns the reply if that
// has been accepted, an error if it has been refused, and otherwise neither.
func (q *pageQuery) takeTurn() (*reply, error) {
	r, err := q.checks.takeTurn()
	if r == nil || !q.isFirstPage {
		return r, err
	}
	if err := q.judge(r.Basis, r.Evidence, r.mirror); err != nil {
		return nil, err
	}
	if q.isPast() {
		q.client.historyMirror.Store(&r.mirror)
		return r, nil
	}
	if err := q.client.latest.remember(r.Basis); err != nil {
		return nil, err
	}
	return r, nil
}

// judge applies the rules for a first page. Later pages share its root, so they need none.
func (q *pageQuery) judge(basis *events.Basis, evidence *events.Evidence, mirror string) error {
	if !q.isFirstPage {
		return nil
	}
	if q.isPast() {
		return q.client.judgePast(basis, evidence, q.seen, mirror)
	}
	config := &q.client.config
	rules := basisRules{seen: q.seen, least: q.timeouts.least, now: config.Now(), maxAge: config.MaxAge}
	return rules.check(basis, mirror)
}

func (q *pageQuery) refuse(err error) {
	q.errs.add(err)
	q.schedule.refused = true
}

// failure explains why the query ended without a page.
func (q *pageQuery) failure(ctx context.Context) error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	if !q.checks.isEmpty() {
		q.errs.add(fmt.Errorf("%w: the time ran out while a reply was being checked; raise client.Config.Timeout", ErrUnreachable))
	}
	who := "no mirror"
	if name := q.client.config.Mirror; name != "" {
		who += " named " + name
	}
	return errors.Join(cmp.Or(q.client.adviseOnRotation(q.errs.err()), q.client.router.noReplyError(who)), ctx.Err())
}
