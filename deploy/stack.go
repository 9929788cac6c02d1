package deploy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// StackConfig configures a [Stack]. Only Dir is required.
type StackConfig struct {
	Dir string
	// Init is used if Dir holds no dictionary yet.
	Init publisher.InitConfig
	// Server is the URL of an external broker. If it is empty, one is embedded.
	Server  string
	Broker  BrokerConfig
	Options []nats.Option // for each connection
	// JetStream says where the stream is, for the publisher and mirrors that do not say.
	JetStream eventlog.JetStreamOptions
	// The stack fills in the folder, connection, logger and registry of these two,
	// and names the mirrors m1, m2 and so on.
	Publisher publisher.Config
	Mirror    mirror.Config
	Mirrors   int

	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

// A Stack is a broker, a publisher and mirrors in one process.
type Stack struct {
	URL       string // of the broker
	Trust     []byte
	Publisher *publisher.Publisher
	Mirrors   []*mirror.Mirror

	broker *Broker
	conns  []*nats.Conn // the publisher's is the first
}

// NewStack makes the dictionary if need be, starts the broker, and opens the state
// of the publisher and mirrors. Run releases all of it.
func NewStack(ctx context.Context, c StackConfig) (_ *Stack, err error) {
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if err := errors.Join(c.Publisher.Check(), c.Init.Check(), c.JetStream.Check()); err != nil {
		return nil, err
	}
	s := &Stack{URL: c.Server, Trust: c.Publisher.Trust}
	defer func() {
		if err != nil {
			ended, cancel := context.WithCancel(ctx)
			cancel()
			_ = s.Run(ended)
		}
	}()
	// A folder that has held a log is not new, even if its keys have gone.
	logs, _ := fs.Glob(os.DirFS(c.Dir), brokerFolder+"/jetstream/*/streams/VOUCH_*")
	if s.URL == "" {
		c.Broker.Dir = c.Dir
		c.Broker.Logger = c.Logger
		if s.broker, err = StartBroker(c.Broker); err != nil {
			return nil, err
		}
		s.URL = s.broker.URL()
	}
	if s.Trust == nil {
		if s.Trust, err = c.openDictionary(ctx, len(logs) == 0); err != nil {
			return nil, err
		}
	}
	if err := s.openPublisher(c); err != nil {
		return nil, err
	}
	for i := range c.Mirrors {
		if err := s.openMirror(c, fmt.Sprint("m", i+1)); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// openDictionary returns the trust file in Dir, after making a dictionary if there is none and mayCreate is set.
func (c StackConfig) openDictionary(ctx context.Context, mayCreate bool) ([]byte, error) {
	path := filepath.Join(c.Dir, publisher.TrustFile)
	if mayCreate {
		err := publisher.Init(ctx, c.Dir, c.Init)
		if err == nil {
			c.Logger.Info("made a new dictionary", "trust", path)
		} else if !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	trust, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%w, yet the folder is not new; restore the file, or choose another folder", err)
	}
	return trust, nil
}

func (s *Stack) openPublisher(c StackConfig) (err error) {
	config := c.Publisher
	config.JetStream = cmp.Or(config.JetStream, c.JetStream)
	config.Dir = c.Dir
	config.Logger = c.Logger
	config.Metrics = c.Metrics
	if config.Conn, err = s.dial(c.Options); err != nil {
		return err
	}
	s.Publisher, err = publisher.New(config)
	return err
}

func (s *Stack) openMirror(c StackConfig, name string) (err error) {
	config := c.Mirror
	config.JetStream = cmp.Or(config.JetStream, c.JetStream)
	config.Name = name
	config.StateFile = filepath.Join(c.Dir, "mirror-"+name+".db")
	config.HistoryDir = filepath.Join(c.Dir, "history-"+name)
	config.Trust = s.CurrentTrust()
	config.Logger = c.Logger
	config.Metrics = c.Metrics
	if config.Conn, err = s.dial(c.Options); err != nil {
		return err
	}
	opened, err := mirror.New(config)
	if err != nil {
		return err
	}
	s.Mirrors = append(s.Mirrors, opened)
	return nil
}

// Broker returns the embedded broker, or nil if the stack uses an external one.
func (s *Stack) Broker() *Broker { return s.broker }

func (s *Stack) dial(options []nats.Option) (*nats.Conn, error) {
	conn, err := nats.Connect(s.URL, append(bus.ReconnectOptions(), options...)...)
	if err == nil {
		s.conns = append(s.conns, conn)
	}
	return conn, err
}

// Await returns nil as soon as ready does. If ctx ends first, it returns the last
// reason that ready gave.
func Await(ctx context.Context, ready func() error) error {
	for {
		if err := ready(); err == nil || !bus.Sleep(ctx, 10*time.Millisecond) {
			return err
		}
	}
}

// Run serves until ctx ends, the publisher fails, or the embedded broker is drained
// or closed. It returns when all has stopped.
func (s *Stack) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	if s.broker != nil {
		group.Go(func() error {
			select {
			case <-s.broker.Done():
				cancel()
			case <-ctx.Done():
			}
			return nil
		})
	}
	if s.Publisher != nil {
		group.Go(func() error { return s.Publisher.Run(ctx) })
		group.Go(func() error { return s.shareRoot(ctx) })
	}
	for _, m := range s.Mirrors {
		group.Go(func() error {
			// Before the publisher's first epoch a mirror could only complain.
			brief, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_ = Await(brief, s.Publisher.Ready)
			return m.Run(ctx)
		})
	}
	err := group.Wait()
	for _, conn := range s.conns {
		conn.Close()
	}
	if s.broker != nil {
		s.broker.Close()
	}
	return err
}

// Ready returns nil if the publisher and all mirrors are ready, or else why not.
func (s *Stack) Ready() error {
	if err := s.Publisher.Ready(); err != nil {
		return cmp.Or(bus.Refusal(s.conns[0]), err)
	}
	for _, m := range s.Mirrors {
		if err := m.Ready(); err != nil {
			return fmt.Errorf("mirror %s: %w", m.Name(), err)
		}
	}
	return nil
}
