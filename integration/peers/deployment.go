package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/publisher"
)

// maxWait bounds each wait, so that a run ends by itself whatever goes wrong.
const maxWait = 10 * time.Minute

// A deployment is a new dictionary in a temporary folder, a broker on a free loopback port
// that syncs its files on every write, and a client.
type deployment struct {
	dir, url   string
	dictionary *events.Dictionary
	client     *client.Client
	cleanups   []func() error
}

// withDeployment runs work on a deployment that has no publisher or mirror yet.
func (m *measurer) withDeployment(ctx context.Context, work func(context.Context, *deployment) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	d := new(deployment)
	defer func() {
		for _, cleanup := range slices.Backward(d.cleanups) {
			err = errors.Join(err, cleanup())
		}
	}()
	if d.dir, err = os.MkdirTemp("", "vouch-peers-"); err != nil {
		return err
	}
	d.atEnd(func() error { return os.RemoveAll(d.dir) })
	if err := publisher.Init(ctx, d.dir, publisher.InitConfig{Trapdoor: m.trapdoor}); err != nil {
		return err
	}
	broker, err := deploy.StartBroker(deploy.BrokerConfig{Dir: d.dir, Listen: "127.0.0.1:0"})
	if err != nil {
		return err
	}
	d.atEnd(func() error {
		broker.Close()
		return nil
	})
	d.url = broker.URL()

	if d.client, err = d.newClient(""); err != nil {
		return err
	}
	return work(ctx, d)
}

// newClient returns a client that can write, and that asks only the named mirror, if any.
func (d *deployment) newClient(mirror string) (_ *client.Client, err error) {
	c := client.Config{Mirror: mirror, Timeout: time.Minute, WriteTimeout: time.Minute}
	if c.Trust, err = os.ReadFile(filepath.Join(d.dir, publisher.TrustFile)); err != nil {
		return nil, err
	}
	if d.dictionary, err = events.ParseTrust(c.Trust); err != nil {
		return nil, err
	}
	if c.WriterKey, err = os.ReadFile(filepath.Join(d.dir, publisher.WriterKeyFile)); err != nil {
		return nil, err
	}
	if c.Conn, err = d.dial(); err != nil {
		return nil, err
	}
	made, err := client.New(c)
	if err == nil {
		d.atEnd(made.Close)
	}
	return made, err
}

// withStack runs work on a deployment with the usual number of keys, whose publisher and eager
// mirror run in this process, as under vouch up.
func (m *measurer) withStack(ctx context.Context, work func(context.Context, *deployment, *bench.Workload) (results, error)) (r results, err error) {
	err = m.withDeployment(ctx, func(ctx context.Context, d *deployment) error {
		stack, err := deploy.NewStack(ctx, deploy.StackConfig{Dir: d.dir, Server: d.url, Mirrors: 1})
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(ctx)
		stopped := make(chan error, 1)
		go func() {
			defer stop()
			stopped <- stack.Run(ctx)
		}()
		d.atEnd(func() error {
			stop()
			return <-stopped
		})
		if err := deploy.Await(ctx, stack.Ready); err != nil {
			return err
		}
		load := bench.NewWorkload(m.usual)
		if _, err := d.client.Write(ctx, asWrite(load.Writes(m.usual))); err != nil {
			return err
		}
		if _, err := d.client.Get(ctx, bench.Key(0)); err != nil {
			return err
		}
		r, err = work(ctx, d, load)
		return err
	})
	return r, err
}

func (d *deployment) atEnd(cleanup func() error) { d.cleanups = append(d.cleanups, cleanup) }

func (d *deployment) dial() (*nats.Conn, error) {
	conn, err := nats.Connect(d.url)
	if err == nil {
		d.atEnd(func() error {
			conn.Close()
			return nil
		})
	}
	return conn, err
}

func asWrite(writes []tree.Write) client.Write {
	changes := make([]client.Change, len(writes))
	for i, w := range writes {
		changes[i] = client.Change{Key: w.Key, Value: []byte(w.Value)}
	}
	return client.Write{Changes: changes}
}
