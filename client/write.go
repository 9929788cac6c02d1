package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// Errors of writes.
var (
	// ErrConflict says that a write's condition did not hold. Nothing was written.
	ErrConflict = errors.New("conflict")
	// ErrRefused says that the publisher refused a write. Nothing was written.
	ErrRefused = errors.New("write refused")
	// ErrOutcomeUnknown says that no signed verdict on a write arrived. The write may
	// yet be applied, whole and at most once. It is never applied after a write that
	// this client starts later, unless the client makes several writes at a time.
	ErrOutcomeUnknown = errors.New("the outcome of the write is unknown")
)

type (
	// A Write lands in one epoch, whole or not at all.
	Write = events.Write
	// A Change puts or deletes one key.
	Change = events.Change
	// A Condition requires a key to be absent, or to hold a value.
	Condition = events.Condition
)

// A Commit says that a write is stored.
type Commit struct {
	Epoch uint64 `json:"epoch"`
	// The keys that it added, changed, found as they were, and removed.
	Added     int `json:"added"`
	Changed   int `json:"changed"`
	Unchanged int `json:"unchanged"`
	Removed   int `json:"removed"`
	// Writers is the list of writers, if the publisher's own key signed the write.
	Writers []events.Writer `json:"-"`
}

// Put sets one key.
func (c *Client) Put(ctx context.Context, key string, value []byte) (Commit, error) {
	return c.Write(ctx, Write{Changes: []Change{{Key: key, Value: value}}})
}

// Delete removes keys, of which some may be absent.
func (c *Client) Delete(ctx context.Context, keys ...string) (Commit, error) {
	var w Write
	for _, key := range keys {
		w.Changes = append(w.Changes, Change{Key: key, Delete: true})
	}
	return c.Write(ctx, w)
}

// A sender numbers a series of writes. The publisher decides a sender's writes in order.
type sender struct {
	id       [16]byte
	sequence uint64
}

// takeSender returns a sender that has no write under way. It prefers the one used
// last. Writes made one after another then share a sender, so the publisher keeps
// them in order even if the outcome of one is unknown.
func (c *Client) takeSender() (s *sender, giveBack func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := len(c.senders) - 1; last >= 0 {
		s = c.senders[last]
		c.senders = c.senders[:last]
	} else {
		s = new(sender)
		rand.Read(s.id[:])
	}
	return s, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.senders = append(c.senders, s)
	}
}

const (
	// longestDeadline bounds how long after its signing the publisher may accept a write.
	longestDeadline = 10 * time.Minute
	// longestWrite bounds a whole call of Write. Signs of progress cannot be relied on
	// to stop, because anyone can replay the publisher's "pending".
	longestWrite = time.Hour
)

// Write returns once w is stored, after which this client reads no earlier epoch.
// It waits for as long as a busy publisher says that it should.
func (c *Client) Write(ctx context.Context, w Write) (Commit, error) {
	body, err := c.encodeWrite(ctx, w)
	if err != nil {
		return Commit{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, longestWrite)
	defer cancel()
	s, giveBack := c.takeSender()
	defer giveBack()
	header := c.newWriteHeader(s, body)
	for {
		c.numberWrite(s, &header)
		ack, signer, err := c.deliverToCurrent(ctx, header, body)
		if err != nil && errors.Is(ctx.Err(), context.Canceled) {
			return Commit{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, ctx.Err())
		}
		if err != nil {
			return Commit{}, errors.Join(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err), ctx.Err())
		}
		if !expiredInTransit(ack, header.Deadline, c.config.Now()) {
			return signer.commitFromAck(ack)
		}
	}
}

// encodeWrite returns the body of a write, or why the write cannot be begun.
func (c *Client) encodeWrite(ctx context.Context, w Write) ([]byte, error) {
	if c.writer == nil {
		return nil, errors.New("writing needs a writer's key")
	}
	body, err := w.Encode()
	if err != nil {
		return nil, invalid(err)
	}
	if c.root != nil {
		_, err = c.root.current(ctx) // Under an expired delegation, no acknowledgement could be believed.
	}
	return body, cmp.Or(ctx.Err(), err)
}

// newWriteHeader returns a header that lacks what numberWrite fills in, and the body's hash.
func (c *Client) newWriteHeader(s *sender, body []byte) events.WriteHeader {
	return events.WriteHeader{Sender: events.Sender{Writer: c.writer.Public(), ID: s.id}, Size: len(body)}
}

// numberWrite makes a write its sender's next, and dates it.
func (c *Client) numberWrite(s *sender, header *events.WriteHeader) {
	s.sequence++
	header.Sequence = s.sequence
	header.Created = c.config.Now()
	header.Deadline = header.Created.Add(min(c.config.WriteTimeout+events.ClockSkew, longestDeadline))
}

// expiredInTransit reports whether a write expired because it was held up, and not
// because this machine's clock is behind the publisher's. Such a write is certain
// never to be applied, so it is safe to sign again with a new deadline.
func expiredInTransit(ack *events.Ack, deadline, now time.Time) bool {
	return ack.Status == events.Expired && !now.Add(events.ClockSkew).Before(deadline)
}

// commitFromAck turns a final acknowledgement into the result of a write. It remembers
// the acknowledgement's basis, so that this client reads no earlier epoch.
func (c *Client) commitFromAck(ack *events.Ack) (Commit, error) {
	basis, err := c.dictionary.OpenBasis(ack.Basis)
	if err == nil {
		err = c.latest.remember(&basis)
	}
	switch {
	case err != nil:
		return Commit{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	case ack.Status == events.Stored:
		return Commit{Epoch: ack.Epoch, Added: ack.Added, Changed: ack.Changed, Unchanged: ack.Unchanged, Removed: ack.Removed, Writers: ack.Writers}, nil
	}
	return Commit{}, errorFromAck(ack)
}

// errorFromAck returns the error for a final acknowledgement of a write that was not stored.
func errorFromAck(ack *events.Ack) error {
	kind := ErrRefused
	switch ack.Status {
	case events.Conflict:
		kind = ErrConflict
	case events.Malformed:
		kind = ErrInvalid
		// This client encodes no malformed body, so the publisher does not know its format.
		if ack.Reason == "the write's body is malformed" {
			return fmt.Errorf("%w: the publisher cannot read this write, so nothing was written; upgrade the publisher to use times to live or prefixes", kind)
		}
	}
	return fmt.Errorf("%w: %s", kind, ack.Reason)
}
