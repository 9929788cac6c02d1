package main

import (
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events/eventlog"
)

func (a *app) relayCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "relay", Short: "Keep a copy of the log on a remote region's broker, for its mirrors", Args: cobra.NoArgs}
	d := a.daemonFlags(cmd, "")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		trust, conn, err := d.connect()
		if err != nil {
			return err
		}
		defer conn.Close()
		relay, err := eventlog.NewRelay(eventlog.RelayConfig{Conn: conn, Trust: trust, Source: d.connection.jetStream, Logger: d.logger})
		if err != nil {
			return usage(err)
		}
		return d.run(cmd.Context(), relay.Run, deploy.Site{Ready: relay.Ready}, relay.Ready, "server", d.server())
	}
	return cmd
}
