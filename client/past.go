package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/vouch/vouch/events"
)

// ErrNoHistory says that no mirror that answered holds the history that was asked for.
// Like any refusal, that cannot be verified.
var ErrNoHistory = errors.New("no mirror holds that much history")

// A NoHistoryError matches [ErrNoHistory], and says what is on offer instead.
type NoHistoryError struct {
	// Oldest is when the oldest epoch on offer after the missing ones was issued, and
	// OldestEpoch is its number. Oldest is zero if none is on offer.
	Oldest      time.Time
	OldestEpoch uint64

	reason string
}

func (e *NoHistoryError) Error() string {
	if e.Oldest.IsZero() {
		return fmt.Sprintf("%v: %s", ErrNoHistory, e.reason)
	}
	return fmt.Sprintf("%v: %s; the oldest time on offer after that is %s (epoch %d)", ErrNoHistory, e.reason, events.FormatTime(e.Oldest), e.OldestEpoch)
}

func (e *NoHistoryError) Unwrap() error { return ErrNoHistory }

// A Past reads the dictionary as it was at one moment, from a mirror that keeps history.
//
// Each answer comes with proof that its epoch was the one in force then, and that no takeover
// has abandoned it since. The proof takes the next epoch, so a read of the latest moments waits
// for that. It also takes a fresh epoch, so the publisher must be running.
//
// Results are marked Past. They do not change the latest epoch that the client has seen, and
// Config.MaxValueAge does not apply to them.
type Past struct {
	client *Client
	at     events.Moment
}

// At returns a reader of the dictionary at a moment, such as events.AtTime(t) or events.AtEpoch(n).
func (c *Client) At(moment events.Moment) *Past { return &Past{client: c, at: moment} }

// Get is like [Client.Get].
func (p *Past) Get(ctx context.Context, key string) (Result, error) {
	return soleResult(p.Lookup(ctx, key))
}

// Lookup is like [Client.Lookup].
func (p *Past) Lookup(ctx context.Context, keys ...string) (*Answer, error) {
	return p.lookup(ctx, func(v *events.Verifier) (*events.Reading, error) { return v.ReadKeys(keys) })
}

// LookupRange is like [Client.LookupRange].
func (p *Past) LookupRange(ctx context.Context, r Range) (*Answer, error) {
	return p.lookup(ctx, r.read)
}

// Scan is like [Client.Scan].
func (p *Past) Scan(ctx context.Context, r Range) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		if root := p.client.root; root != nil {
			root.scanPast(ctx, p.at, r, yield)
			return
		}
		reading, err := p.begin(r.read)
		if err != nil {
			yield(Result{}, err)
			return
		}
		p.client.scan(ctx, reading, yield)
	}
}

// A question begins a reading.
type question func(*events.Verifier) (*events.Reading, error)

func (r Range) read(v *events.Verifier) (*events.Reading, error) { return v.ReadRange(r.From, r.To) }

func (p *Past) lookup(ctx context.Context, q question) (*Answer, error) {
	if root := p.client.root; root != nil {
		return root.readPast(ctx, p.at, func(ctx context.Context, e *era) (*Answer, error) { return e.client.At(p.at).lookup(ctx, q) })
	}
	reading, err := p.begin(q)
	if err != nil {
		return nil, err
	}
	return p.client.collect(ctx, reading, nil)
}

func (p *Past) begin(q question) (*events.Reading, error) {
	if p.at.IsZero() {
		return nil, fmt.Errorf("%w: no moment is given", ErrInvalid)
	}
	if p.client.isFuture(p.at) {
		return nil, fmt.Errorf("%w: %s is in the future", ErrInvalid, p.at)
	}
	reading, err := q(p.client.verifier)
	if err != nil {
		return nil, invalid(err)
	}
	reading.SetMoment(p.at)
	return reading, nil
}

func (c *Client) isFuture(m events.Moment) bool {
	t, isTime := m.Time()
	return isTime && t.Sub(c.config.Now()) > events.ClockSkew
}
