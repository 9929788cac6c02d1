package main

import (
	"errors"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

func (a *app) auditCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "audit", Short: "Replay the log without secrets, recompute everything, and report the first fault", Args: cobra.NoArgs}
	c := connectionFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		trust, _, err := a.trust()
		if err != nil {
			return err
		}
		conn, err := a.dial(c)
		if err != nil {
			return err
		}
		defer conn.Close()
		link := bus.NewLink(conn)
		defer link.Close()
		stream, err := eventlog.NewestStream(cmd.Context(), link, trust, c.jetStream)
		if err != nil {
			return err
		}
		bar, done := a.progress("epochs audited", -1, progressbar.OptionShowCount())
		r, err := stream.Audit(cmd.Context(), func(r eventlog.Report) { _ = bar.Set(r.Epochs) })
		done()
		if err != nil && !errors.Is(err, eventlog.ErrUnsound) {
			return err
		}
		if a.json {
			report := map[string]any{"sound": err == nil, "first_epoch": r.First.Epoch, "last_epoch": r.Last.Epoch, "epochs": r.Epochs, "snapshots": r.Snapshots, "keys": r.Keys, "skipped": r.Skipped}
			if err != nil {
				report["fault"] = err.Error()
			}
			a.object(report)
		} else if err == nil {
			a.linef("sound from epoch %d to epoch %d (snapshots: %d, keys: %d, foreign messages skipped: %d)", r.First.Epoch, r.Last.Epoch, r.Snapshots, r.Keys, r.Skipped)
		}
		return err
	}
	return cmd
}
