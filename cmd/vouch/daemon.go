package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/gcslack"
)

// A daemon is what the commands that run a publisher or a mirror share: a
// connection, a log, metrics and an HTTP server.
type daemon struct {
	app         *app
	connection  *connection
	httpAddress string

	// These are set by prepare.
	logger   *slog.Logger
	registry *prometheus.Registry
	listener net.Listener // nil without --http
	signals  brokerSignals

	conn   *nats.Conn     // if connect made one
	broker *deploy.Broker // if the daemon embeds one
}

// daemonFlags adds the flags of a daemon. moreRoutes continues the list of what --http serves.
func (a *app) daemonFlags(cmd *cobra.Command, moreRoutes string) *daemon {
	d := &daemon{app: a, connection: connectionFlags(cmd)}
	cmd.Flags().StringVar(&d.httpAddress, "http", "", "serve /metrics, /healthz, /readyz"+moreRoutes+" on this `HOST:PORT`")
	return d
}

func (a *app) logger() *slog.Logger {
	options := &slog.HandlerOptions{ReplaceAttr: nameFlagsInLog}
	if a.json {
		return slog.New(slog.NewJSONHandler(a.err, options))
	}
	return slog.New(slog.NewTextHandler(a.err, options))
}

// prepare takes the HTTP port before anything starts, so that a busy one stops the command at once.
func (d *daemon) prepare() (err error) {
	d.signals = catchBrokerSignals()
	d.logger = d.app.logger()
	d.registry = prometheus.NewRegistry()
	d.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	d.listener, err = listenHTTP(d.httpAddress)
	return err
}

// connect reads the trust file, prepares the daemon, and dials the broker. The
// caller closes the connection.
func (d *daemon) connect() (trust []byte, conn *nats.Conn, err error) {
	trust, _, err = d.app.trust()
	if err != nil {
		return nil, nil, err
	}
	if err := d.prepare(); err != nil {
		return nil, nil, err
	}
	d.conn, err = d.app.dial(d.connection, d.retryOptions()...)
	return trust, d.conn, err
}

// server returns the broker's address, fit for the log.
func (d *daemon) server() string { return redact(d.connection.url(d.app.dir)) }

// listenHTTP returns nil for an empty address.
func listenHTTP(address string) (net.Listener, error) {
	if address == "" {
		return nil, nil
	}
	_, port, splitErr := net.SplitHostPort(address)
	_, portErr := strconv.ParseUint(port, 10, 16)
	if splitErr != nil || portErr != nil {
		return nil, usagef("--http %q is not HOST:PORT, such as 127.0.0.1:8080", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another --http address", err)
	}
	return listener, nil
}

// retryOptions make a connection wait for a broker that is not there yet.
func (d *daemon) retryOptions() []nats.Option {
	var lastCause atomic.Value
	forget := func(*nats.Conn) { lastCause.Store("") }
	return []nats.Option{
		nats.RetryOnFailedConnect(true),
		nats.ConnectHandler(forget),
		nats.ReconnectHandler(forget),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) {
			// A broker that is away shows in the role's own log. The other causes,
			// such as a wrong password or certificate, would look the same there.
			var network *net.OpError
			if errors.Is(err, nats.ErrNoServers) || errors.As(err, &network) && network.Op != "remote error" {
				return
			}
			if cause := describeDialError(err); lastCause.Swap(cause) != cause {
				d.logger.Warn("cannot connect to the broker, and will keep trying", "cause", cause)
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if !bus.IsLoginError(err) { // which comes again with every attempt
				d.logger.Warn("the broker reports an error", "cause", err)
			}
		}),
	}
}

func describeDialError(err error) string {
	if bus.IsLoginError(err) {
		return fmt.Sprintf("it refused the credentials (%v); %s", err, credentialsAdvice)
	}
	return redact(err.Error())
}

// explain returns a readiness check whose errors are fit for an operator: they give
// the broker's refusal in place of the time-outs that it causes, and they name flags.
func (d *daemon) explain(ready func() error) func() error {
	return func() error {
		err := ready()
		if err == nil {
			return nil
		}
		if d.conn != nil {
			err = cmp.Or(bus.Refusal(d.conn), err)
		}
		return errors.New(nameFlags(err.Error()))
	}
}

// run runs a role with its site, and logs "ready" once it serves.
func (d *daemon) run(ctx context.Context, role func(context.Context) error, site deploy.Site, serving func() error, attrs ...any) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer cancel() // a stack ends without an error once its broker is drained
		return role(ctx)
	})
	group.Go(func() error {
		d.signals.handle(ctx, d.broker, d.logger)
		return nil
	})
	group.Go(func() error {
		gcslack.Run(ctx)
		return nil
	})
	site.Metrics = d.registry
	site.Ready = d.explain(site.Ready)
	if d.listener != nil {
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
