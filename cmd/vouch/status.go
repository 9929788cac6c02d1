package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// A statusRow is the log's head or one mirror.
type statusRow struct {
	Role    string `json:"role"`
	Name    string `json:"name"`
	Term    uint64 `json:"term"`
	Epoch   uint64 `json:"epoch"`
	Issued  string `json:"issued,omitempty"`
	Lag     uint64 `json:"lag"` // in epochs, behind the latest known
	Healthy bool   `json:"healthy"`
	Reason  string `json:"reason,omitempty"`
}

func (a *app) statusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Print the log's head, and each mirror's epoch, lag and health", Args: cobra.NoArgs}
	s := &session{connection: connectionFlags(cmd), isStatus: true}
	listen := cmd.Flags().Duration("timeout", 500*time.Millisecond, "how long to listen for mirrors")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *listen <= 0 {
			return usagef("--timeout must be above zero")
		}
		_, dictionary, err := a.trust()
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			link := bus.NewLink(s.config.Conn)
			defer link.Close()
			head, noHead := eventlog.NewStream(link, dictionary).Head(cmd.Context())
			mirrors, err := c.Mirrors(cmd.Context(), *listen)
			if err != nil {
				return err
			}
			latest := head
			for _, m := range mirrors {
				if latest.Before(m.Basis.Stamp) {
					latest = m.Basis
				}
			}
			log := client.MirrorStatus{Name: dictionary.Name(), Basis: head, Healthy: true}
			if err := cmp.Or(noHead, head.CheckFresh(time.Now(), 0)); err != nil {
				log.Healthy = false
				log.Reason = err.Error()
			}
			a.status("log", log, latest.Epoch)
			for _, m := range mirrors {
				a.status("mirror", m, latest.Epoch)
			}
			if len(mirrors) == 0 {
				return fmt.Errorf("%w: no mirror answered", client.ErrUnreachable)
			}
			return nil
		})
	}
	return cmd
}

func (a *app) status(role string, s client.MirrorStatus, latest uint64) {
	row := statusRow{Role: role, Name: s.Name, Term: s.Basis.Term, Epoch: s.Basis.Epoch, Lag: latest - min(s.Basis.Epoch, latest), Healthy: s.Healthy, Reason: s.Reason}
	at := "no epoch"
	if row.Term != 0 {
		row.Issued = events.FormatTime(s.Basis.Issued)
		at = fmt.Sprintf("epoch %d  term %d  lag %d  issued %s", row.Epoch, row.Term, row.Lag, row.Issued)
	}
	switch {
	case a.json:
		a.object(row)
	case s.Healthy:
		a.linef("%-6s  %-8s  %s  healthy", role, s.Name, at)
	default:
		a.linef("%-6s  %-8s  %s  UNHEALTHY: %s", role, s.Name, at, escape(s.Reason))
	}
}
