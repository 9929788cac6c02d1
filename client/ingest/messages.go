package ingest

import (
	"bytes"
	"context"
)

// FeedMessages is like [Feed], for a source that delivers whole messages, such as
// a WebSocket. Each message is one JSON text, or whole lines of a table.
//
// The function next waits for a message, and returns io.EOF after the last. It is
// called from one goroutine, and should return when its context ends.
func FeedMessages(ctx context.Context, next func(context.Context) ([]byte, error), c FeedConfig) (published int, err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	return Feed(ctx, &messageLines{ctx: ctx, next: next}, c)
}

// messageLines reads messages as the lines of a text.
type messageLines struct {
	ctx    context.Context
	next   func(context.Context) ([]byte, error)
	unread bytes.Buffer
}

func (m *messageLines) Read(p []byte) (int, error) {
	if m.unread.Len() == 0 {
		message, err := m.next(m.ctx)
		if err != nil {
			return 0, err
		}
		m.unread.Write(bytes.TrimRight(message, "\r\n"))
		m.unread.WriteByte('\n')
	}
	return m.unread.Read(p)
}
