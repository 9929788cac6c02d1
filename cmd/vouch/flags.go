package main

import (
	"math/big"
	"strings"

	"github.com/spf13/cobra"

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
	choice(cmd, &c.KeyOrder, "key-order", "order of keys; hashed hides other keys, but no values, and gives up scans", "plain", "hashed")
	return c
}

// checkInit also refuses empty flags, which the package would take for defaults.
func checkInit(c *publisher.InitConfig) error {
	if c.Name == "" || c.Bits == 0 || c.Representatives == "" || c.KeyOrder == "" {
		return usagef("--name, --bits, --representatives and --key-order cannot be empty or 0")
	}
	return usage(c.Check())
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
