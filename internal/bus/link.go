// Package bus holds what every long-running part of vouch needs from its NATS
// connection: that it comes back, and that replying on it is safe.
package bus

import (
	"context"
	"strings"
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
	mu      sync.Mutex
	options nats.Options
	conn    *nats.Conn
	ours    bool
}

// NewLink returns a link that starts with conn, and redials with its options.
func NewLink(conn *nats.Conn) *Link { return &Link{options: conn.Opts, conn: conn} }

// Conn returns the connection, which is closed only if redialling has failed.
func (l *Link) Conn() *nats.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn.IsClosed() {
		if conn, err := l.options.Connect(); err == nil {
			l.conn, l.ours = conn, true
		}
	}
	return l.conn
}

// Close closes any connection that the link has dialled.
func (l *Link) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ours {
		l.conn.Close()
	}
}

// A Service is something that listens on a connection.
type Service interface {
	Stop() error
	Stopped() bool
}

// Serve keeps a service running until ctx ends, starting it again whenever it
// stops or its connection closes. It passes report nil once the broker has the
// service's subscriptions, and each failure to get that far.
func (l *Link) Serve(ctx context.Context, start func(*nats.Conn) (Service, error), report func(error)) {
	const poll = 250 * time.Millisecond
	for {
		conn := l.Conn()
		service, err := start(conn)
		if err == nil {
			if err = conn.FlushTimeout(2 * time.Second); err == nil {
				report(nil)
				for !service.Stopped() && !conn.IsClosed() && Sleep(ctx, poll) {
					continue
				}
			}
			_ = service.Stop() // fails only on a closed connection
		}
		if err != nil {
			report(err)
		}
		if !Sleep(ctx, poll) {
			return
		}
	}
}

// IsSafeReplySubject reports whether it is safe to publish to a request's reply subject.
// The broker does not check it against the sender's permissions, so it may name
// the log or an API; and a very long one costs the responder its connection.
func IsSafeReplySubject(reply string) bool {
	return reply != "" && len(reply) <= 512 && !strings.HasPrefix(reply, "vouch.") && !strings.HasPrefix(reply, "$")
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
