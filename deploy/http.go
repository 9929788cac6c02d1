package deploy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/vouch/vouch/client/web"
	"github.com/vouch/vouch/mirror"
)

// A Site is what a process serves over HTTP. Each part that is nil is left out.
type Site struct {
	Metrics prometheus.Gatherer // at /metrics
	Ready   func() error        // at /readyz
	// Mirror has its gateway at /v1/.
	Mirror *mirror.Mirror
	// Trust is served at /trust.json, with the quote board at /. Only the publisher's
	// own origin should do that: a reader cannot take a trust file from a mirror.
	Trust []byte
	// CurrentTrust, unless nil, is asked at each request for what to serve in Trust's place.
	CurrentTrust func() []byte
}

// Handler returns the site's routes.
func (s Site) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	if s.Metrics != nil {
		mux.Handle("GET /metrics", promhttp.HandlerFor(s.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	}
	if s.Ready != nil {
		mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
			if err := s.Ready(); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
				return
			}
			_, _ = fmt.Fprintln(w, "ok")
		})
	}
	if s.Mirror != nil {
		mux.Handle("/v1/", s.Mirror.Gateway())
	}
	if s.CurrentTrust != nil {
		mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) { web.Handler(s.CurrentTrust()).ServeHTTP(w, r) })
	} else if s.Trust != nil {
		mux.Handle("/", web.Handler(s.Trust))
	}
	return mux
}

const (
	// maxConnections is well above the gateway's own limits, so that a full gateway
	// can still say so, and health checks get through.
	maxConnections = 4096
	maxHeader      = 64 << 10 // which bounds the keys in a URL
	stopGrace      = 500 * time.Millisecond
)

// Serve serves the site until ctx ends, and closes the listener. It ends open
// streams at once, and gives other responses half a second.
func (s Site) Serve(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	server := &http.Server{
		Handler:           s.Handler(),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		MaxHeaderBytes:    maxHeader,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       10 * time.Second,
		WriteTimeout:      30 * time.Second, // a stream renews it with each event
		IdleTimeout:       30 * time.Second,
	}
	defer func() { _ = server.Close() }()
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(netutil.LimitListener(listener, maxConnections)) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, giveUp := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
	defer giveUp()
	_ = server.Shutdown(grace) // Close ends what outlasts it
	if err := <-failed; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
