package main

import (
	"fmt"
	"iter"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
)

// rangeFlags returns the range, and whether any of its flags was given.
func rangeFlags(cmd *cobra.Command) func() (client.Range, bool, error) {
	var r client.Range
	f := cmd.Flags()
	prefix := f.String("prefix", "", "the keys that start with this")
	f.StringVar(&r.From, "from", "", "the keys from this one on")
	f.StringVar(&r.To, "to", "", "the keys before this one")
	cmd.MarkFlagsMutuallyExclusive("prefix", "from")
	cmd.MarkFlagsMutuallyExclusive("prefix", "to")
	return func() (client.Range, bool, error) {
		if f.Changed("prefix") {
			return client.Prefix(*prefix), true, nil
		}
		if r.To != "" && r.To < r.From {
			return r, true, usagef("--from %q comes after --to %q; keys are in byte order", r.From, r.To)
		}
		return r, f.Changed("from") || f.Changed("to"), nil
	}
}

func (a *app) scanCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "scan", Short: "Print a range of keys, with proof that none is left out", Args: cobra.NoArgs}
	s := readFlags(cmd)
	maxValueAgeFlag(cmd, s)
	receipt := receiptFlag(cmd)
	readRange := rangeFlags(cmd)
	readMoment := momentFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		r, _, err := readRange()
		if err != nil {
			return err
		}
		at, err := readMoment()
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			if *receipt != "" {
				answer, err := readerAt(c, at).LookupRange(cmd.Context(), r)
				if answer == nil {
					return err
				}
				return a.answer(answer, *receipt, false)
			}
			return a.printScan(readerAt(c, at).Scan(cmd.Context(), r))
		})
	}
	return cmd
}

func (a *app) printScan(scan iter.Seq2[client.Result, error]) (outcome error) {
	printed := 0
	for result, err := range scan {
		switch {
		case result.TooOld:
			outcome = exitError{code: exitUntrusted}
		case err != nil && printed > 0:
			return fmt.Errorf("%w\nthe range is incomplete after %d keys", err, printed)
		case err != nil:
			return err
		}
		a.result(result, false)
		printed++
	}
	if printed == 0 {
		a.note("verified: there is no key in the range")
	}
	return outcome
}
