package deploy

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/vouch/vouch/internal/diskspace"
)

// An instance is one run of the embedded server. A [Broker] may have several in turn.
type instance struct {
	*server.Server
	log          *brokerLog
	host         string
	storeDir     string
	configDigest string
	// listenAddress is set by start, and has the real port even if any free one was asked for.
	listenAddress string
	// automaticLimit says that the server chose its own limit on the store, from
	// the room that the disk had when it started.
	automaticLimit bool
	freeAtStart    int64
	options        *server.Options // only for discard, as a running server owns them
}

// newInstance reads and checks the configuration. It opens no port and no stream.
func newInstance(c BrokerConfig) (*instance, error) {
	options, err := c.options()
	if err != nil {
		return nil, err
	}
	i := &instance{
		log:            newBrokerLog(c.Logger),
		host:           options.Host,
		storeDir:       options.StoreDir,
		configDigest:   options.ConfigDigest(),
		automaticLimit: options.JetStreamMaxStore <= 0,
		options:        options,
	}
	if i.Server, err = server.NewServer(options); err != nil {
		return nil, err
	}
	// NewServer has filled in the defaults, such as a user for unauthenticated clients.
	if err := checkExposure(options); err != nil && !c.AllowOpen {
		i.discard()
		return nil, fmt.Errorf("%w; set up authentication with deploy.BrokerConfig.ConfigFile, or pass deploy.BrokerConfig.AllowOpen", err)
	}
	return i, nil
}

// options reads the configuration file, and overrides what vouch relies on.
func (c *BrokerConfig) options() (*server.Options, error) {
	options := new(server.Options)
	if c.ConfigFile != "" {
		var err error
		if options, err = server.ProcessConfigFile(c.ConfigFile); err != nil {
			return nil, err
		}
	}
	if c.Listen != "" {
		host, port, splitErr := net.SplitHostPort(c.Listen)
		number, portErr := strconv.ParseUint(port, 10, 16)
		if splitErr != nil || portErr != nil {
			return nil, fmt.Errorf("the address %q is not HOST:PORT", c.Listen)
		}
		options.Host = cmp.Or(host, "0.0.0.0")
		options.Port = cmp.Or(int(number), server.RANDOM_PORT)
	}
	options.Host = cmp.Or(options.Host, "127.0.0.1")
	options.StoreDir = cmp.Or(options.StoreDir, filepath.Join(c.Dir, brokerFolder))
	options.JetStream = true
	options.SyncAlways = true
	options.NoSigs = true
	options.NoLog = true // or a reload would put the server's own logger in place of ours
	return options, nil
}

// start returns once the server takes connections.
func (i *instance) start() error {
	i.freeAtStart, _, _ = diskspace.Of(i.storeDir)
	i.SetLoggerV2(i.log, false, false, false)
	i.Start()
	for !i.ReadyForConnections(100 * time.Millisecond) {
		if len(i.log.fatal) > 0 || !i.Running() {
			break
		}
	}
	if len(i.log.fatal) > 0 {
		return fmt.Errorf("the broker could not start: %w; if the port is taken, choose another with deploy.BrokerConfig.Listen", <-i.log.fatal)
	}
	if !i.Running() {
		return errors.New("the broker stopped as it started")
	}
	_, port, err := net.SplitHostPort(i.Addr().String())
	i.listenAddress = net.JoinHostPort(i.host, port)
	return err
}

func (i *instance) stop() {
	i.Shutdown()
	i.WaitForShutdown()
}

// discard releases an instance that was never started.
func (i *instance) discard() {
	i.options.PortsFileDir = "" // or stopping would delete the running instance's file
	i.stop()
}
