package live

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/internal/bus"
)

// A Source is a WebSocket or a NATS subject. It serves one call of [Source.Feed] at a time.
type Source struct {
	name    string
	secrets secrets
	connect func(context.Context, reporter) (connection, error)

	messages, dropped, reconnects atomic.Int64
}

// A connection delivers a source's messages until it is lost. Its errors, and those of
// making it, hold no secret.
type connection interface {
	// receive waits for a whole message, or until the context that was given to connect
	// ends. After an error the connection is of no further use.
	receive() ([]byte, error)
	close()
}

// A reporter takes what a connection has to tell the user.
type reporter interface {
	notef(format string, v ...any)
	drop(messages int, reason error)
	reconnected()
}

// A refusal is a failure to connect that is unlikely to pass, such as a wrong token.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// Counts says what has become of a source's messages.
type Counts struct {
	// Messages is how many were passed on to be read as rows.
	Messages int64
	// Dropped is how many were too large, malformed or unreadable, or were lost
	// because they came faster than the feed could publish them.
	Dropped int64
	// Reconnects is how often a lost connection was made again.
	Reconnects int64
}

// String returns the counts that a user should keep an eye on.
func (c Counts) String() string {
	return fmt.Sprintf("messages dropped: %d, reconnections: %d", c.Dropped, c.Reconnects)
}

// Counts may be called at any time.
func (s *Source) Counts() Counts {
	return Counts{Messages: s.messages.Load(), Dropped: s.dropped.Load(), Reconnects: s.reconnects.Load()}
}

// Feed is like [ingest.Feed] for the source's messages, and sets c.Name itself. It
// tells c.Note of lost connections and dropped messages.
//
// It runs until ctx ends, a row is refused or c.Publish fails. It also fails if the
// source refuses it, as for a wrong token, before it has ever been connected.
func (s *Source) Feed(ctx context.Context, c ingest.FeedConfig) (published int, err error) {
	r := &receiver{
		source:       s,
		note:         c.Note,
		anyEncoding:  c.Encoding != "",
		expectsTable: c.NoHeader || c.Separator != "",
		dropNotes:    rate.Sometimes{First: 3, Interval: 10 * time.Second},
	}
	ctx, cancel := context.WithCancel(ctx)
	defer r.close()
	defer cancel()
	c.Name = s.name
	c.Note = func(note string) { r.tell(s.hideInMessage(note)) }
	published, err = ingest.FeedMessages(ctx, r.next, c)

	// A refusal may quote a message, in which the server may have repeated a token.
	var refused *ingest.Error
	if errors.As(err, &refused) {
		refused.Cause = s.hideInMessage(refused.Cause)
		refused.Hint = s.hideInMessage(refused.Hint)
	}
	return published, err
}

// A receiver reads a source during one call of Feed, and connects as often as it must.
type receiver struct {
	source       *Source
	anyEncoding  bool // the user named an encoding, so messages need not be UTF-8
	expectsTable bool // the user gave options that only a table has
	dropNotes    rate.Sometimes

	noteMu sync.Mutex
	note   func(string)

	// mu is held throughout next, which may still be running when FeedMessages returns.
	mu           sync.Mutex
	conn         connection
	connectedAt  time.Time
	wasConnected bool
	backoff      backoff
}

// next waits for a message that can be read as rows.
func (r *receiver) next(ctx context.Context) ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for ctx.Err() == nil {
		if r.conn == nil {
			if err := r.connect(ctx); err != nil {
				return nil, err
			}
			continue
		}
		raw, err := r.conn.receive()
		if err != nil {
			r.disconnect()
			r.backoff.connectionLasted(time.Since(r.connectedAt))
			r.pause(ctx, "the connection is lost", err)
			continue
		}
		message, err := r.decode(raw)
		if err != nil {
			r.drop(1, err)
			continue
		}
		if len(message) > 0 {
			r.source.messages.Add(1)
			return message, nil
		}
	}
	return nil, ctx.Err()
}

// connect makes one attempt, and returns an error only if there should be no other.
func (r *receiver) connect(ctx context.Context) error {
	conn, err := r.source.connect(ctx, r)
	if errors.As(err, new(refusal)) && !r.wasConnected {
		return err
	}
	if err != nil {
		r.pause(ctx, "cannot connect", err)
		return nil
	}
	if r.wasConnected {
		r.reconnected()
	} else {
		r.notef("connected")
	}
	r.conn = conn
	r.connectedAt = time.Now()
	r.wasConnected = true
	return nil
}

// pause reports a failure, and waits until it is time for the next attempt.
func (r *receiver) pause(ctx context.Context, what string, cause error) {
	if ctx.Err() != nil {
		return
	}
	delay := r.backoff.next()
	r.notef("%s (%v); trying again in %v", what, cause, delay.Round(time.Millisecond))
	bus.Sleep(ctx, delay)
}

func (r *receiver) disconnect() {
	if r.conn != nil {
		r.conn.close()
		r.conn = nil
	}
}

// close waits for next to return, so its context must have ended.
func (r *receiver) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.disconnect()
}

func (r *receiver) drop(messages int, reason error) {
	total := r.source.dropped.Add(int64(messages))
	r.dropNotes.Do(func() { r.notef("%v; messages dropped so far: %d", reason, total) })
}

func (r *receiver) reconnected() {
	r.source.reconnects.Add(1)
	r.notef("connected again; any messages sent in between are lost")
}

func (r *receiver) notef(format string, v ...any) {
	r.tell(r.source.name + ": " + fmt.Sprintf(format, v...))
}

func (r *receiver) tell(note string) {
	r.noteMu.Lock()
	defer r.noteMu.Unlock()
	if r.note != nil {
		r.note(note)
	}
}
