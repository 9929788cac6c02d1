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

// patience bounds each wait, so that a run ends by itself whatever goes wrong.
const patience = 10 * time.Minute

// A site is a new dictionary in a temporary folder, a broker on a free loopback port
// that syncs its files on every write, and a client.
type site struct {
	dir, url   string
	dictionary *events.Dictionary
	client     *client.Client
	cleanups   []func() error
}

// withSite runs work on a site that has no publisher or mirror yet.
func (l *lab) withSite(ctx context.Context, work func(context.Context, *site) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s := new(site)
	defer func() {
		for _, cleanup := range slices.Backward(s.cleanups) {
			err = errors.Join(err, cleanup())
		}
	}()
	if s.dir, err = os.MkdirTemp("", "vouch-peers-"); err != nil {
		return err
	}
	s.atEnd(func() error { return os.RemoveAll(s.dir) })
	if err := publisher.Init(ctx, s.dir, publisher.InitConfig{Trapdoor: l.trapdoor}); err != nil {
		return err
	}
	broker, err := deploy.StartBroker(deploy.BrokerConfig{Dir: s.dir, Listen: "127.0.0.1:0"})
	if err != nil {
		return err
	}
	s.atEnd(func() error { broker.Close(); return nil })
	s.url = broker.URL()

	c := client.Config{Timeout: time.Minute, WriteTimeout: time.Minute}
	if c.Trust, err = os.ReadFile(filepath.Join(s.dir, publisher.TrustFile)); err != nil {
		return err
	}
	if s.dictionary, err = events.ParseTrust(c.Trust); err != nil {
		return err
	}
	if c.WriterKey, err = os.ReadFile(filepath.Join(s.dir, publisher.WriterKeyFile)); err != nil {
		return err
	}
	if c.Conn, err = s.dial(); err != nil {
		return err
	}
	if s.client, err = client.New(c); err != nil {
		return err
	}
	s.atEnd(s.client.Close)
	return work(ctx, s)
}

// withStack runs work on a site with the usual number of keys, whose publisher and eager
// mirror run in this process, as under vouch up.
func (l *lab) withStack(ctx context.Context, work func(context.Context, *site, *bench.Workload) (results, error)) (r results, err error) {
	err = l.withSite(ctx, func(ctx context.Context, s *site) error {
		stack, err := deploy.NewStack(ctx, deploy.StackConfig{Dir: s.dir, Server: s.url, Mirrors: 1, Publisher: publisher.Config{Interval: l.interval}})
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(ctx)
		stopped := make(chan error, 1)
		go func() {
			defer stop()
			stopped <- stack.Run(ctx)
		}()
		s.atEnd(func() error { stop(); return <-stopped })
		if err := deploy.Await(ctx, stack.Ready); err != nil {
			return err
		}
		load := bench.NewWorkload(l.usual)
		if _, err := s.client.Write(ctx, asWrite(load.Writes(l.usual))); err != nil {
			return err
		}
		if _, err := s.client.Get(ctx, bench.Key(0)); err != nil {
			return err
		}
		r, err = work(ctx, s, load)
		return err
	})
	return r, err
}

func (s *site) atEnd(cleanup func() error) { s.cleanups = append(s.cleanups, cleanup) }

func (s *site) dial() (*nats.Conn, error) {
	conn, err := nats.Connect(s.url)
	if err == nil {
		s.atEnd(func() error { conn.Close(); return nil })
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
