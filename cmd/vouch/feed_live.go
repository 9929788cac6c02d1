package main

import (
	"context"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/client/ingest/live"
	"github.com/vouch/vouch/internal/bus"
)

// A live feed has no end at which to report its counts, so it reports them soon after
// it starts, and then at intervals.
const (
	firstReportAfter = 10 * time.Second
	reportInterval   = time.Minute
)

// urlStart matches the start of an input's name that is a URL, and not a file's.
var urlStart = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]+://`)

// liveInput holds the flags of feed's live sources.
type liveInput struct {
	websocket live.WebSocketConfig
	subject   string
}

func liveFlags(cmd *cobra.Command) *liveInput {
	l := new(liveInput)
	f := cmd.Flags()
	f.StringArrayVar(&l.websocket.Send, "send", nil, "send this `TEXT` to the WebSocket on each connection; may be repeated")
	f.DurationVar(&l.websocket.IdleTimeout, "idle-timeout", time.Minute, "connect again when the WebSocket has sent no message for this long")
	f.StringVar(&l.subject, "subject", "", "read the NATS messages on this `SUBJECT`, in place of FILE")
	return l
}

// isChosen reports whether the command line names a live source, and refuses one that
// mixes sources. Its errors do not quote the argument, which may hold a token.
func (l *liveInput) isChosen(cmd *cobra.Command, args []string) (bool, error) {
	f := cmd.Flags()
	scheme := ""
	if len(args) == 1 {
		scheme = strings.ToLower(urlStart.FindString(args[0]))
	}
	isWebSocket := scheme == "ws://" || scheme == "wss://"
	switch {
	case f.Changed("subject") && len(args) == 1:
		return false, usagef("feed takes a file, a URL or --subject, but only one of them")
	case scheme != "" && !isWebSocket:
		return false, usagef("feed reads only ws:// and wss:// URLs; for HTTP, pipe in the output of curl -sN, and for NATS use --server and --subject")
	case !isWebSocket && (f.Changed("send") || f.Changed("idle-timeout")):
		return false, usagef("--send and --idle-timeout need a ws:// or wss:// URL")
	case l.websocket.IdleTimeout <= 0:
		return false, usagef("--idle-timeout must be more than 0")
	}
	return isWebSocket || f.Changed("subject"), nil
}

// feedLive feeds from the WebSocket that args names, or else from the subject.
func (a *app) feedLive(ctx context.Context, s *session, l *liveInput, args []string, config ingest.FeedConfig) (err error) {
	var source *live.Source
	if len(args) == 1 {
		l.websocket.URL = args[0]
		if source, err = live.WebSocket(l.websocket); err != nil {
			return err
		}
	}
	return a.withClient(s, func(c *client.Client) error {
		if source == nil {
			if source, err = live.Subject(s.config.Conn, l.subject); err != nil {
				return err
			}
		}
		return a.publishFeed(ctx, c, s.ttl, config, func(config ingest.FeedConfig) (int, error) {
			stopReports := a.reportFeed(ctx, source, config.Counter)
			defer stopReports()
			return source.Feed(ctx, config)
		})
	})
}

// reportFeed notes the counts at intervals until stop is called.
func (a *app) reportFeed(ctx context.Context, source *live.Source, rows *ingest.Counter) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var reporting sync.WaitGroup
	reporting.Go(func() {
		for pause := firstReportAfter; bus.Sleep(ctx, pause); pause = reportInterval {
			a.note("%v; %v", rows.Counts(), source.Counts())
		}
	})
	return func() {
		cancel()
		reporting.Wait()
		a.note("%v", source.Counts())
	}
}
