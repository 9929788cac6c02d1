package rig

import (
	"cmp"
	"context"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// Patience bounds every wait. It is long because a busy machine is no failure.
const Patience = time.Minute

// A Rig is one dictionary, on the committed test key, and its broker.
type Rig struct {
	T         testing.TB
	Dir       string // the publisher's
	Trust     []byte
	WriterKey []byte
	Signer    *events.Signer

	// URL and Options say how to connect. A test may point them at its own broker.
	URL     string
	Options []nats.Option

	BrokerConfig deploy.BrokerConfig
	broker       *deploy.Broker
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Slow skips a test that takes seconds when the tests run with -short.
func Slow(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("this test takes seconds, so -short leaves it out")
	}
}

func runsAllTests() bool { return os.Getenv("VOUCH_TEST_ALL") == "1" }

// ExitIfShort leaves out a whole package of slow tests when they run with -short, unless
// VOUCH_TEST_ALL=1. TestMain calls it.
func ExitIfShort() {
	flag.Parse()
	if testing.Short() && !runsAllTests() {
		_, _ = os.Stdout.WriteString("these tests run whole systems, so -short leaves them out\n")
		os.Exit(0)
	}
}

// Root returns the top folder of the repository.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

var testTrapdoor = sync.OnceValue(func() *accumulator.Trapdoor { return testdata.Trapdoor(2048) })

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	Must(t, err)
	return data
}

// Init makes a dictionary, and starts nothing.
func Init(t testing.TB, c publisher.InitConfig) *Rig {
	t.Helper()
	c.Trapdoor = testTrapdoor()
	dir := t.TempDir()
	Must(t, publisher.Init(t.Context(), dir, c))
	return Open(t, dir)
}

// Open is like Init, for a dictionary that dir already holds.
func Open(t testing.TB, dir string) *Rig {
	t.Helper()
	r := &Rig{T: t, Dir: dir, Trust: ReadFile(t, dir, publisher.TrustFile), WriterKey: ReadFile(t, dir, publisher.WriterKeyFile)}
	r.BrokerConfig = deploy.BrokerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0"}
	dictionary, err := events.ParseTrust(r.Trust)
	Must(t, err)
	r.Signer, err = dictionary.ParseSigner(ReadFile(t, dir, publisher.KeyFile))
	Must(t, err)
	t.Cleanup(r.StopBroker)
	return r
}

// New makes a dictionary with the default settings, and starts a broker.
func New(t testing.TB) *Rig {
	t.Helper()
	r := Init(t, publisher.InitConfig{})
	r.StartBroker()
	return r
}

// StartBroker starts the embedded broker, on the same port as before if it has run.
func (r *Rig) StartBroker() {
	r.T.Helper()
	Eventually(r.T, func() (err error) { // a connection may hold the port for a moment
		r.broker, err = deploy.StartBroker(r.BrokerConfig)
		return err
	})
	r.URL = r.broker.URL()
	r.BrokerConfig.Listen = strings.TrimPrefix(r.URL, "nats://")
}

// StopBroker stops the embedded broker, if it is running.
func (r *Rig) StopBroker() {
	if r.broker != nil {
		r.broker.Close()
		r.broker = nil
	}
}

// Conn returns a new connection to the broker.
func (r *Rig) Conn() *nats.Conn {
	r.T.Helper()
	conn, err := nats.Connect(r.URL, append(bus.ReconnectOptions(), r.Options...)...)
	Must(r.T, err)
	r.T.Cleanup(conn.Close)
	return conn
}

// A Run is a publisher or mirror that has been started.
type Run struct {
	t        testing.TB
	Registry *prometheus.Registry
	cancel   context.CancelFunc
	done     chan struct{}
	err      error
}

func (r *Rig) start(registry *prometheus.Registry, role func(context.Context) error) *Run {
	ctx, cancel := context.WithCancel(context.Background())
	run := &Run{t: r.T, Registry: registry, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(run.done)
		run.err = role(ctx)
	}()
	r.T.Cleanup(run.Stop)
	return run
}

// Stop ends the run, and fails the test if it had an error that Wait did not take.
func (r *Run) Stop() {
	r.cancel()
	if err := r.Wait(); err != nil {
		r.t.Error(err)
	}
}

// Wait returns the error with which the run ends by itself.
func (r *Run) Wait() (err error) {
	select {
	case <-r.done:
		err = r.err
		r.err = nil
	case <-time.After(Patience):
		r.t.Fatal("it is still running")
	}
	return err
}

// Metric returns the sum of a counter's or gauge's series that have all the given label values.
func (r *Run) Metric(name string, labelValues ...string) (sum float64) {
	r.t.Helper()
	families, err := r.Registry.Gather()
	Must(r.t, err)
	for _, family := range families {
		if family.GetName() != name {
			continue
		}
		for _, m := range family.GetMetric() {
			matches := 0
			for _, label := range m.GetLabel() {
				if slices.Contains(labelValues, label.GetValue()) {
					matches++
				}
			}
			if matches == len(labelValues) {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
		return sum
	}
	r.t.Fatalf("there is no metric %s", name)
	return 0
}

func (r *Rig) logger(role string) *slog.Logger {
	return slog.New(slog.NewTextHandler(r.T.Output(), nil)).With("role", role)
}

// A Publisher is a running publisher.
type Publisher struct {
	*publisher.Publisher
	*Run
}

// StartPublisher fills in what c leaves out, with a short interval, and starts it.
func (r *Rig) StartPublisher(c publisher.Config) Publisher {
	r.T.Helper()
	registry := prometheus.NewRegistry()
	c.Dir = cmp.Or(c.Dir, r.Dir)
	c.Interval = cmp.Or(c.Interval, 5*time.Millisecond)
	c.Logger = cmp.Or(c.Logger, r.logger("publisher"))
	c.Metrics = registry
	if c.Conn == nil {
		c.Conn = r.Conn()
	}
	p, err := publisher.New(c)
	Must(r.T, err)
	return Publisher{p, r.start(registry, p.Run)}
}

// Publisher starts a publisher, and waits until it is ready.
func (r *Rig) Publisher(c publisher.Config) Publisher {
	r.T.Helper()
	p := r.StartPublisher(c)
	Eventually(r.T, p.Ready)
	return p
}

// A Mirror is a running mirror.
type Mirror struct {
	*mirror.Mirror
	*Run
}

// StartMirror fills in what c leaves out, and starts it.
func (r *Rig) StartMirror(c mirror.Config) Mirror {
	r.T.Helper()
	registry := prometheus.NewRegistry()
	c.Trust = r.Trust
	c.Logger = cmp.Or(c.Logger, r.logger("mirror"))
	c.Metrics = registry
	if c.Conn == nil {
		c.Conn = r.Conn()
	}
	m, err := mirror.New(c)
	Must(r.T, err)
	return Mirror{m, r.start(registry, m.Run)}
}

// Mirror starts a mirror, and waits until it is ready.
func (r *Rig) Mirror(c mirror.Config) Mirror {
	r.T.Helper()
	m := r.StartMirror(c)
	Eventually(r.T, m.Ready)
	return m
}

// Client fills in what c leaves out, with long time-outs, and returns a client.
func (r *Rig) Client(c client.Config) *client.Client {
	r.T.Helper()
	c.Trust = r.Trust
	c.Timeout = cmp.Or(c.Timeout, Patience)
	c.WriteTimeout = cmp.Or(c.WriteTimeout, Patience)
	if c.WriterKey == nil {
		c.WriterKey = r.WriterKey
	}
	if c.Conn == nil {
		c.Conn = r.Conn()
	}
	made, err := client.New(c)
	Must(r.T, err)
	r.T.Cleanup(func() { Must(r.T, made.Close()) })
	return made
}

// Eventually waits until condition returns nil.
func Eventually(t testing.TB, condition func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	if err := deploy.Await(ctx, condition); err != nil {
		t.Fatalf("gave up waiting: %v", err)
	}
}
