package client

import (
	"context"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
)

// A write that is under way at a rotation is signed again for the next generation, with the
// same sender and sequence. That generation remembers each sender's last write, so it either
// repeats the old one's verdict or decides the write itself.

// deliverToCurrent is [Client.deliver] to whichever generation is current. It also returns the
// client of the generation that signed the acknowledgement.
func (c *Client) deliverToCurrent(ctx context.Context, header events.WriteHeader, body []byte) (ack *events.Ack, signer *Client, err error) {
	deliver := func(ctx context.Context, g *Client) (*events.Ack, error) {
		signer = g
		return g.deliver(ctx, header, body)
	}
	if c.root == nil {
		ack, err = deliver(ctx, c)
	} else {
		ack, err = follow(ctx, c.root, deliver)
	}
	return ack, signer, err
}

// followRotation makes the newest generation the series' own, and sends it the writes in flight.
func (s *WriteSeries) followRotation() {
	root := s.client.root
	switch {
	case root == nil && s.generation == nil:
		s.generation = &generation{Client: s.client, lifetime: context.Background()}
		return
	case root == nil || s.generation != nil && s.generation.lifetime.Err() == nil:
		return
	}
	next, err := root.generation(root.holder.Root().Newest().Dictionary)
	if err != nil {
		s.fail(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err))
		return
	}
	s.generation = next
	for _, write := range s.window.removeAll() {
		s.hash(write)
		write.state = unsent
		s.window.add(write, time.Now())
	}
}

// hash fills in what depends on the generation's id.
func (s *WriteSeries) hash(write *seriesWrite) {
	write.header.BodyHash = s.generation.dictionary.BodyHash(write.body)
	write.hash = s.generation.dictionary.WriteHash(&write.header)
}
