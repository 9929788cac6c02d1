package main

import (
	"errors"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

func (a *app) watchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "watch KEY...", Short: "Print verified changes as they happen", ValidArgsFunction: cobra.NoFileCompletions}
	s := readFlags(cmd)
	readRange := rangeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		r, given, err := readRange()
		if err != nil {
			return err
		}
		if given == (len(keys) > 0) {
			return usagef("watch takes either keys, or a range such as --prefix A")
		}
		if err := checkKeys(keys); err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			if given {
				return a.follow(c.WatchRange(cmd.Context(), r))
			}
			return a.follow(c.Watch(cmd.Context(), keys...))
		})
	}
	return cmd
}

// follow prints a watch. If the proofs lapse after the first one, it says so and goes on.
func (a *app) follow(watch iter.Seq2[client.Result, error]) error {
	lapsed := false
	for r, err := range watch {
		if lapsed && err == nil {
			a.note("vouch: proofs have resumed, at epoch %d", r.Epoch)
		}
		var lapse *client.LapseError
		lapsed = errors.As(err, &lapse)
		switch {
		case lapsed:
			a.note("vouch: %s", strings.ReplaceAll(err.Error(), "\n", "; "))
			if a.json {
				a.object(map[string]any{"expired": true, "epoch": lapse.Epoch, "issued": events.FormatTime(lapse.Issued)})
			}
		case err != nil:
			return err
		case !a.json && !r.Present:
			a.line(r.Key) // with no tab, unlike an empty value
		default:
			a.result(r, false)
		}
		if err := a.flush(); err != nil {
			return err
		}
	}
	return nil
}
