package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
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

	History *historyRow `json:"history,omitempty"`
}

// A historyRow says how much of the past a mirror holds.
type historyRow struct {
	Bytes       int64  `json:"bytes"`
	Oldest      string `json:"oldest"`
	OldestEpoch uint64 `json:"oldest_epoch"`
}

func (a *app) statusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "Print the log's head, and each mirror's epoch, lag and health", Args: cobra.NoArgs}
	s := &session{connection: connectionFlags(cmd), isStatus: true}
	listen := cmd.Flags().Duration("timeout", 500*time.Millisecond, "how long to listen for mirrors")
	check := cmd.Flags().Bool("check", false, "exit with 1 if the log or any mirror is unhealthy, or the delegation is due for renewal")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *listen <= 0 {
			return usagef("--timeout must be above zero")
		}
		_, dictionary, err := a.trust()
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			mirrors, err := c.Mirrors(cmd.Context(), *listen)
			if err != nil {
				return err
			}
			root := c.Root()
			if root != nil {
				dictionary = root.Newest().Dictionary
			}
			rows := statusRows(s.logStatus(cmd.Context(), dictionary), mirrors)
			for _, row := range rows {
				a.printStatus(row)
			}
			if root != nil {
				rows = append(rows, a.printRootStatus(root.Newest(), time.Now()))
			}
			if len(mirrors) == 0 {
				return fmt.Errorf("%w: no mirror answered", client.ErrUnreachable)
			}
			if *check {
				return checkHealth(rows)
			}
			return nil
		})
	}
	return cmd
}

// logStatus describes the log's head as if it were a mirror.
func (s *session) logStatus(ctx context.Context, dictionary *events.Dictionary) client.MirrorStatus {
	link := bus.NewLink(s.config.Conn)
	defer link.Close()
	head, err := eventlog.NewStreamAt(link, dictionary, s.jetStream).Head(ctx)
	if err == nil {
		err = head.CheckFresh(time.Now(), 0)
	}
	status := client.MirrorStatus{Name: dictionary.Name(), Basis: head, Healthy: err == nil}
	if err != nil {
		status.Reason = err.Error()
	}
	return status
}

func statusRows(log client.MirrorStatus, mirrors []client.MirrorStatus) []statusRow {
	latest := log.Basis
	for _, m := range mirrors {
		if latest.Before(m.Basis.Stamp) {
			latest = m.Basis
		}
	}
	rows := []statusRow{newStatusRow("log", log, latest.Epoch)}
	for _, m := range mirrors {
		rows = append(rows, newStatusRow("mirror", m, latest.Epoch))
	}
	return rows
}

func newStatusRow(role string, s client.MirrorStatus, latest uint64) statusRow {
	row := statusRow{
		Role: role, Name: s.Name, Term: s.Basis.Term, Epoch: s.Basis.Epoch,
		Lag: latest - min(s.Basis.Epoch, latest), Healthy: s.Healthy, Reason: nameFlags(s.Reason),
	}
	if row.Term != 0 {
		row.Issued = events.FormatTime(s.Basis.Issued)
	}
	if h := s.History; h != nil && !h.Oldest.IsZero() {
		row.History = &historyRow{Bytes: h.Bytes, Oldest: events.FormatTime(h.Oldest), OldestEpoch: h.OldestEpoch}
	}
	return row
}

// checkHealth returns an error that names the unhealthy rows, if there are any.
func checkHealth(rows []statusRow) error {
	var unhealthy []string
	for _, row := range rows {
		if !row.Healthy {
			unhealthy = append(unhealthy, row.Role+" "+row.Name)
		}
	}
	if len(unhealthy) > 0 {
		return fmt.Errorf("unhealthy: %s", strings.Join(unhealthy, ", "))
	}
	return nil
}

// printRootStatus prints the newest delegation, and returns a row that says whether it is healthy.
func (a *app) printRootStatus(d *events.Delegation, now time.Time) statusRow {
	row := statusRow{Role: "root", Name: d.Dictionary.Name(), Healthy: !d.RenewalDue(now)}
	verdict := "healthy"
	switch {
	case d.CheckFresh(now) != nil:
		row.Reason = "the delegation has expired, so readers refuse all answers; run 'vouch root renew'"
		verdict = "UNHEALTHY: " + row.Reason
	case !row.Healthy:
		row.Reason = fmt.Sprintf("the delegation expires in %s; run 'vouch root renew'", describeTimeLeft(d.Expires.Sub(now)))
		verdict = "WARNING: " + row.Reason
	}
	if a.json {
		a.object(struct {
			Role string `json:"role"`
			delegationRow
			Healthy bool   `json:"healthy"`
			Reason  string `json:"reason,omitempty"`
		}{row.Role, newDelegationRow(d), row.Healthy, row.Reason})
	} else {
		a.linef("%-6s  %-8s  delegation %d  generation %d  expires %s  %s", row.Role, row.Name, d.Number, d.Generation, events.FormatTime(d.Expires), verdict)
	}
	return row
}

func describeTimeLeft(left time.Duration) string {
	if days := left / (24 * time.Hour); days >= 2 {
		return fmt.Sprintf("%d days", days)
	}
	return left.Round(time.Second).String()
}

func (a *app) printStatus(row statusRow) {
	at := "no epoch"
	if row.Term != 0 {
		at = fmt.Sprintf("epoch %d  term %d  lag %d  issued %s", row.Epoch, row.Term, row.Lag, row.Issued)
	}
	if h := row.History; h != nil {
		at += fmt.Sprintf("  history %s from %s (epoch %d)", humanize.IBytes(uint64(h.Bytes)), h.Oldest, h.OldestEpoch)
	}
	switch {
	case a.json:
		a.object(row)
	case row.Healthy:
		a.linef("%-6s  %-8s  %s  healthy", row.Role, row.Name, at)
	default:
		a.linef("%-6s  %-8s  %s  UNHEALTHY: %s", row.Role, row.Name, at, escape(row.Reason))
	}
}
