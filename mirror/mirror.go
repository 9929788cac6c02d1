// Package mirror serves a dictionary without being trusted. A [Mirror] needs only
// the trust file: it replays the log, recomputes the accumulations, and answers
// queries with proofs over NATS and HTTP.
package mirror

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// Config configures a [Mirror]. Only Trust and Conn are required.
type Config struct {
	// Trust is the content of the trust file.
	Trust []byte
	// Conn should serve no other mirror, as a micro service takes over its handlers.
	Conn *nats.Conn
	// JetStream says where the stream is, if Conn's own server does not hold it.
	JetStream eventlog.JetStreamOptions
	// Name is how replies and the mirror's own subject name it. The default is random.
	Name string
	// StateFile, unless empty, is where the mirror keeps the dictionary between runs.
	StateFile string
	// Lazy serves each epoch at once, from the representatives that the log states,
	// and recomputes the accumulations in the background.
	Lazy bool

	Logger  *slog.Logger
	Metrics prometheus.Registerer
	Now     func() time.Time
}

// cachedWitnesses bounds the cache, at about 500 bytes each.
const cachedWitnesses = 1 << 16

// A Mirror follows one dictionary's log and answers queries about it.
type Mirror struct {
	config     Config
	dictionary *events.Dictionary
	link       *bus.Link
	stream     *eventlog.Stream
	local      *local
	prover     *tree.Prover
	metrics    *metrics

	versions atomic.Pointer[[]*version] // being served, oldest first
	applied  atomic.Pointer[eventlog.State]
	verified atomic.Pointer[eventlog.State]
	churn    atomic.Int64 // bytes of log applied
	queue    *queue

	mu sync.Mutex
	// Why the mirror is unhealthy: it cannot listen, cannot follow the log, or has
	// found accumulations that do not give the signed root.
	unheard, adrift, mismatch error
}

var errStarting = errors.New("the mirror is starting")

// New locks the state file, if any. Run releases it.
func New(c Config) (*Mirror, error) {
	c.Name = cmp.Or(c.Name, "m-"+strings.ToLower(rand.Text()[:6]))
	if err := events.CheckName(c.Name); err != nil {
		return nil, err
	}
	if err := c.JetStream.Check(); err != nil {
		return nil, err
	}
	dictionary, err := events.ParseTrust(c.Trust)
	if err != nil {
		return nil, err
	}
	if c.Conn == nil {
		return nil, errors.New("the mirror has no connection")
	}
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler)).With("mirror", c.Name)
	if c.Now == nil {
		c.Now = time.Now
	}
	m := &Mirror{config: c, dictionary: dictionary, link: bus.NewLink(c.Conn), prover: tree.NewProver(cachedWitnesses),
		queue: newQueue(), unheard: errStarting, adrift: errStarting}
	m.stream = eventlog.NewStreamAt(m.link, dictionary, c.JetStream)
	m.versions.Store(new([]*version))
	if m.local, err = openLocal(c.StateFile, dictionary, c.Logger); err != nil {
		return nil, err
	}
	m.metrics = m.newMetrics()
	return m, nil
}

// Name returns the mirror's name.
func (m *Mirror) Name() string { return m.config.Name }

// Run serves until ctx ends. It outlasts any trouble with the broker or the log.
func (m *Mirror) Run(ctx context.Context) error {
	var tasks sync.WaitGroup
	tasks.Go(func() { m.follow(ctx) })
	tasks.Go(func() { m.listen(ctx) })
	tasks.Go(func() { m.releaseParked(ctx) })
	for range workers() {
		tasks.Go(func() { m.work(ctx) })
	}
	tasks.Wait()
	m.link.Close()
	m.mu.Lock()
	m.unheard = errors.New("the mirror has stopped")
	m.mu.Unlock()
	return m.local.close()
}

// Serving reports whether the mirror answers queries from some epoch, however old.
func (m *Mirror) Serving() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.unheard == nil && !errors.Is(m.adrift, errStarting) && m.newest() != nil
}

// Ready returns nil while the mirror keeps up with the log and has an unexpired
// epoch to serve. Otherwise it says why not.
func (m *Mirror) Ready() error {
	m.mu.Lock()
	err := cmp.Or(m.mismatch, m.adrift, m.unheard)
	m.mu.Unlock()
	v := m.newest()
	switch {
	case err != nil:
		return err
	case v == nil:
		return errors.New("the mirror is recomputing the dictionary")
	}
	if err := v.basis.CheckFresh(m.config.Now(), 0); err != nil {
		return fmt.Errorf("no fresh epoch: %w", err)
	}
	return nil
}

// report sets one of the reasons for ill health, and logs it when it changes.
func (m *Mirror) report(reason *error, trouble error) {
	m.mu.Lock()
	before := *reason
	*reason = trouble
	m.mu.Unlock()
	switch {
	case trouble != nil && (before == nil || before.Error() != trouble.Error()):
		m.config.Logger.Warn("the mirror is held up", "cause", trouble)
	case trouble == nil && before != nil && !errors.Is(before, errStarting):
		m.config.Logger.Info("the mirror goes on")
	}
}
