// Package deploy runs vouch: the embedded NATS server, the all-in-one stack, and
// their HTTP endpoints. The files beside it set up a cluster, systemd, a container
// and monitoring.
package deploy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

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
type Broker struct {
	server *server.Server
	locks  []*flock.Flock
	url    string
}

const (
	brokerFolder = "broker"
	lockFile     = "lock"
	urlFile      = "url"
)

// StartBroker returns once the broker takes connections.
func StartBroker(c BrokerConfig) (_ *Broker, err error) {
	options, err := c.options()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBrokerConfig, err)
	}
	b := new(Broker)
	if b.server, err = server.NewServer(options); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBrokerConfig, err)
	}
	defer func() {
		if err != nil {
			b.Close()
		}
	}()
	// NewServer has filled in the defaults, such as a user for unauthenticated clients.
	if err := checkExposure(options); err != nil && !c.AllowOpen {
		return nil, fmt.Errorf("%w: %w; set up authentication with --config, or pass --allow-open", ErrBrokerConfig, err)
	}
	home := filepath.Join(c.Dir, brokerFolder)
	if err := b.lock(home); err != nil {
		return nil, err
	}
	if err := os.Remove(filepath.Join(home, urlFile)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	if !sameFolder(options.StoreDir, home) {
		if err := b.lock(options.StoreDir); err != nil {
			return nil, err
		}
	}
	log := &brokerLog{cmp.Or(c.Logger, slog.New(slog.DiscardHandler)), make(chan error, 1)}
	b.server.SetLoggerV2(log, false, false, false)
	b.server.Start()
	for !b.server.ReadyForConnections(100 * time.Millisecond) {
		if len(log.fatal) > 0 || !b.server.Running() {
			break
		}
	}
	if len(log.fatal) > 0 {
		return nil, fmt.Errorf("the broker could not start: %w; if the port is taken, choose another with --listen", <-log.fatal)
	}
	if !b.server.Running() {
		return nil, errors.New("the broker stopped as it started")
	}
	b.url = strings.NewReplacer("//0.0.0.0:", "//127.0.0.1:", "//[::]:", "//[::1]:").Replace(b.server.ClientURL())
	return b, os.WriteFile(filepath.Join(home, urlFile), []byte(b.url), 0o600)
}

func (c *BrokerConfig) options() (*server.Options, error) {
	options := new(server.Options)
	if c.ConfigFile != "" {
		var err error
		if options, err = server.ProcessConfigFile(c.ConfigFile); err != nil {
			return nil, err
		}
	}
	if c.Listen != "" {
		host, port, err := net.SplitHostPort(c.Listen)
		number, badPort := strconv.ParseUint(port, 10, 16)
		if err != nil || badPort != nil {
			return nil, fmt.Errorf("the address %q is not HOST:PORT", c.Listen)
		}
		options.Host, options.Port = cmp.Or(host, "0.0.0.0"), cmp.Or(int(number), server.RANDOM_PORT)
	}
	options.Host = cmp.Or(options.Host, "127.0.0.1")
	options.StoreDir = cmp.Or(options.StoreDir, filepath.Join(c.Dir, brokerFolder))
	options.JetStream, options.SyncAlways, options.NoSigs = true, true, true
	return options, nil
}

func sameFolder(a, b string) bool {
	x, err := os.Stat(a)
	y, other := os.Stat(b)
	return err == nil && other == nil && os.SameFile(x, y)
}

// lock takes a folder, since two servers on one store both start and lose writes.
func (b *Broker) lock(folder string) error {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	// BrokerURL holds the lock for a moment, so one try is not enough.
	ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
	defer cancel()
	lock := flock.New(filepath.Join(folder, lockFile))
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s is in use by another process; stop that one, or choose another folder", folder)
	} else if err != nil {
		return err
	}
	b.locks = append(b.locks, lock)
	return nil
}

// URL returns the address for clients on this machine.
func (b *Broker) URL() string { return b.url }

// Close stops the broker, and returns when it has stopped.
func (b *Broker) Close() {
	b.server.Shutdown()
	b.server.WaitForShutdown()
	for _, lock := range b.locks {
		_ = lock.Unlock() // the end of the process releases it too
	}
}

// BrokerURL returns the address of the broker that is running on dir, or "".
func BrokerURL(dir string) string {
	url, err := os.ReadFile(filepath.Join(dir, brokerFolder, urlFile))
	if err != nil {
		return ""
	}
	lock := flock.New(filepath.Join(dir, brokerFolder, lockFile))
	if free, err := lock.TryRLock(); free || err != nil {
		_ = lock.Unlock()
		return ""
	}
	return string(url)
}

// brokerLog stands in for the server's logger, which would exit the process.
type brokerLog struct {
	*slog.Logger
	fatal chan error
}

func (l *brokerLog) Noticef(format string, v ...any) { l.Debugf(format, v...) }
func (l *brokerLog) Tracef(string, ...any)           {}
func (l *brokerLog) Debugf(format string, v ...any)  { l.Debug("broker: " + fmt.Sprintf(format, v...)) }
func (l *brokerLog) Warnf(format string, v ...any)   { l.Warn("broker: " + fmt.Sprintf(format, v...)) }
func (l *brokerLog) Errorf(format string, v ...any)  { l.Error("broker: " + fmt.Sprintf(format, v...)) }

func (l *brokerLog) Fatalf(format string, v ...any) {
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
		l.Errorf(format, v...)
	}
}
