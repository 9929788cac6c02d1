package eventlog

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// A Stream is a dictionary's log on a broker. Reading it needs only the
// permissions STREAM.INFO, CONSUMER.CREATE and CONSUMER.MSG.NEXT.
type Stream struct {
	link       *bus.Link
	dictionary *events.Dictionary
	skipped    atomic.Uint64
}

// NewStream returns the dictionary's log on the broker behind link.
func NewStream(link *bus.Link, d *events.Dictionary) *Stream {
	return &Stream{link: link, dictionary: d}
}

// Skipped returns how many messages were read that the publisher had not signed.
func (s *Stream) Skipped() uint64 { return s.skipped.Load() }

// ErrNoLog reports a broker without the dictionary's stream, or with nothing in
// it from which to start.
var ErrNoLog = errors.New("the broker has no log of this dictionary")

// requestTimeout bounds each request to JetStream.
const requestTimeout = 2500 * time.Millisecond

func (s *Stream) api() (jetstream.JetStream, error) {
	conn := s.link.Conn()
	if !conn.IsConnected() {
		return nil, fmt.Errorf("not connected to the broker: %w", nats.ErrDisconnected)
	}
	return jetstream.New(conn)
}

// lookup returns a handle whose CachedInfo is current.
func (s *Stream) lookup(ctx context.Context) (jetstream.Stream, error) {
	js, err := s.api()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	handle, err := js.Stream(ctx, s.dictionary.Stream())
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		return nil, fmt.Errorf("%w: the stream %s does not exist", ErrNoLog, s.dictionary.Stream())
	case err != nil:
		return nil, fmt.Errorf("JetStream does not give the stream %s: %w", s.dictionary.Stream(), err)
	}
	return handle, nil
}

// A cursor reads the stream in order. It supervises a plain consumer, as the
// library's ordered one resumes at its old place in a stream that was made anew.
type cursor struct {
	stream    *Stream
	consumer  jetstream.Consumer
	batch     jetstream.MessageBatch
	cancel    context.CancelFunc
	starved   bool   // the batch has brought nothing yet
	delivered uint64 // messages so far
	pending   uint64 // messages known to be waiting
	sequence  uint64 // of the latest message
}

// lastMessage, as a start, reads from the last message on the subject.
const lastMessage = 0

// open starts reading one of the log's subjects, or all if subject is empty.
func (s *Stream) open(ctx context.Context, handle jetstream.Stream, subject string, start uint64) (*cursor, error) {
	config := jetstream.ConsumerConfig{
		AckPolicy: jetstream.AckNonePolicy, DeliverPolicy: jetstream.DeliverLastPolicy,
		InactiveThreshold: 20 * time.Second, MemoryStorage: true, Replicas: 1,
	}
	if subject != "" {
		config.FilterSubject = s.dictionary.Subject(subject)
	}
	if start != lastMessage {
		config.DeliverPolicy, config.OptStartSeq = jetstream.DeliverByStartSequencePolicy, start
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	consumer, err := handle.CreateOrUpdateConsumer(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("reading the stream %s: %w", s.dictionary.Stream(), err)
	}
	return &cursor{stream: s, consumer: consumer, pending: consumer.CachedInfo().NumPending, cancel: func() {}}, nil
}

func (c *cursor) close() { c.cancel() }

var errLostPlace = errors.New("messages were lost on their way from the broker")

// next returns the next message that the publisher signed. It returns nil after
// junk, and after a short wait in vain.
func (c *cursor) next(ctx context.Context) (*events.Part, error) {
	const batchSize, batchTime, heartbeat, patience = 64, 3 * time.Second, 750 * time.Millisecond, 100 * time.Millisecond
	if c.batch == nil {
		var fetch context.Context
		c.cancel()
		fetch, c.cancel = context.WithTimeout(ctx, batchTime)
		batch, err := c.consumer.Fetch(batchSize, jetstream.FetchContext(fetch), jetstream.FetchHeartbeat(heartbeat))
		if err != nil {
			return nil, err
		}
		c.batch, c.starved = batch, true
	}
	select {
	case <-time.After(patience):
		return nil, ctx.Err()
	case msg, ok := <-c.batch.Messages():
		if ok {
			return c.take(msg)
		}
	}
	err := c.batch.Error()
	c.batch = nil
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil && !errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("reading the stream: %w", err)
	case c.starved && c.pending > 0:
		return nil, errLostPlace
	}
	return nil, nil
}

func (c *cursor) take(msg jetstream.Msg) (*events.Part, error) {
	meta, err := msg.Metadata()
	if c.delivered++; err != nil || meta.Sequence.Consumer != c.delivered {
		return nil, errLostPlace
	}
	c.starved, c.pending, c.sequence = false, meta.NumPending, meta.Sequence.Stream
	return c.stream.openPart(msg.Data()), nil
}

// openPart returns nil for a message that the publisher did not sign, and counts it.
func (s *Stream) openPart(data []byte) *events.Part {
	part, err := s.dictionary.OpenPart(data)
	if err != nil {
		s.skipped.Add(1)
		return nil
	}
	return part
}

// scanSnapshots visits the whole snapshots from start on that are later than after,
// each with its hint of where it begins.
func (s *Stream) scanSnapshots(ctx context.Context, handle jetstream.Stream, start uint64, after events.Stamp, visit func(r *events.Record, from uint64)) error {
	parts := assembler{dictionary: s.dictionary}
	return s.scan(ctx, handle, events.SubjectSnapshot, start, func(p *events.Part) error {
		if p.Snapshot && after.Before(p.Stamp) {
			if r := parts.add(p); r != nil {
				visit(r, max(p.From, 1))
			}
		}
		return nil
	})
}

// scan visits the signed messages on a subject, from start to where the stream
// ended when handle was looked up.
func (s *Stream) scan(ctx context.Context, handle jetstream.Stream, subject string, start uint64, visit func(*events.Part) error) error {
	c, err := s.open(ctx, handle, subject, start)
	if err != nil {
		return err
	}
	defer c.close()
	for c.pending > 0 && c.sequence < handle.CachedInfo().State.LastSeq {
		part, err := c.next(ctx)
		if err == nil && part != nil {
			err = visit(part)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Head returns the latest basis among the last messages of the log.
func (s *Stream) Head(ctx context.Context) (head events.Basis, err error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return head, err
	}
	for back, last := uint64(64), handle.CachedInfo().State.LastSeq; ; back *= 16 {
		err := s.scan(ctx, handle, events.SubjectEpoch, last-min(back, last)+1, func(p *events.Part) error {
			if basis, err := s.dictionary.OpenBasis(p.Seal); err == nil && !basis.Claim() && head.Before(basis.Stamp) {
				head = basis
			}
			return nil
		})
		if err != nil || head.Term != 0 {
			return head, err
		}
		if back >= last {
			return head, fmt.Errorf("%w: the stream %s holds no signed epoch", ErrNoLog, s.dictionary.Stream())
		}
	}
}
