package client

import (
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
	// ErrOutcomeUnknown says that no signed verdict on a write arrived. It may yet
	// be applied, whole and at most once, and never after this client's next write
	// unless the two overlapped.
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

// A sender numbers a series of writes, of which one is under way at a time.
type sender struct {
	id       [16]byte
	sequence uint64
}

// takeSender prefers the one used last, so that writes made one after another
// share a sender, and thus keep their order whatever became of each.
func (c *Client) takeSender() (s *sender, giveBack func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last := len(c.senders) - 1; last >= 0 {
		s, c.senders = c.senders[last], c.senders[:last]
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

// Bounds on a write: how long each signing of it may be taken in, and how long it
// may go on at all, since anyone can replay the publisher's "pending".
const (
	longestDeadline = 10 * time.Minute
	longestWrite    = time.Hour
)

// Write returns once w is stored, after which this client reads no earlier epoch.
// It waits for as long as a busy publisher says that it should.
func (c *Client) Write(ctx context.Context, w Write) (Commit, error) {
	if c.writer == nil {
		return Commit{}, errors.New("writing needs a writer's key")
	}
	body, err := w.Encode()
	if err != nil {
		return Commit{}, invalid(err)
	}
	if err := ctx.Err(); err != nil {
		return Commit{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, longestWrite)
	defer cancel()
	s, giveBack := c.takeSender()
	defer giveBack()
	header := events.WriteHeader{Sender: events.Sender{Writer: c.writer.Public(), ID: s.id}, Size: len(body), BodyHash: c.dictionary.BodyHash(body)}
	for {
		s.sequence++
		header.Sequence, header.Created = s.sequence, c.config.Now()
		header.Deadline = header.Created.Add(min(c.config.WriteTimeout+events.ClockSkew, longestDeadline))
		ack, err := c.deliver(ctx, header, body)
		if err != nil && errors.Is(ctx.Err(), context.Canceled) {
			return Commit{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, ctx.Err())
		}
		if err != nil {
			return Commit{}, errors.Join(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err), ctx.Err())
		}
		// A write that expired while held up is certain not to be applied, so it is safe to sign anew.
		if ack.Status != events.Expired || c.config.Now().Add(events.ClockSkew).Before(header.Deadline) {
			return c.commitFromAck(ack)
		}
	}
}

// deliver sends a write, a part at a time, until the publisher has a verdict.
func (c *Client) deliver(ctx context.Context, header events.WriteHeader, body []byte) (*events.Ack, error) {
	box, hash := c.router.open(), c.dictionary.WriteHash(&header)
	defer box.close()
	part := events.WritePart{WriteHeader: header}
	var stalled string
	giveUp, pause := time.Now().Add(c.config.WriteTimeout), 250*time.Millisecond
	for ctx.Err() == nil && time.Now().Before(giveUp) {
		size := events.ChunkSize(c.router.link.Conn().MaxPayload())
		part.Chunk = body[part.Offset:min(part.Offset+size, len(body))]
		if err := box.send(c.dictionary.Subject(events.SubjectWrite), c.dictionary.SealWritePart(&part, c.writer)); err != nil {
			return nil, err
		}
		for sent, until := part.Offset, earlier(time.Now().Add(pause), giveUp); part.Offset == sent; {
			message, ok := box.receive(ctx, until)
			if !ok {
				pause = min(2*pause, time.Second)
				break
			}
			ack, err := c.dictionary.OpenAck(message)
			switch {
			case err != nil || ack.Write != hash:
			case ack.Status == events.Stalled:
				stalled = ack.Reason
			case ack.Status == events.Unknown:
				return nil, errors.New(ack.Reason)
			case ack.Status <= events.Expired:
				return ack, nil
			default:
				if giveUp, stalled = time.Now().Add(c.config.WriteTimeout), ""; ack.Status == events.Continue {
					part.Offset = min(ack.Offset, len(body))
				}
			}
		}
	}
	if stalled != "" {
		return nil, errors.New(stalled)
	}
	return nil, c.router.noReplyError("no publisher")
}

func (c *Client) commitFromAck(ack *events.Ack) (Commit, error) {
	basis, err := c.dictionary.OpenBasis(ack.Basis)
	if err == nil {
		err = c.latest.remember(&basis)
	}
	switch {
	case err != nil:
		return Commit{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	case ack.Status == events.Stored:
		return Commit{ack.Epoch, ack.Added, ack.Changed, ack.Unchanged, ack.Removed, ack.Writers}, nil
	case ack.Status == events.Conflict:
		return Commit{}, fmt.Errorf("%w: %s", ErrConflict, ack.Reason)
	case ack.Status == events.Malformed:
		return Commit{}, fmt.Errorf("%w: %s", ErrInvalid, ack.Reason)
	}
	return Commit{}, fmt.Errorf("%w: %s", ErrRefused, ack.Reason)
}
