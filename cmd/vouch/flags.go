package main

import (
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/publisher"
)

// choice adds a string flag whose first option is its default, with completion.
func choice(cmd *cobra.Command, to *string, name, help string, options ...string) {
	cmd.Flags().StringVar(to, name, options[0], help+": "+strings.Join(options, ", "))
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(options, cobra.ShellCompDirectiveNoFileComp))
}

func initFlags(cmd *cobra.Command) *publisher.InitConfig {
	c := new(publisher.InitConfig)
	cmd.Flags().StringVar(&c.Name, "name", "main", "the dictionary's name")
	cmd.Flags().IntVar(&c.Bits, "bits", 2048, "size of the RSA modulus: 2048, 3072, 4096")
	choice(cmd, &c.Representatives, "representatives", "kind of prime representative", "nonce", "two-universal")
	choice(cmd, &c.KeyOrder, "key-order", "order of keys; hashed hides neighbours and gives up scans", "plain", "hashed")
	return c
}

// checkInit also refuses empty flags, which the package would take for defaults.
func checkInit(c *publisher.InitConfig) error {
	if c.Name == "" || c.Bits == 0 || c.Representatives == "" || c.KeyOrder == "" {
		return usagef("--name, --bits, --representatives and --key-order cannot be empty or 0")
	}
	return usage(c.Check())
}

func brokerFlags(cmd *cobra.Command) *deploy.BrokerConfig {
	c, f := new(deploy.BrokerConfig), cmd.Flags()
	f.StringVar(&c.Listen, "listen", "", "the embedded broker's `HOST:PORT` (default 127.0.0.1:4222)")
	f.StringVar(&c.ConfigFile, "config", "", "a nats-server configuration `FILE` for the embedded broker")
	f.BoolVar(&c.AllowOpen, "allow-open", false, "listen beyond loopback even without authentication")
	return c
}

func rebuildFlag(cmd *cobra.Command) (lazy func() (bool, error)) {
	var mode string
	choice(cmd, &mode, "rebuild", "recompute accumulations before serving an epoch, or after", "eager", "lazy")
	return func() (bool, error) {
		if mode != "eager" && mode != "lazy" {
			return false, usagef("--rebuild is eager or lazy, not %q", mode)
		}
		return mode == "lazy", nil
	}
}

func schemeFlags(cmd *cobra.Command) func() (publisher.Scheme, error) {
	var s publisher.Scheme
	f := cmd.Flags()
	choice(cmd, &s.Name, "scheme", "which of the paper's schemes", "hierarchical", "straightforward", "precomputed", "parameterized")
	f.IntVar(&s.Depth, "depth", 0, "levels of the hierarchical scheme, 1 to 6 (default 3)")
	f.IntVar(&s.Groups, "groups", 0, "groups of the parameterized scheme (default √n)")
	f.BoolVar(&s.Precompute, "precompute", false, "send the witnesses of each changed group")
	partition := f.StringSlice("partition", nil, "group sizes as powers of n, from the top down, such as 1/2,1/4")
	return func() (publisher.Scheme, error) {
		if f.Changed("depth") && s.Depth == 0 {
			return s, usagef("depth 0 is outside the limit of 1 to 6")
		}
		if f.Changed("groups") && s.Groups == 0 {
			return s, usagef("--groups is at least 1")
		}
		for _, text := range *partition {
			power, ok := new(big.Rat).SetString(strings.TrimSpace(text))
			if !ok {
				return s, usagef("--partition takes fractions such as 1/2,1/4, not %q", text)
			}
			value, _ := power.Float64()
			s.Partition = append(s.Partition, value)
		}
		_, err := s.Layout()
		return s, usage(err)
	}
}

func publisherFlags(cmd *cobra.Command) func() (publisher.Config, error) {
	var c publisher.Config
	f, scheme := cmd.Flags(), schemeFlags(cmd)
	f.DurationVar(&c.Interval, "interval", 200*time.Millisecond, "least time between two epochs with writes")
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
		if c.Retention.Snapshots, err = strconv.Atoi(*keep); *keep == "all" {
			c.Retention.Snapshots = -1
		} else if err != nil || c.Retention.Snapshots < 1 {
			return c, usagef("--keep-snapshots is a number from 1 up, or all")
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
