package client

import (
	"context"
	"errors"
	"time"

	"github.com/vouch/vouch/events"
)

// A delivery is the progress of one signed write. Its methods decide what to do next.
// They do no I/O, and read no clock.
type delivery struct {
	size    int           // of the body
	timeout time.Duration // allowed without a sign of progress

	offset   int           // of the part to send
	pause    time.Duration // before that part is sent again
	giveUpAt time.Time
	stalled  string // why the publisher cannot store epochs, if that was its last word
}

func newDelivery(size int, timeout time.Duration, now time.Time) *delivery {
	return &delivery{size: size, timeout: timeout, pause: firstPause, giveUpAt: now.Add(timeout)}
}

// A deliveryAction is what a writer does after an acknowledgement.
type deliveryAction int

const (
	keepWaiting   deliveryAction = iota
	sendPart                     // the publisher wants another part
	finish                       // the acknowledgement is final
	reportUnknown                // the publisher cannot tell what became of the write
)

// acknowledged takes in a genuine acknowledgement of this write.
func (d *delivery) acknowledged(ack *events.Ack, now time.Time) deliveryAction {
	switch {
	case ack.Status.Final():
		return finish
	case ack.Status == events.Unknown:
		return reportUnknown
	case ack.Status == events.Stalled:
		// A stalled publisher makes no progress, so the time-out keeps running.
		d.stalled = ack.Reason
		return keepWaiting
	}
	d.stalled = ""
	d.giveUpAt = now.Add(d.timeout)
	if wanted := min(ack.Offset, d.size); ack.Status == events.Continue && wanted != d.offset {
		d.offset = wanted
		return sendPart
	}
	return keepWaiting
}

// backOff lengthens the pause, after one in which the write did not move on.
func (d *delivery) backOff() { d.pause = min(2*d.pause, lastPause) }

// deliver sends a write, one part at a time, and returns its final acknowledgement.
func (c *Client) deliver(ctx context.Context, header events.WriteHeader, body []byte) (*events.Ack, error) {
	box := c.router.open()
	defer box.close()
	header.BodyHash = c.dictionary.BodyHash(body)
	hash := c.dictionary.WriteHash(&header)
	d := newDelivery(len(body), c.config.WriteTimeout, time.Now())
	for ctx.Err() == nil && time.Now().Before(d.giveUpAt) {
		limit := c.router.link.MaxPayload(ctx)
		end := min(d.offset+events.ChunkSize(limit), len(body))
		part := events.WritePart{WriteHeader: header, Offset: d.offset, Chunk: body[d.offset:end]}
		err := box.send(c.dictionary.Subject(events.SubjectWrite), c.dictionary.SealWritePart(&part, c.writer))
		if err != nil && c.router.link.MaxPayload(ctx) < limit {
			continue // The limit has just been lowered, so the part is cut again.
		}
		if err != nil {
			return nil, err
		}
		if final, err := c.awaitAck(ctx, box, hash, d); final != nil || err != nil {
			return final, err
		}
	}
	if d.stalled != "" {
		return nil, errors.New(d.stalled)
	}
	return nil, c.router.noReplyError("no publisher")
}

// awaitAck reads acknowledgements until one is final. It returns nil if it is time to
// send a part before then.
func (c *Client) awaitAck(ctx context.Context, box *mailbox, hash [32]byte, d *delivery) (*events.Ack, error) {
	resendAt := earlier(time.Now().Add(d.pause), d.giveUpAt)
	for {
		message, ok := box.receive(ctx, resendAt)
		if !ok {
			d.backOff()
			return nil, nil
		}
		ack, err := c.dictionary.OpenAck(message)
		if err != nil || ack.Write != hash {
			continue // anyone may have sent it, so it says nothing about this write
		}
		switch d.acknowledged(ack, time.Now()) {
		case finish:
			return ack, nil
		case reportUnknown:
			return nil, errors.New(ack.Reason)
		case sendPart:
			return nil, nil
		case keepWaiting:
		}
	}
}
