package eventlog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/readiness"
)

// RelayConfig configures a [Relay].
type RelayConfig struct {
	// Conn is a connection to the region's broker, whose JetStream is to hold the copy.
	Conn *nats.Conn
	// Trust is the content of the trust file.
	Trust []byte
	// Source names the JetStream that holds the log. It must not be the zero value.
	Source JetStreamOptions
	// Logger may be nil.
	Logger *slog.Logger
}

// A Relay keeps a copy of the log in a region's own JetStream, under the stream's own
// name, so that the log crosses the link to that region once for all its mirrors.
// It needs only a reader's permissions at the source, and nobody has to trust it.
//
// JetStream's own stream mirrors are unfit for this. They do not follow a purge, and
// any limit on their size drops snapshots. They also stop without an error when
// their source is made again.
type Relay struct {
	config     RelayConfig
	dictionary *events.Dictionary
	relaying   *readiness.Condition
}

// NewRelay returns a relay that has yet to run.
func NewRelay(c RelayConfig) (*Relay, error) {
	dictionary, _, err := events.ParseTrustOrRoot(c.Trust)
	if err != nil {
		return nil, err
	}
	if c.Conn == nil {
		return nil, errors.New("a relay needs a connection")
	}
	if c.Source == (JetStreamOptions{}) {
		return nil, errors.New("a relay must be told where the log is; set eventlog.JetStreamOptions.Domain or eventlog.JetStreamOptions.APIPrefix")
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return &Relay{config: c, dictionary: dictionary, relaying: readiness.New("relay", c.Logger)}, c.Source.Check()
}

// Ready returns nil if the relay has caught up with the source and is still reading it.
func (r *Relay) Ready() error { return r.relaying.Err() }

// Run keeps the copy until ctx ends, and then leaves it in place. It retries after
// every failure, which Ready reports meanwhile. A region must have only one relay,
// because each replaces a copy that it did not make itself.
func (r *Relay) Run(ctx context.Context) error {
	link := bus.NewLink(r.config.Conn)
	defer link.Close()
	defer r.relaying.Stop()
	run := &relayRun{Relay: r, source: NewStreamAt(link, r.dictionary, r.config.Source), local: NewStream(link, r.dictionary)}
	for {
		err := run.session(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if errors.Is(err, errCopyUnfit) {
			run.copy = nil
		}
		r.relaying.Set(err)
		bus.Sleep(ctx, retryPause)
	}
}

// A relayRun is the state of one call to [Relay.Run].
type relayRun struct {
	*Relay
	source *Stream
	local  *Stream
	copy   *streamCopy // nil until one is made, and again once it is unfit
}

// relayCheckInterval is the time between two looks at the state of both streams.
const relayCheckInterval = time.Second

// session copies messages with one consumer, and returns why it stopped.
func (r *relayRun) session(ctx context.Context) error {
	handle, err := r.source.lookup(ctx)
	if err != nil {
		return err
	}
	if r.copy == nil {
		if r.copy, err = makeCopy(ctx, r.local, handle.CachedInfo()); err != nil {
			return err
		}
		r.config.Logger.Info("copying the log from its start", "bytes", handle.CachedInfo().State.Bytes)
	}
	start, err := r.copy.progress.resume(handle.CachedInfo())
	if err != nil {
		return err
	}
	reader, err := r.source.open(ctx, handle, "", start)
	if err != nil {
		return err
	}
	defer reader.close()
	for checked := time.Now(); ; {
		found, err := reader.next(ctx)
		if err != nil {
			return fmt.Errorf("reading the source: %w", err)
		}
		if found != nil {
			if err := r.copy.add(ctx, found); err != nil {
				return err
			}
		}
		if time.Since(checked) > relayCheckInterval {
			if err := r.checkAndTrim(ctx); err != nil {
				return err
			}
			checked = time.Now()
		}
		if reader.caughtUp() {
			r.relaying.Set(nil)
		}
	}
}

// checkAndTrim makes sure that neither stream has lost what was copied, and purges
// from the copy what the publisher has purged from the source.
func (r *relayRun) checkAndTrim(ctx context.Context) error {
	local, err := r.local.lookup(ctx)
	if errors.Is(err, ErrNoLog) {
		return fmt.Errorf("%w: it was deleted", errCopyUnfit)
	}
	if err != nil {
		return err
	}
	progress := &r.copy.progress
	if err := progress.checkCopy(local.CachedInfo()); err != nil {
		return err
	}
	// On a slow link this request can time out behind the log itself. A link that is
	// down ends the session through the reader.
	if source, err := r.source.lookup(ctx); err == nil {
		if err := progress.observeSource(source.CachedInfo()); err != nil {
			return err
		}
	}
	below := progress.trim()
	if below <= max(local.CachedInfo().State.FirstSeq, 1) { // JetStream takes 0 or 1 to mean everything.
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return local.Purge(ctx, jetstream.WithPurgeSequence(below))
}
