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
	"github.com/vouch/vouch/internal/readiness"
	"github.com/vouch/vouch/mirror/internal/archive"
	"github.com/vouch/vouch/mirror/internal/push"
)

// Config configures a [Mirror]. Only Trust and Conn are required.
type Config struct {
	// Trust is the content of the trust file or, for a mirror that follows rotations, the root file.
	Trust []byte
	// Conn should serve no other mirror, as a micro service takes over its handlers.
	Conn *nats.Conn
	// JetStream says where the stream is, if Conn's own server does not hold it.
	JetStream eventlog.JetStreamOptions
	// Name is how replies and the mirror's own subject name it. The default is random.
	Name string
	// StateFile, unless empty, is where the mirror keeps the dictionary between runs.
	StateFile string
	// Lazy serves an epoch without waiting for its rebuild, from the representatives that
	// the log states, and recomputes the accumulations in the background.
	Lazy bool
	// History, unless 0, is how long past states are kept and served: [AllHistory] for ever.
	// HistoryDir is the folder for them, which no other running mirror may share.
	History    time.Duration
	HistoryDir string

	Logger  *slog.Logger
	Metrics prometheus.Registerer
	Now     func() time.Time
}

// cachedWitnesses bounds the cache, at about 500 bytes each.
const cachedWitnesses = 1 << 16

// A Mirror follows one dictionary's log and answers queries about it.
type Mirror struct{ generations *generations }

// A generation is the mirror of the dictionary under one publisher's key. It knows nothing of rotations.
type generation struct {
	generations *generations
	lifetime    context.Context // ends when the generation's mirror has stopped
	end         context.CancelFunc

	config     Config
	dictionary *events.Dictionary
	link       *bus.Link
	stream     *eventlog.Stream
	stateFile  *stateFile
	prover     *tree.Prover
	metrics    *metrics

	applied  atomic.Pointer[eventlog.State] // the newest state from the log
	verified atomic.Pointer[eventlog.State] // the newest state that has been rebuilt
	versions *versions
	queue    *queue
	repeats  repeats
	watchers *push.Hub
	archive  *archive.Archive // nil unless the mirror keeps history

	// The mirror is ready only while it listens for queries, follows the log, and finds
	// that the accumulations give the signed root.
	listening, following, rootMatches *readiness.Condition
}

// New locks the state file, if any. Run releases it.
func New(c Config) (*Mirror, error) {
	c.Name = cmp.Or(c.Name, "m-"+strings.ToLower(rand.Text()[:6]))
	if err := events.CheckName(c.Name); err != nil {
		return nil, err
	}
	if err := errors.Join(c.JetStream.Check(), c.checkHistory()); err != nil {
		return nil, err
	}
	if c.Conn == nil {
		return nil, errors.New("the mirror has no connection")
	}
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler)).With("mirror", c.Name)
	if c.Now == nil {
		c.Now = time.Now
	}
	g, err := openGenerations(c)
	if err != nil {
		return nil, err
	}
	return &Mirror{generations: g}, nil
}

func newGeneration(c Config, dictionary *events.Dictionary, g *generations) (_ *generation, err error) {
	m := &generation{
		generations: g,
		config:      c,
		dictionary:  dictionary,
		link:        bus.NewLink(c.Conn),
		prover:      tree.NewProver(cachedWitnesses),
		versions:    newVersions(),
		listening:   readiness.New("mirror", c.Logger),
		following:   readiness.New("mirror", c.Logger),
		rootMatches: readiness.New("mirror", c.Logger),
	}
	m.rootMatches.Set(nil)
	m.queue = newQueue(m.versions.hasReached)
	m.stream = eventlog.NewStreamAt(m.link, dictionary, c.JetStream)
	m.stream.Collect(g.notices)
	m.lifetime, m.end = context.WithCancel(context.Background())
	m.stateFile, err = openStateFile(c.StateFile, dictionary, c.Logger)
	if err != nil {
		return nil, err
	}
	m.metrics = m.newMetrics()
	m.watchers = push.NewHub(push.Config{Dictionary: dictionary, Mirror: c.Name, Now: c.Now, Metrics: m.metricsFactory()})
	m.archive = m.newArchive()
	return m, nil
}

// Name returns the mirror's name.
func (m *Mirror) Name() string { return m.generations.config.Name }

// Run serves until ctx ends. It outlasts any trouble with the broker or the log.
func (m *Mirror) Run(ctx context.Context) error { return m.generations.run(ctx) }

func (m *generation) run(ctx context.Context) error {
	var tasks sync.WaitGroup
	tasks.Go(func() { m.follow(ctx) })
	tasks.Go(func() { m.link.Serve(ctx, m.startService, m.listening.Set) })
	tasks.Go(func() { m.watchers.Run(ctx) })
	tasks.Go(func() { m.queue.releaseParked(ctx) })
	if m.archive != nil {
		tasks.Go(func() { m.archive.Run(ctx) })
	}
	for range workers() {
		tasks.Go(func() { m.work(ctx) })
	}
	tasks.Wait()
	m.link.Close()
	m.listening.Stop()
	return m.stateFile.close()
}

// Serving reports whether the mirror answers queries from some epoch, however old.
func (m *Mirror) Serving() bool { return m.generations.current.Load().serving() }

func (m *generation) serving() bool {
	return m.listening.Err() == nil && !errors.Is(m.following.Err(), readiness.ErrStarting) && m.versions.newest() != nil
}

// Ready returns nil while the mirror keeps up with the log and has an unexpired
// epoch to serve. Otherwise it says why not.
func (m *Mirror) Ready() error { return m.generations.current.Load().ready() }

func (m *generation) ready() error {
	if err := cmp.Or(m.leftBehind(), m.rootMatches.Err(), m.following.Err(), m.listening.Err()); err != nil {
		return err
	}
	v := m.versions.newest()
	if v == nil {
		return errors.New("the mirror is recomputing the dictionary")
	}
	if err := v.basis.CheckFresh(m.config.Now(), 0); err != nil {
		return fmt.Errorf("no fresh epoch: %w", err)
	}
	return nil
}
