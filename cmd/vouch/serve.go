package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func (a *app) initCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init", Short: "Make the keys and trust file of a new dictionary", Args: cobra.NoArgs}
	config := initFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkInit(config); err != nil {
			return err
		}
		if _, err := os.Lstat(a.trustPath); err == nil {
			return usagef("will not overwrite %s; name a new file with --trust", a.trustPath)
		}
		_, done := a.progress("finding two safe primes", -1)
		err := publisher.Init(cmd.Context(), a.dir, *config)
		done()
		if errors.Is(err, fs.ErrExist) {
			return usagef("%w; choose another --dir for a new dictionary", err)
		}
		if err != nil {
			return err
		}
		trust := filepath.Join(a.dir, publisher.TrustFile)
		if a.trustPath != "" {
			if trust, err = a.copyTrust(trust); err != nil {
				return err
			}
		}
		if a.json {
			a.object(map[string]string{"name": config.Name, "trust": trust})
		} else {
			a.linef("made the dictionary %s in %s; give %s to mirrors and clients, and keep the keys secret", config.Name, a.dir, trust)
		}
		return nil
	}
	return cmd
}

// copyTrust puts a new dictionary's trust file where --trust says, too.
func (a *app) copyTrust(from string) (string, error) {
	data, err := os.ReadFile(from)
	if err != nil {
		return "", err
	}
	if there, _ := os.ReadFile(a.trustPath); bytes.Equal(there, data) {
		return a.trustPath, nil
	}
	if err := publisher.CreateFile(a.trustPath, data, 0o644); err != nil {
		return "", fmt.Errorf("the trust file is %s, but could not be copied: %w", from, err)
	}
	return a.trustPath, nil
}

// A daemon is what the long-running commands share.
type daemon struct {
	http     string
	logger   *slog.Logger
	registry *prometheus.Registry
	listener net.Listener
}

func httpFlag(cmd *cobra.Command, also string) *daemon {
	d := new(daemon)
	cmd.Flags().StringVar(&d.http, "http", "", "serve /metrics, /healthz, /readyz"+also+" on this `HOST:PORT`")
	return d
}

func (a *app) logger() *slog.Logger {
	options := &slog.HandlerOptions{ReplaceAttr: nameFlagsInLog}
	if a.json {
		return slog.New(slog.NewJSONHandler(a.err, options))
	}
	return slog.New(slog.NewTextHandler(a.err, options))
}

// prepare takes the HTTP port first, so that a busy one stops the command at once.
func (d *daemon) prepare(a *app) (err error) {
	d.logger, d.registry = a.logger(), prometheus.NewRegistry()
	d.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	d.listener, err = listenHTTP(d.http)
	return err
}

// listenHTTP returns nil for an empty address.
func listenHTTP(address string) (net.Listener, error) {
	if address == "" {
		return nil, nil
	}
	_, port, err := net.SplitHostPort(address)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return nil, usagef("--http %q is not HOST:PORT, such as 127.0.0.1:8080", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another --http address", err)
	}
	return listener, nil
}

// persistent makes a connection wait for a broker that is not there yet.
func (d *daemon) persistent() []nats.Option {
	return []nats.Option{
		nats.RetryOnFailedConnect(true),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			d.logger.Warn("the broker reports an error", "cause", err)
		}),
	}
}

// run runs a role with its site, and logs "ready" once it serves.
func (d *daemon) run(ctx context.Context, role func(context.Context) error, site deploy.Site, serving func() error, attrs ...any) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return role(ctx) })
	if site.Metrics = d.registry; d.listener != nil {
		attrs = append(attrs, "http", "http://"+d.listener.Addr().String())
		group.Go(func() error { return site.Serve(ctx, d.listener) })
	}
	if deploy.Await(ctx, serving) == nil {
		d.logger.Info("ready", attrs...)
	}
	err := group.Wait()
	if err == nil {
		d.logger.Info("stopped")
	}
	return err
}

func (a *app) upCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "up", Short: "Run broker, publisher and mirrors in one process, making a dictionary if DIR is new", Args: cobra.NoArgs}
	c, d := connectionFlags(cmd), httpFlag(cmd, ", the gateway and the quote board")
	initial, broker, publishing, rebuild := initFlags(cmd), brokerFlags(cmd), publisherFlags(cmd), rebuildFlag(cmd)
	mirrors := cmd.Flags().Int("mirrors", 1, "how many mirrors to run")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		config := deploy.StackConfig{Dir: a.dir, Init: *initial, Broker: *broker, Mirrors: *mirrors}
		if *mirrors < 0 || *mirrors > 64 {
			return usagef("--mirrors is 0 to 64; run more as processes of their own")
		}
		if config.Server = c.named(); broker.Listen != "" || broker.ConfigFile != "" {
			if config.Server = ""; c.server != "" {
				return usagef("--server names an external broker, so it does not go with --listen or --config")
			}
		}
		if config.Publisher, err = publishing(); err != nil {
			return err
		}
		if config.Mirror.Lazy, err = rebuild(); err != nil {
			return err
		}
		if config.Options, err = c.options(); err != nil {
			return err
		}
		if a.trustPath != "" {
			if config.Publisher.Trust, _, err = a.trust(); err != nil {
				return err
			}
		}
		if err := cmp.Or(checkInit(initial), a.checkFixed(cmd), d.prepare(a)); err != nil {
			return err
		}
		config.Logger, config.Metrics, config.Options = d.logger, d.registry, append(config.Options, d.persistent()...)
		stack, err := deploy.NewStack(cmd.Context(), config)
		if malformed := new(url.Error); errors.As(err, &malformed) {
			return dialError(config.Server, err)
		}
		if err != nil {
			if cmd.Context().Err() != nil {
				return nil // stopped while making the keys
			}
			return err
		}
		site := deploy.Site{Ready: stack.Ready}
		if len(stack.Mirrors) > 0 {
			site.Mirror, site.Trust = stack.Mirrors[0], stack.Trust
		}
		return d.run(cmd.Context(), stack.Run, site, stack.Ready, "server", redact(stack.URL), "dir", a.dir)
	}
	return cmd
}

// checkFixed refuses flags that an existing dictionary could only ignore.
func (a *app) checkFixed(cmd *cobra.Command) error {
	data, _, err := a.trust()
	var trust events.Trust
	if err != nil || json.Unmarshal(data, &trust) != nil {
		return nil //nolint:nilerr // there is no dictionary yet, or opening it will say what is wrong
	}
	for name, has := range map[string]string{"name": trust.Name, "bits": fmt.Sprint(8 * len(trust.Modulus)), "representatives": trust.Representatives, "key-order": trust.KeyOrder} {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() != has {
			return usagef("the dictionary in %s was made with --%s %s, which cannot change; choose another --dir for a new one", a.dir, name, has)
		}
	}
	return nil
}

func (a *app) brokerCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "broker", Short: "Run the embedded NATS server alone", Args: cobra.NoArgs}
	config := brokerFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config.Dir, config.Logger = a.dir, a.logger()
		broker, err := deploy.StartBroker(*config)
		if err != nil {
			return err
		}
		config.Logger.Info("ready", "server", broker.URL())
		<-cmd.Context().Done()
		broker.Close()
		config.Logger.Info("stopped")
		return nil
	}
	return cmd
}

func (a *app) publisherCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "publisher", Short: "Take in writes, and append signed epochs to the log", Args: cobra.NoArgs}
	c, d, publishing := connectionFlags(cmd), httpFlag(cmd, ""), publisherFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := publishing()
		if err != nil {
			return err
		}
		if config.Trust, _, err = a.trust(); err != nil {
			return err
		}
		if err := d.prepare(a); err != nil {
			return err
		}
		if config.Conn, err = a.dial(c, d.persistent()...); err != nil {
			return err
		}
		defer config.Conn.Close()
		config.Dir, config.Logger, config.Metrics = a.dir, d.logger, d.registry
		p, err := publisher.New(config)
		if err != nil {
			return err
		}
		return d.run(cmd.Context(), p.Run, deploy.Site{Ready: p.Ready}, p.Ready, "server", redact(c.url(a.dir)))
	}
	return cmd
}

func (a *app) mirrorCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "mirror", Short: "Replay the log and answer queries; needs only the trust file", Args: cobra.NoArgs}
	c, d, rebuild := connectionFlags(cmd), httpFlag(cmd, " and the gateway"), rebuildFlag(cmd)
	var config mirror.Config
	cmd.Flags().StringVar(&config.Name, "name", "", "the mirror's name (default: a random one)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if config.Lazy, err = rebuild(); err != nil {
			return err
		}
		if err := events.CheckName(config.Name); err != nil && config.Name != "" {
			return usage(err)
		}
		if config.Trust, _, err = a.trust(); err != nil {
			return err
		}
		if err := d.prepare(a); err != nil {
			return err
		}
		if config.Conn, err = a.dial(c, d.persistent()...); err != nil {
			return err
		}
		defer config.Conn.Close()
		config.StateFile, config.Logger, config.Metrics = filepath.Join(a.dir, "mirror.db"), d.logger, d.registry
		m, err := mirror.New(config)
		if err != nil {
			return err
		}
		serving := func() error {
			if m.Serving() {
				return nil
			}
			return m.Ready()
		}
		return d.run(cmd.Context(), m.Run, deploy.Site{Ready: m.Ready, Mirror: m}, serving, "mirror", m.Name(), "server", redact(c.url(a.dir)))
	}
	return cmd
}
