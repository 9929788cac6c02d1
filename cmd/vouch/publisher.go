package main

import (
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/publisher"
)

func (a *app) publisherCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "publisher", Short: "Take in writes, and append signed epochs to the log", Args: cobra.NoArgs}
	d := a.daemonFlags(cmd, "")
	readConfig := publisherFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := readConfig()
		if err != nil {
			return err
		}
		if config.Trust, config.Conn, err = d.connect(); err != nil {
			return err
		}
		defer config.Conn.Close()
		if a.trustPath == "" {
			config.Trust = nil // The publisher reads its folder's files, which a rotation changes.
		}
		config.JetStream = d.connection.jetStream
		config.Dir = a.dir
		config.Logger = d.logger
		config.Metrics = d.registry
		p, err := publisher.New(config)
		if err != nil {
			return err
		}
		return d.run(cmd.Context(), p.Run, deploy.Site{Ready: p.Ready}, p.Ready, "server", d.server())
	}
	return cmd
}

// publisherFlags adds the flags that "publisher" and "up" share. The function
// that it returns checks them, once they are parsed.
func publisherFlags(cmd *cobra.Command) func() (publisher.Config, error) {
	var c publisher.Config
	f := cmd.Flags()
	scheme := schemeFlags(cmd)
	f.DurationVar(&c.Interval, "interval", 2*time.Millisecond, "least time between two epochs with writes")
	f.DurationVar(&c.ValidFor, "valid-for", 10*time.Second, "how long clients accept an epoch")
	f.BoolVar(&c.Standby, "standby", false, "follow the log, and take over when epochs stop")
	f.BoolVar(&c.Recover, "recover", false, "rebuild a lost or outdated journal from the stream, in a new term")
	f.IntVar(&c.Retention.Replicas, "replicas", 0, "copies of the stream on a cluster (default: as it is, or 1)")
	keep := f.String("keep-snapshots", "2", "snapshots to keep, with the epochs after them; all keeps the whole log")
	maxBytes := f.String("max-bytes", "", "limit on the stream's size, such as 2GiB (default: as it is, or none)")
	return func() (_ publisher.Config, err error) {
		if c.Interval <= 0 || c.ValidFor <= 0 {
			return c, usagef("--interval and --valid-for must be above zero")
		}
		if c.Retention.Snapshots, err = parseKeepSnapshots(*keep); err != nil {
			return c, err
		}
		if *maxBytes != "" {
			size, err := humanize.ParseBytes(*maxBytes)
			if err != nil || size < 64<<10 || size > 1<<60 {
				return c, usagef("--max-bytes is a size of at least 64KiB, such as 2GiB")
			}
			c.Retention.MaxBytes = int64(size)
		}
		if c.Scheme, err = scheme(); err != nil {
			return c, err
		}
		return c, usage(c.Check())
	}
}

// parseKeepSnapshots returns -1 for "all".
func parseKeepSnapshots(text string) (int, error) {
	if text == "all" {
		return -1, nil
	}
	count, err := strconv.Atoi(text)
	if err != nil || count < 1 {
		return 0, usagef("--keep-snapshots is a number from 1 up, or all")
	}
	return count, nil
}
