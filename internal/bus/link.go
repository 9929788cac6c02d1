package bus

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

// ReconnectOptions returns the options under which a connection never gives up.
func ReconnectOptions() []nats.Option {
	return []nats.Option{
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(250 * time.Millisecond),
		nats.PingInterval(5 * time.Second),
	}
}

// A Link hands out a connection, and dials again if that has closed: nats.go
// closes one for good on some errors from the server.
type Link struct {
	mu        sync.Mutex
	options   nats.Options
	conn      *nats.Conn
	redialled bool // so conn is the link's to close
	// flushed is the latest connection whose payload limit is known to have arrived.
	flushed connectionID
}

// A connectionID changes whenever a connection is dialled again or reconnects.
type connectionID struct {
	conn       *nats.Conn
	reconnects uint64
}

// NewLink returns a link that starts with conn, and redials with its options.
func NewLink(conn *nats.Conn) *Link { return &Link{options: conn.Opts, conn: conn} }

// Conn returns the connection, which is closed only if redialling has failed.
func (l *Link) Conn() *nats.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn.IsClosed() {
		if conn, err := l.options.Connect(); err == nil {
			l.conn = conn
			l.redialled = true
		}
	}
	return l.conn
}

// MaxPayload returns the most that a message may hold, with its headers. A server
// sends an account's lower limit only after the connection is up, and closes the
// connection of a client that exceeds it. So the first call on each connection waits
// for a round trip.
func (l *Link) MaxPayload(ctx context.Context) int64 {
	conn := l.Conn()
	current := connectionID{conn, conn.Stats().Reconnects}
	l.mu.Lock()
	known := l.flushed == current
	l.mu.Unlock()
	if known || !conn.IsConnected() {
		return conn.MaxPayload()
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if conn.FlushWithContext(ctx) == nil {
		l.mu.Lock()
		l.flushed = current
		l.mu.Unlock()
	}
	return conn.MaxPayload()
}

// Close closes any connection that the link has dialled.
func (l *Link) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.redialled {
		l.conn.Close()
	}
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return ctx.Err() == nil
	}
}
