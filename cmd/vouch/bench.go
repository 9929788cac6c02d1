package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/internal/bench"
)

func (a *app) benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure this machine for a size and scheme",
		Long: "Measure what publisher, mirror and client compute for a new dictionary of 8-byte keys and\n" +
			"32-byte values. It runs in memory on all cores, with no broker, and leaves DIR alone.",
		Example: "  vouch bench\n  vouch bench --keys 1000000 --depth 4\n  vouch bench --scheme parameterized --json",
		Args:    cobra.NoArgs,
	}
	var c bench.Config
	cmd.Flags().IntVar(&c.Keys, "keys", bench.DefaultKeys, "keys in the dictionary")
	cmd.Flags().IntVar(&c.Init.Bits, "bits", 2048, "size of the RSA modulus: 2048, 3072, 4096")
	choice(cmd, &c.Init.Representatives, "representatives", "kind of prime representative", "nonce", "two-universal")
	scheme := schemeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if c.Scheme, err = scheme(); err != nil {
			return err
		}
		if c.Keys < 1 {
			return usagef("--keys is at least 1")
		}
		if err := c.Check(); err != nil {
			return usage(err)
		}
		bar, done := a.progress("measuring", -1)
		c.Progress = bar.Describe
		report, err := bench.Run(cmd.Context(), c)
		done()
		switch {
		case err != nil && cmd.Context().Err() != nil:
			return errors.New("interrupted")
		case err != nil:
			return err
		case a.json:
			a.object(struct {
				Scheme          string `json:"scheme"`
				Bits            int    `json:"bits"`
				Representatives string `json:"representatives"`
				*bench.Report
			}{c.Scheme.Name, c.Init.Bits, c.Init.Representatives, report})
		default:
			a.printBench(c, report)
		}
		return nil
	}
	return cmd
}

func (a *app) printBench(c bench.Config, r *bench.Report) {
	a.linef("%s scheme, %d bits, %s representatives", c.Scheme.Name, c.Init.Bits, c.Init.Representatives)
	a.linef("keys: %d, changed per epoch: %d, kernel: %s, cores: %d", r.Keys, r.EpochKeys, r.Kernel, r.Cores)
	a.line()
	for _, row := range []struct {
		role, what string
		figure     float64
		unit       string
	}{
		{"publisher", "load", r.LoadSeconds, "s"},
		{"", "updates", r.UpdatesPerSecond, "per second"},
		{"", "log", r.UpdateBytes, "bytes per update"},
		{"mirror", "load", r.MirrorLoadSeconds, "s"},
		{"", "rebuild", r.RebuildMillis, "ms per epoch"},
		{"", "proof, uncached", r.UncachedProofMicros, "µs"},
		{"", "proof, cached", r.CachedProofMicros, "µs"},
		{"client", "check", r.CheckMicros, "µs"},
		{"", "proof", r.ProofBytes, "bytes"},
	} {
		a.linef("%-10s %-16s %9s %s", row.role, row.what, bench.FormatNumber(row.figure), row.unit)
	}
}
