package eventlog

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// A message is one of the stream's, signed or not.
type message struct {
	Sequence uint64
	Subject  string
	Header   nats.Header
	Data     []byte
}

// A messageReader reads the stream's messages in order.
type messageReader interface {
	// next returns the next message, or nil after a short wait in vain.
	next(ctx context.Context) (*message, error)
	// caughtUp reports whether no message is known to be waiting.
	caughtUp() bool
	close()
}

// idleWait is how long a [messageReader] waits for a message before it returns nil.
const idleWait = 100 * time.Millisecond

// lastMessage, as a start, reads from the last message on the subject.
const lastMessage = 0

// open starts reading one of the log's subjects, or all if subject is empty.
func (s *Stream) open(ctx context.Context, handle jetstream.Stream, subject string, start uint64) (messageReader, error) {
	filter := ""
	if subject != "" {
		filter = s.dictionary.Subject(subject)
	}
	began := time.Now()
	for {
		consumer, err := s.openConsumer(ctx, handle.CachedInfo(), filter, start)
		if err == nil {
			return consumer, nil
		}
		var refusal *jetstream.APIError
		isRefused := errors.As(err, &refusal)
		// Readers can use up the stream's consumers. That must not stop a publisher.
		if isRefused && s.appender != nil {
			return s.openGetReader(filter, start), nil
		}
		// A resync takes several consumers in turn, and the last free place may still be
		// held by the one that this reader has just closed.
		isAtLimit := isRefused && refusal.ErrorCode == codeTooManyConsumers
		if !isAtLimit || time.Since(began) > requestTimeout || !bus.Sleep(ctx, retryPause) {
			return nil, fmt.Errorf("reading the stream %s: %w", s.dictionary.Stream(), err)
		}
	}
}

// resumeLimit is how long after its last message an interrupted scan is given up.
const resumeLimit = 2 * time.Minute

// A scanner reads one subject up to where the stream ended when handle was looked up.
type scanner struct {
	stream  *Stream
	handle  jetstream.Stream
	subject string

	start    uint64    // of the messages that are yet to be read
	lastRead time.Time // zero until a message has been read
	visit    func(*events.Part) error
}

// scan visits the signed messages on a subject, from start to where the stream
// ended when handle was looked up. Once it has read something, it outlasts a broken
// consumer or connection, and resumes where it stopped.
func (s *Stream) scan(ctx context.Context, handle jetstream.Stream, subject string, start uint64, visit func(*events.Part) error) error {
	sc := &scanner{stream: s, handle: handle, subject: subject, start: start, visit: visit}
	for {
		interruption, err := sc.read(ctx)
		if interruption == nil {
			return err
		}
		if !sc.awaitSameStream(ctx) {
			return interruption
		}
	}
}

// read goes on with one reader. It returns the reader's error as the interruption,
// and the visitor's as err.
func (sc *scanner) read(ctx context.Context) (interruption, err error) {
	reader, interruption := sc.stream.open(ctx, sc.handle, sc.subject, sc.start)
	if interruption != nil {
		return interruption, nil
	}
	defer reader.close()
	for !reader.caughtUp() && sc.start <= sc.handle.CachedInfo().State.LastSeq {
		found, interruption := reader.next(ctx)
		if interruption != nil {
			return interruption, nil
		}
		if found == nil {
			continue
		}
		if part := sc.stream.openPart(found.Data); part != nil {
			if err := sc.visit(part); err != nil {
				return nil, err
			}
		}
		sc.start = found.Sequence + 1
		sc.lastRead = time.Now()
	}
	return nil, nil
}

// awaitSameStream reports whether the scan can resume. It cannot if the stream was
// made again or rolled back, since its sequences then mean other messages.
func (sc *scanner) awaitSameStream(ctx context.Context) bool {
	before := sc.handle.CachedInfo()
	end := streamPosition{created: before.Created, sequence: before.State.LastSeq}
	for time.Since(sc.lastRead) < resumeLimit && bus.Sleep(ctx, retryPause) {
		handle, err := sc.stream.lookup(ctx)
		if err == nil {
			return !end.isLost(handle.CachedInfo().Created, handle.CachedInfo().State.LastSeq)
		}
		if errors.Is(err, ErrNoLog) {
			break
		}
	}
	return false
}

// scanSnapshots visits the whole snapshots from start on that are later than after,
// each with its hint of where it begins.
func (s *Stream) scanSnapshots(ctx context.Context, handle jetstream.Stream, start uint64, after events.Stamp, visit func(r *events.Record, from uint64)) error {
	parts := assembler{dictionary: s.dictionary}
	return s.scan(ctx, handle, events.SubjectSnapshot, start, func(p *events.Part) error {
		if !p.Snapshot || !after.Before(p.Stamp) {
			return nil
		}
		if snapshot := parts.add(p); snapshot != nil {
			visit(snapshot, max(p.From, 1))
		}
		return nil
	})
}
