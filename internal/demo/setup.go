package demo

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

const (
	// interval is the time from one batch of a file's rows to the next.
	interval = 200 * time.Millisecond
	// tickInterval is the same for the simulated market.
	tickInterval = 20 * time.Millisecond
	// maxWait bounds each wait. It is long because a large file is no failure.
	maxWait = 5 * time.Minute
)

// A demo is the running parts, and what has been published through them.
type demo struct {
	Config
	market *market      // nil if there is input
	rows   []ingest.Row // of the input
	latest map[string][]byte
	keys   []string // of latest, in order of first appearance

	ctx      context.Context // ends, with the cause, if a part fails
	abort    context.CancelCauseFunc
	dir      string
	tasks    sync.WaitGroup
	cleanups []func()

	registry         *prometheus.Registry
	stack            *deploy.Stack // holds mirror m1
	stopSecondMirror func()        // stops m2, and waits for it
	dictionary       *events.Dictionary
	client           *client.Client
}

// launch runs a part until ctx ends. The channel is closed when it has stopped.
func (d *demo) launch(ctx context.Context, run func(context.Context) error) <-chan struct{} {
	done := make(chan struct{})
	d.tasks.Go(func() {
		defer close(done)
		if err := run(ctx); err != nil {
			d.abort(err)
		}
	})
	return done
}

func (d *demo) stop() error {
	for _, cleanup := range d.cleanups {
		cleanup()
	}
	d.abort(nil)
	d.tasks.Wait()
	return os.RemoveAll(d.dir)
}

func (d *demo) await(ready func() error) error {
	ctx, cancel := context.WithTimeout(d.ctx, maxWait)
	defer cancel()
	return deploy.Await(ctx, ready)
}

func (d *demo) dial() (*nats.Conn, error) {
	return nats.Connect(d.stack.URL, bus.ReconnectOptions()...)
}

// newClient returns a client that lasts as long as the demo.
func (d *demo) newClient(config client.Config) (_ *client.Client, err error) {
	if config.Conn, err = d.dial(); err != nil {
		return nil, err
	}
	config.Trust = d.stack.Trust
	c, err := client.New(config)
	if err != nil {
		config.Conn.Close()
		return nil, err
	}
	d.cleanups = append(d.cleanups, func() { _ = c.Close() }, config.Conn.Close) // it has no StateDir to fail on
	return c, nil
}

func (d *demo) secondStateFile() string { return filepath.Join(d.dir, "mirror-m2.db") }

// startSecondMirror starts the mirror that gets wiped, and waits until it serves.
func (d *demo) startSecondMirror() error {
	conn, err := d.dial()
	if err != nil {
		return err
	}
	m, err := mirror.New(mirror.Config{Trust: d.stack.Trust, Conn: conn, Name: "m2", StateFile: d.secondStateFile()})
	if err != nil {
		conn.Close()
		return err
	}
	ctx, cancel := context.WithCancel(d.ctx)
	done := d.launch(ctx, func(ctx context.Context) error {
		defer conn.Close()
		return m.Run(ctx)
	})
	d.stopSecondMirror = func() {
		cancel()
		<-done
	}
	return d.await(m.Ready)
}

func (d *demo) start() (err error) {
	began := time.Now()
	d.registry = prometheus.NewRegistry()
	d.stack, err = deploy.NewStack(d.ctx, deploy.StackConfig{
		Dir: d.dir, Init: d.Init, Broker: deploy.BrokerConfig{Listen: "127.0.0.1:0"},
		Mirrors: 1, Metrics: d.registry,
		Mirror: mirror.Config{History: 10 * time.Minute}, // for the board's chart
	})
	if err != nil {
		return err
	}
	d.launch(d.ctx, d.stack.Run)
	if err := d.await(d.stack.Ready); err != nil {
		return err
	}
	if err := d.startSecondMirror(); err != nil {
		return err
	}
	key, err := os.ReadFile(filepath.Join(d.dir, publisher.WriterKeyFile))
	if err != nil {
		return err
	}
	if d.dictionary, err = events.ParseTrust(d.stack.Trust); err != nil {
		return err
	}
	if d.client, err = d.newClient(client.Config{WriterKey: key, Timeout: maxWait, WriteTimeout: maxWait}); err != nil {
		return err
	}
	took := time.Since(began)
	bits := 8 * d.dictionary.Params.Group.Size()
	d.report("start", figures{"server": d.stack.URL, "bits": bits, "trust_bytes": len(d.stack.Trust), "ms": milliseconds(took)},
		"%d-bit keys, NATS broker, publisher and mirrors m1, m2 in %s\nthe client trusts one file of %d bytes, and no mirror", bits, formatDuration(took), len(d.stack.Trust))
	return nil
}

// serve keeps the site up, and any market moving, until the demo ends.
func (d *demo) serve() error {
	site := deploy.Site{Metrics: d.registry, Ready: d.stack.Ready, Mirror: d.stack.Mirrors[0], Trust: d.stack.Trust}
	done := d.launch(d.ctx, func(ctx context.Context) error { return site.Serve(ctx, d.Listener) })
	url := "http://" + d.Listener.Addr().String() + "/"
	d.report("serve", figures{"url": url}, "the quote board is at %s until you press Ctrl-C", url)
	for d.market != nil && bus.Sleep(d.ctx, tickInterval) {
		if _, err := d.publish(d.market.tick()); err != nil {
			return err
		}
	}
	<-done
	return nil
}
