package bus

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/internal/bus"
)

type (
	// A Link hands out a connection, and dials again if that has closed.
	Link = bus.Link
	// A Service is something that listens on a connection.
	Service = bus.Service
)

// NewLink returns a link that starts with conn, and redials with its options.
func NewLink(conn *nats.Conn) *Link { return bus.NewLink(conn) }

// Forever returns the options under which a connection never stops reconnecting.
func Forever() []nats.Option { return bus.ReconnectOptions() }

// Answerable reports whether it is safe to publish to a request's reply subject.
func Answerable(reply string) bool { return bus.IsSafeReplySubject(reply) }

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool { return bus.Sleep(ctx, d) }
