package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
)

func (a *app) feedCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "feed [FILE | URL]", Short: "Publish rows as they arrive, a later one replacing an earlier", Args: cobra.MaximumNArgs(1)}
	s := writeFlags(cmd, 3*writePatience)
	options := a.ingestFlags(cmd)
	rate := cmd.Flags().Float64("rate", 0, "the most rows to publish in a second (default: no limit)")
	sources := liveFlags(cmd)
	a.ttlFlag(cmd, &s.ttl)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		isLive, err := sources.isChosen(cmd, args)
		if err != nil {
			return err
		}
		a.warnIfValuesShowKeys(options)
		s.config.Timeout = s.config.WriteTimeout // for reading stored values
		config := ingest.FeedConfig{Options: *options, Rate: *rate}
		if isLive {
			return a.feedLive(cmd.Context(), s, sources, args, config)
		}
		name := append(args, "-")[0]
		in, err := openInput(name)
		if err != nil {
			return err
		}
		defer func() { _ = in.Close() }()
		config.Name = inputName(name)
		return a.withClient(s, func(c *client.Client) error {
			a.readsFrom(in)
			return a.publishFeed(cmd.Context(), c, s.ttl, config, func(config ingest.FeedConfig) (int, error) {
				return ingest.Feed(cmd.Context(), in, config)
			})
		})
	}
	return cmd
}

// publishFeed completes config so that its rows are written through c, runs feed
// with it, and prints the outcome.
func (a *app) publishFeed(ctx context.Context, c *client.Client, ttl time.Duration, config ingest.FeedConfig, feed func(ingest.FeedConfig) (int, error)) error {
	bar, done := a.progress("rows published", -1, progressbar.OptionShowCount(), progressbar.OptionShowIts())
	var epoch uint64
	series := c.NewWriteSeries()
	config.Start = func(ctx context.Context, rows []ingest.Row) (func() error, error) {
		// An interrupt lets the writes under way finish, so that the count is exact.
		wait, err := series.Start(ctx, client.Write{Changes: changes(rows, ttl)})
		return func() error {
			stored, err := wait()
			if err == nil {
				epoch = stored
				_ = bar.Add(len(rows))
			}
			return err
		}, err
	}
	config.Stored = ingest.StoredIn(ctx, c)
	if config.Counter == nil {
		config.Counter = new(ingest.Counter)
	}
	published, err := feed(config)
	done()
	if errors.Is(err, context.Canceled) {
		err = nil
	}
	counts := config.Counter.Counts()
	switch {
	case err != nil:
		return fmt.Errorf("%w\nrows published before that: %d", err, published)
	case a.json:
		a.object(map[string]any{"rows": published, "epoch": epoch, "read": counts.Read, "skipped": counts.Skipped})
	default:
		a.note("%v", counts)
		a.linef("rows published: %d", published)
	}
	return nil
}
