package mirror

import (
	"context"
	"net/http"

	"github.com/vouch/vouch/events"
)

// An eventStream writes server-sent events. After a write has failed, it writes no more.
type eventStream struct {
	writer http.ResponseWriter
	begun  bool
	err    error
}

func (s *eventStream) write(prefix string, text []byte) {
	if !s.begun {
		s.writer.Header().Set("Content-Type", "text/event-stream")
		s.writer.Header().Set("X-Accel-Buffering", "no") // nginx would hold events back
		s.begun = true
	}
	if s.err == nil {
		s.err = send(s.writer, []byte(prefix), text, []byte("\n\n"))
	}
}

func (s *eventStream) data(data []byte) { s.write("data: ", data) }

func (s *eventStream) comment(text string) { s.write(": ", []byte(text)) }

func (s *eventStream) refuse(why errorBody) { s.write("event: refused\ndata: ", why.encode()) }

// serveReceipts sends a receipt for every epoch that the mirror serves, changed or not, as only
// a fresh proof shows that nothing has changed. A slow reader skips epochs, and so holds one receipt.
func (g *gateway) serveReceipts(w http.ResponseWriter, r *http.Request, asked *request) error {
	ctx := r.Context()
	stream := &eventStream{writer: w}
	for stream.err == nil && ctx.Err() == nil {
		sent, err := g.deliver(ctx, asked, stream.data)
		if !stream.begun || r.Method == http.MethodHead {
			return err
		}
		if err == nil {
			err = g.awaitEpochAfter(ctx, sent, stream)
		}
		if err != nil && ctx.Err() == nil {
			stream.refuse(errorBody{Error: err.Error()})
			break
		}
	}
	return nil
}

// awaitEpochAfter keeps the stream alive until the mirror serves a later epoch, or the stream fails.
func (g *gateway) awaitEpochAfter(ctx context.Context, sent events.Stamp, stream *eventStream) error {
	for stream.err == nil {
		came, err := g.await(ctx, events.Stamp{Term: sent.Term, Epoch: sent.Epoch + 1}, heartbeat)
		if came || err != nil {
			return err
		}
		stream.comment("no new epoch")
	}
	return nil
}
