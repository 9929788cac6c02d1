package main

import (
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/deploy"
)

func brokerFlags(cmd *cobra.Command) *deploy.BrokerConfig {
	c := new(deploy.BrokerConfig)
	f := cmd.Flags()
	f.StringVar(&c.Listen, "listen", "", "the embedded broker's `HOST:PORT` (default 127.0.0.1:4222)")
	f.StringVar(&c.ConfigFile, "config", "", "a nats-server configuration `FILE` for the embedded broker")
	f.BoolVar(&c.AllowOpen, "allow-open", false, "listen beyond loopback even without authentication")
	return c
}

func (a *app) brokerCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "broker", Short: "Run the embedded NATS server alone", Args: cobra.NoArgs}
	config := brokerFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config.Dir = a.dir
		config.Logger = a.logger()
		signals := catchBrokerSignals()
		broker, err := deploy.StartBroker(*config)
		if err != nil {
			return err
		}
		config.Logger.Info("ready", "server", broker.URL())
		signals.handle(cmd.Context(), broker, config.Logger)
		broker.Close()
		config.Logger.Info("stopped")
		return nil
	}
	return cmd
}
