package bus

import (
	"cmp"
	"context"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	pollInterval = 250 * time.Millisecond
	flushTimeout = 2 * time.Second
	// retestInterval is how often a denied subscription is tried again. Each try
	// adds a line to the broker's log.
	retestInterval = 3 * time.Second
)

// A Service is something that listens on a connection.
type Service interface {
	Stop() error
	Stopped() bool
}

// Serve keeps a service running until ctx ends, starting it again whenever it
// stops or its connection closes. It passes report nil once the broker has the
// service's subscriptions, and each failure to get that far. If the broker denies a
// subscription that vouch needs, at once or later, Serve reports that until it is allowed.
func (l *Link) Serve(ctx context.Context, start func(*nats.Conn) (Service, error), report func(error)) {
	for {
		if err := serveOnce(ctx, l.Conn(), start, report); err != nil {
			report(err)
		}
		if !Sleep(ctx, pollInterval) {
			return
		}
	}
}

// serveOnce returns when ctx ends, or the service has to be started again.
func serveOnce(ctx context.Context, conn *nats.Conn, start func(*nats.Conn) (Service, error), report func(error)) error {
	denials := watchDenials(conn)
	defer denials.stop()
	service, err := start(conn)
	if err != nil {
		return err
	}
	defer func() { _ = service.Stop() }() // fails only on a closed connection
	if err := conn.FlushTimeout(flushTimeout); err != nil {
		return cmp.Or(Refusal(conn), err)
	}
	// The broker sends a denial before it answers the flush, but the handler may not have run yet.
	denials.note(conn.LastError())
	if denials.first() == nil {
		report(nil)
	}
	for !service.Stopped() && !conn.IsClosed() {
		denied := denials.first()
		if denied == nil {
			if !Sleep(ctx, pollInterval) {
				break
			}
			continue
		}
		// The service goes on with the subscriptions that it has.
		report(denied)
		if !Sleep(ctx, retestInterval) {
			break
		}
		if denied.isLifted(conn) {
			// Reconnecting sends every subscription again, the connection's own inbox too.
			return conn.ForceReconnect()
		}
	}
	return nil
}
