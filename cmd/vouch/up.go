package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// stackFlags are the flags of "up".
type stackFlags struct {
	*daemon
	init      *publisher.InitConfig
	broker    *deploy.BrokerConfig
	publisher func() (publisher.Config, error)
	mirror    func() (mirror.Config, error)
	mirrors   *int
}

func (a *app) upCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "up", Short: "Run broker, publisher and mirrors in one process, making a dictionary if DIR is new", Args: cobra.NoArgs}
	flags := stackFlags{
		daemon:    a.daemonFlags(cmd, ", the gateway and the quote board"),
		init:      initFlags(cmd),
		broker:    brokerFlags(cmd),
		publisher: publisherFlags(cmd),
		mirror:    mirrorFlags(cmd),
		mirrors:   cmd.Flags().Int("mirrors", 1, "how many mirrors to run"),
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := flags.config()
		if err != nil {
			return err
		}
		if err := a.checkFixedFlags(cmd); err != nil {
			return err
		}
		return flags.runStack(cmd.Context(), config)
	}
	return cmd
}

// config checks the flags, and returns what they say.
func (f stackFlags) config() (config deploy.StackConfig, err error) {
	config = deploy.StackConfig{Dir: f.app.dir, Init: *f.init, Broker: *f.broker, Mirrors: *f.mirrors}
	if config.Mirrors < 0 || config.Mirrors > 64 {
		return config, usagef("--mirrors is 0 to 64; run more as processes of their own")
	}
	embedded := f.broker.Listen != "" || f.broker.ConfigFile != ""
	if embedded && f.connection.server != "" {
		return config, usagef("--server names an external broker, so it does not go with --listen or --config")
	}
	if config.Options, err = f.connection.options(); err != nil {
		return config, err
	}
	config.JetStream = f.connection.jetStream
	if !embedded {
		config.Server = f.connection.server
	}
	if config.Publisher, err = f.publisher(); err != nil {
		return config, err
	}
	if config.Mirror, err = f.mirror(); err != nil {
		return config, err
	}
	if f.app.trustPath != "" {
		if config.Publisher.Trust, _, err = f.app.trust(); err != nil {
			return config, err
		}
	}
	return config, checkInit(f.init)
}

func (d *daemon) runStack(ctx context.Context, config deploy.StackConfig) error {
	if err := d.prepare(); err != nil {
		return err
	}
	config.Logger = d.logger
	config.Metrics = d.registry
	config.Options = append(config.Options, d.retryOptions()...)
	stack, err := deploy.NewStack(ctx, config)
	var malformed *url.Error
	switch {
	case errors.As(err, &malformed):
		return dialError(config.Server, err)
	case err != nil && ctx.Err() != nil:
		return nil // it was stopped while making the keys
	case err != nil:
		return err
	}
	d.broker = stack.Broker()
	site := deploy.Site{Ready: stack.Ready}
	if len(stack.Mirrors) > 0 {
		site.Mirror = stack.Mirrors[0]
		site.CurrentTrust = stack.CurrentTrust
	}
	return d.run(ctx, stack.Run, site, stack.Ready, "server", redact(stack.URL), "dir", config.Dir)
}

// checkFixedFlags refuses flags that an existing dictionary could only ignore.
func (a *app) checkFixedFlags(cmd *cobra.Command) error {
	_, dictionary, err := a.trust()
	var trust events.Trust
	if err != nil || json.Unmarshal(dictionary.TrustFile(), &trust) != nil {
		return nil //nolint:nilerr // there is no dictionary yet, or opening it will say what is wrong
	}
	fixed := map[string]string{
		"name":            trust.Name,
		"bits":            fmt.Sprint(8 * len(trust.Modulus)),
		"representatives": trust.Representatives,
		"key-order":       trust.KeyOrder,
	}
	for name, value := range fixed {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() != value {
			remedy := "cannot change; choose another --dir for a new one"
			if name == "bits" {
				remedy = "cannot change here; 'vouch rotate --bits' changes it"
			}
			return usagef("the dictionary in %s was made with --%s %s, which %s", a.dir, name, value, remedy)
		}
	}
	return nil
}
