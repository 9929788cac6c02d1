package eventlog

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/internal/bus"
)

// A messageQuery asks for the message at Sequence, the first from there on that is
// on the subject NextOn, or the last on the subject LastOn.
type messageQuery struct {
	Sequence uint64 `json:"seq,omitempty"`
	NextOn   string `json:"next_by_subj,omitempty"`
	LastOn   string `json:"last_by_subj,omitempty"`
}

// A storedMessage is a message as STREAM.MSG.GET gives it.
type storedMessage struct {
	Sequence uint64 `json:"seq"`
	Subject  string `json:"subject"`
	Header   []byte `json:"hdrs"`
	Data     []byte `json:"data"`
}

func (m *storedMessage) decode() *message {
	header, _ := nats.DecodeHeadersMsg(m.Header) // A missing or malformed header counts as none.
	return &message{Sequence: m.Sequence, Subject: m.Subject, Header: header, Data: m.Data}
}

// getMessage returns a message, or nil if there is none. It calls STREAM.MSG.GET,
// which only the stream's leader answers. The NATS library would call DIRECT.GET
// where the stream allows that, and any replica or copy may answer that call,
// however far behind it is.
func (s *Stream) getMessage(ctx context.Context, query messageQuery) (*message, error) {
	js, err := s.api()
	if err != nil {
		return nil, err
	}
	request, err := json.Marshal(query)
	if err != nil {
		return nil, err
	}
	const largestReply = 700 << 10 // The largest part has this size in base64.
	ctx, cancel := context.WithTimeout(ctx, transferTimeout(largestReply))
	defer cancel()
	var reply struct {
		Message *storedMessage      `json:"message"`
		Error   *jetstream.APIError `json:"error"`
	}
	raw, err := js.Conn().RequestWithContext(ctx, s.apiSubject("STREAM.MSG.GET"), request)
	if err == nil {
		err = json.Unmarshal(raw.Data, &reply)
	}
	switch {
	case err != nil:
	case reply.Message != nil:
		return reply.Message.decode(), nil
	case reply.Error == nil:
		err = errors.New("the reply is empty")
	case reply.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound:
		return nil, nil
	default:
		err = reply.Error
	}
	return nil, fmt.Errorf("getting a message of the stream %s: %w", s.dictionary.Stream(), err)
}

// A getReader is a [messageReader] that needs no consumer. It takes a round trip for
// each message, so it serves only while the broker refuses a consumer.
type getReader struct {
	stream *Stream
	filter string
	start  uint64 // of the messages that are yet to be read
	atEnd  bool
	opened time.Time
}

// getReaderLife is how long a [getReader] waits at the stream's end. Its successor
// may get a consumer, and notices a stream that was made again.
const getReaderLife = 5 * time.Second

func (s *Stream) openGetReader(filter string, start uint64) *getReader {
	return &getReader{stream: s, filter: cmp.Or(filter, ">"), start: start, opened: time.Now()}
}

func (r *getReader) next(ctx context.Context) (*message, error) {
	if r.atEnd && time.Since(r.opened) > getReaderLife {
		return nil, errors.New("it is time to ask for a consumer again")
	}
	if r.atEnd && !bus.Sleep(ctx, idleWait) {
		return nil, ctx.Err()
	}
	query := messageQuery{Sequence: r.start, NextOn: r.filter}
	if r.start == lastMessage {
		query = messageQuery{LastOn: r.filter}
	}
	found, err := r.stream.getMessage(ctx, query)
	if err != nil {
		return nil, err
	}
	r.atEnd = found == nil
	if found != nil {
		r.start = found.Sequence + 1
	}
	return found, nil
}

func (r *getReader) caughtUp() bool { return r.atEnd }

func (r *getReader) close() {}
