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
	options    JetStreamOptions
	skipped    atomic.Uint64

	// appender is nil unless the stream is a publisher's. A publisher checks that the
	// stream is fit to append to, and has the permission STREAM.MSG.GET.
	appender *Appender

	// These two are explained in notices.go.
	notices      *Notices                     // nil unless Collect has been called
	retiredAfter atomic.Pointer[events.Stamp] // nil until a retirement has been read
}

// NewStream returns the dictionary's log on the broker behind link.
func NewStream(link *bus.Link, d *events.Dictionary) *Stream {
	return NewStreamAt(link, d, JetStreamOptions{})
}

// NewStreamAt is like [NewStream], for a log in the JetStream that options name.
func NewStreamAt(link *bus.Link, d *events.Dictionary, options JetStreamOptions) *Stream {
	return &Stream{link: link, dictionary: d, options: options}
}

// Skipped returns how many messages were read that the publisher had not signed.
func (s *Stream) Skipped() uint64 { return s.skipped.Load() }

// ErrNoLog reports a broker without the dictionary's stream, or with nothing in
// it from which to start.
var ErrNoLog = errors.New("the broker has no log of this dictionary")

// requestTimeout bounds each small request to JetStream.
const requestTimeout = 2500 * time.Millisecond

// transferTimeout bounds a request or reply of the given size. It allows for a link
// of 1 Mbit/s.
func transferTimeout(size int) time.Duration {
	const timePerByte = 8 * time.Microsecond
	return requestTimeout + time.Duration(size)*timePerByte
}

func (s *Stream) api() (jetstream.JetStream, error) {
	conn := s.link.Conn()
	if !conn.IsConnected() {
		return nil, fmt.Errorf("not connected to the broker: %w", nats.ErrDisconnected)
	}
	return jetstream.NewWithAPIPrefix(conn, s.options.prefix())
}

// apiSubject returns the subject of a request about this stream, such as STREAM.INFO.
func (s *Stream) apiSubject(request string) string {
	return s.options.prefix() + "." + request + "." + s.dictionary.Stream()
}

// lookup returns a handle whose CachedInfo is current. Messages must not be read
// through the handle: see [Stream.getMessage].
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
		return nil, fmt.Errorf("%w: the stream %s does not exist%s", ErrNoLog, s.dictionary.Stream(), s.route(js.Conn()).hint())
	case err != nil:
		if s.appender != nil {
			err = bus.AdviseOnSilence(err)
		}
		return nil, fmt.Errorf("JetStream does not give the stream %s%s: %w", s.dictionary.Stream(), s.route(js.Conn()).hint(), err)
	case s.appender != nil:
		return handle, s.appender.accept(js.Conn(), handle.CachedInfo())
	}
	return handle, nil
}

// openPart returns nil for a message that the publisher did not sign, and counts it. It
// also returns nil for a notice, and for a message of another generation.
func (s *Stream) openPart(data []byte) *events.Part {
	part, err := s.dictionary.OpenPart(data)
	if err == nil && !s.takeNotice(part) {
		return part
	}
	if err != nil && (s.notices == nil || !s.notices.takeForeign(data, s.dictionary)) {
		s.skipped.Add(1)
	}
	return nil
}

// Head returns the latest basis among the last messages of the log.
func (s *Stream) Head(ctx context.Context) (head events.Basis, err error) {
	handle, err := s.lookup(ctx)
	if err != nil {
		return head, err
	}
	last := handle.CachedInfo().State.LastSeq
	for back := uint64(64); ; back *= 16 {
		err := s.scan(ctx, handle, events.SubjectEpoch, last-min(back, last)+1, func(p *events.Part) error {
			basis, err := s.dictionary.OpenBasis(p.Seal)
			if err == nil && !basis.IsClaim() && head.Before(basis.Stamp) {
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
