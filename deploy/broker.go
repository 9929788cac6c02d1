package deploy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"
)

// BrokerConfig configures the embedded NATS server. Only Dir is required.
type BrokerConfig struct {
	// Dir gets a folder "broker" for the streams, unless ConfigFile names another.
	Dir string
	// Listen is HOST:PORT, where port 0 picks a free one. The default is what
	// ConfigFile says, or else 127.0.0.1:4222.
	Listen string
	// ConfigFile is a nats-server configuration file.
	ConfigFile string
	// AllowOpen lets the broker listen beyond loopback without authentication.
	AllowOpen bool
	Logger    *slog.Logger
}

// ErrBrokerConfig marks a mistake in a [BrokerConfig] or its file.
var ErrBrokerConfig = errors.New("the broker will not start")

// A Broker is a running nats-server, with JetStream files synced on every write.
// If its disk fills up, it restarts the server once there is room again, because a
// server takes no more writes after one has failed.
type Broker struct {
	config BrokerConfig
	url    string
	locks  []*flock.Flock

	// mu keeps reloading, restarting and stopping apart.
	mu       sync.Mutex
	instance *instance
	stopping bool

	stopWatching context.CancelFunc
	watcher      sync.WaitGroup
	done         chan struct{}
	release      sync.Once
}

// StartBroker returns once the broker takes connections.
func StartBroker(c BrokerConfig) (*Broker, error) {
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	first, err := newInstance(c)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBrokerConfig, err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	b := &Broker{config: c, instance: first, stopWatching: cancel, done: make(chan struct{})}
	if err := b.start(); err != nil {
		b.Close()
		return nil, err
	}
	b.watcher.Go(func() { b.watchStore(ctx) })
	return b, nil
}

func (b *Broker) start() error {
	home := filepath.Join(b.config.Dir, brokerFolder)
	if err := b.lock(home); err != nil {
		return err
	}
	if err := os.Remove(filepath.Join(home, urlFile)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if !sameFolder(b.instance.storeDir, home) {
		if err := b.lock(b.instance.storeDir); err != nil {
			return err
		}
	}
	if err := b.instance.start(); err != nil {
		return err
	}
	b.url = strings.NewReplacer("//0.0.0.0:", "//127.0.0.1:", "//[::]:", "//[::1]:").Replace(b.instance.ClientURL())
	return os.WriteFile(filepath.Join(home, urlFile), []byte(b.url), 0o600)
}

// URL returns the address for clients on this machine.
func (b *Broker) URL() string { return b.url }

// Reload applies the configuration file again, without closing connections that it
// still allows. On an error nothing changes. It refuses a file that [StartBroker]
// would refuse, and changes that need a restart, such as another port.
func (b *Broker) Reload() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.config.ConfigFile == "" {
		return errors.New("the broker has no file to reload, as it was started without deploy.BrokerConfig.ConfigFile")
	}
	if b.stopping {
		return errors.New("the broker is stopping")
	}
	// Only a server fills in all the defaults that the check of authentication needs,
	// and a server's options cannot be used again. So the file is read twice.
	trial, err := newInstance(b.config)
	if err != nil {
		return err
	}
	trial.discard()
	options, err := b.config.options()
	if err != nil {
		return err
	}
	if options.ConfigDigest() != trial.configDigest {
		return fmt.Errorf("%s changed while it was being read", b.config.ConfigFile)
	}
	err = b.instance.ReloadOptions(options)
	if errors.Is(err, server.ErrConfigReloadNotSupported) {
		// The server goes on to print the old and new settings, with any passwords.
		setting, _, _ := strings.Cut(err.Error(), "old=")
		return fmt.Errorf("%s; restart the broker to change that", strings.TrimRight(setting, ":, "))
	}
	return err
}

// Drain stops the broker gently, in nats-server's "lame duck" mode: it takes no new
// connections, hands its streams to other nodes, and closes its connections one by
// one. It returns when the broker has stopped. Close cuts it short.
func (b *Broker) Drain() {
	b.beginStopping().LameDuckShutdown()
	b.Close()
}

// Close stops the broker, and returns when it has stopped.
func (b *Broker) Close() {
	b.beginStopping().stop()
	b.release.Do(func() {
		for _, lock := range b.locks {
			_ = lock.Unlock() // the end of the process releases it too
		}
		close(b.done)
	})
}

// Done returns a channel that is closed once Close or Drain has stopped the broker.
func (b *Broker) Done() <-chan struct{} { return b.done }

// beginStopping ends restarts and reloads, and returns the instance that is thus the last.
func (b *Broker) beginStopping() *instance {
	b.stopWatching()
	b.watcher.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stopping = true
	return b.instance
}
