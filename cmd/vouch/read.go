package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

// result prints a key and its value, or notes its absence.
func (a *app) result(r client.Result, bare bool) {
	switch {
	case a.json:
		a.object(r)
	case !r.Present:
		_ = a.flush() // keeps the order on a terminal; a failure shows again at the end
		a.note("%s: verified absent at epoch %d", r.Key, r.Epoch)
	case bare:
		a.line(string(r.Value))
	default:
		a.line(r.Key, string(r.Value))
	}
}

// answer prints an answer's results, after saving its receipt if there is a path.
func (a *app) answer(answer *client.Answer, receiptPath string, bare bool) (err error) {
	if receiptPath != "" {
		receipt, err := json.MarshalIndent(answer.Receipt, "", "  ")
		if err == nil {
			err = os.WriteFile(receiptPath, append(receipt, '\n'), 0o644)
		}
		if err != nil {
			return fmt.Errorf("saving the receipt: %w", err)
		}
	}
	for _, r := range answer.Results {
		if a.result(r, bare); !r.Present {
			err = exitError{code: exitAbsent}
		}
	}
	return err
}

func receiptFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("receipt", "", "save the answer with its proof in this `FILE`, for 'vouch verify'")
}

func checkKeys(keys []string) error {
	for _, key := range keys {
		if err := proof.CheckKey(key); err != nil {
			return usage(err)
		}
	}
	return nil
}

func (a *app) getCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get KEY...", Short: "Print verified values, all from one epoch", Args: cobra.MinimumNArgs(1), ValidArgsFunction: cobra.NoFileCompletions}
	s, receipt := readFlags(cmd), receiptFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		if err := checkKeys(keys); err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			answer, err := c.Lookup(cmd.Context(), keys...)
			if err != nil {
				return err
			}
			return a.answer(answer, *receipt, len(keys) == 1)
		})
	}
	return cmd
}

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
	s, receipt, keys := readFlags(cmd), receiptFlag(cmd), rangeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		r, _, err := keys()
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			if *receipt != "" {
				answer, err := c.LookupRange(cmd.Context(), r)
				if err != nil {
					return err
				}
				return a.answer(answer, *receipt, false)
			}
			printed := 0
			for result, err := range c.Scan(cmd.Context(), r) {
				if err != nil && printed > 0 {
					err = fmt.Errorf("%w\nthe range is incomplete after %d keys", err, printed)
				}
				if err != nil {
					return err
				}
				a.result(result, false)
				printed++
			}
			if printed == 0 {
				a.note("verified: there is no key in the range")
			}
			return nil
		})
	}
	return cmd
}

func (a *app) watchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "watch KEY...", Short: "Print verified changes as they happen", ValidArgsFunction: cobra.NoFileCompletions}
	s, ranged := readFlags(cmd), rangeFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		r, given, err := ranged()
		if err != nil {
			return err
		}
		if given == (len(keys) > 0) {
			return usagef("watch takes either keys, or a range such as --prefix A")
		}
		if err := checkKeys(keys); err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			if given {
				return a.follow(c.WatchRange(cmd.Context(), r))
			}
			return a.follow(c.Watch(cmd.Context(), keys...))
		})
	}
	return cmd
}

// follow prints a watch. A lapse after the first proof is reported, and outlived.
func (a *app) follow(watch iter.Seq2[client.Result, error]) error {
	lapsed := false
	for r, err := range watch {
		if lapsed && err == nil {
			a.note("vouch: proofs have resumed, at epoch %d", r.Epoch)
		}
		var lapse *client.LapseError
		switch lapsed = errors.As(err, &lapse); {
		case lapsed:
			if a.note("vouch: %s", strings.ReplaceAll(err.Error(), "\n", "; ")); a.json {
				a.object(map[string]any{"expired": true, "epoch": lapse.Epoch, "issued": events.FormatTime(lapse.Issued)})
			}
		case err != nil:
			return err
		case !a.json && !r.Present:
			a.line(r.Key) // with no tab, unlike an empty value
		default:
			a.result(r, false)
		}
		if err := a.flush(); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) verifyCommand() *cobra.Command {
	return &cobra.Command{
		Use: "verify RECEIPT", Short: "Check a saved answer offline, and print what it proves", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			trust, dictionary, err := a.trust()
			if err != nil {
				return err
			}
			const most = 2 << 30
			receipt, err := readInput(cmd.Context(), args[0], most)
			if err != nil {
				return err
			}
			answer, err := client.Verify(trust, receipt)
			if errors.Is(err, events.ErrNotReceipt) {
				return usagef("%s: %w\n'vouch get KEY --receipt FILE' saves one", inputName(args[0]), err)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", inputName(args[0]), err)
			}
			r := answer.Receipt
			a.note("verified: the state of the dictionary %s at %s (epoch %d); it says nothing of any later time", dictionary.Name(), events.FormatTime(r.Basis.Issued), r.Basis.Epoch)
			if end := cmp.Or(r.Next, r.To); r.Range && end != "" {
				a.note("these are all the keys from %q up to but excluding %q", r.From, end)
			} else if r.Range {
				a.note("these are all the keys from %q on", r.From)
			}
			return a.answer(answer, "", false)
		},
	}
}
