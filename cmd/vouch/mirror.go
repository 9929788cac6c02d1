package main

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/mirror"
)

func (a *app) mirrorCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "mirror", Short: "Replay the log and answer queries; needs only the trust file", Args: cobra.NoArgs}
	d := a.daemonFlags(cmd, " and the gateway")
	readConfig := mirrorFlags(cmd)
	name := cmd.Flags().String("name", "", "the mirror's name (default: a random one)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := readConfig()
		if err != nil {
			return err
		}
		config.Name = *name
		if err := events.CheckName(config.Name); err != nil && config.Name != "" {
			return usage(err)
		}
		if config.Trust, config.Conn, err = d.connect(); err != nil {
			return err
		}
		defer config.Conn.Close()
		config.JetStream = d.connection.jetStream
		config.StateFile = filepath.Join(a.dir, "mirror.db")
		config.HistoryDir = filepath.Join(a.dir, "history")
		config.Logger = d.logger
		config.Metrics = d.registry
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
		return d.run(cmd.Context(), m.Run, deploy.Site{Ready: m.Ready, Mirror: m}, serving, "mirror", m.Name(), "server", d.server())
	}
	return cmd
}

// mirrorFlags adds the flags that "mirror" and "up" share. The function that it
// returns checks them, once they are parsed.
func mirrorFlags(cmd *cobra.Command) func() (mirror.Config, error) {
	var c mirror.Config
	var rebuild string
	choice(cmd, &rebuild, "rebuild", "recompute accumulations before serving an epoch, or after", "eager", "lazy")
	history := cmd.Flags().String("history", "", "keep and serve the past for this `DURATION`, such as 24h or 30d, or all of it with \"all\"")
	return func() (_ mirror.Config, err error) {
		if rebuild != "eager" && rebuild != "lazy" {
			return c, usagef("--rebuild is eager or lazy, not %q", rebuild)
		}
		c.Lazy = rebuild == "lazy"
		c.History, err = parseHistory(*history)
		return c, err
	}
}
