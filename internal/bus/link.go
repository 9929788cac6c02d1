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
