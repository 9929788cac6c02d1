package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

func (a *app) verifyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "verify RECEIPT", Short: "Check a saved answer offline, and print what it proves", Args: cobra.ExactArgs(1)}
	whole := cmd.Flags().Bool("whole", false, "refuse a receipt that proves only part of its range (exit code 7)")
	var options client.VerifyOptions
	cmd.Flags().BoolVar(&options.AllowCompromised, "allow-compromised", false, "accept, and mark, a receipt whose key has been declared stolen")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		trust, dictionary, err := a.trust()
		if err != nil {
			return err
		}
		const maxReceipt = 2 << 30
		file, err := readInput(cmd.Context(), args[0], maxReceipt)
		if err != nil {
			return err
		}
		answer, err := client.VerifyWith(trust, file, options)
		if errors.Is(err, events.ErrNotReceipt) {
			return usagef("%s: %w\n'vouch get KEY --receipt FILE' saves one", inputName(args[0]), err)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", inputName(args[0]), err)
		}
		r := answer.Receipt
		if r.Partial() && *whole {
			return exitError{exitPartial, fmt.Errorf("%s: %s; get a whole one with 'vouch scan --receipt FILE'", inputName(args[0]), describePartial(r))}
		}
		if r.Evidence != nil {
			a.describePast(dictionary.Name(), r)
		} else {
			a.note("verified: the state of the dictionary %s at %s (epoch %d); it says nothing of any later time", dictionary.Name(), events.FormatTime(r.Basis.Issued), r.Basis.Epoch)
		}
		a.warnOnceIf(answer.Compromised)
		if r.History != nil {
			return a.printHistory(historyIn(answer), true)
		}
		if r.Range {
			a.note("these are all the keys %s", describeRange(r.From, cmp.Or(r.Next, r.To)))
		}
		if r.Partial() {
			a.note("warning: %s; --whole refuses such a receipt", describePartial(r))
		}
		return a.answer(answer, "", false)
	}
	return cmd
}

// warnOnceIf marks, for a person, the output that only a stolen key vouches for.
func (a *app) warnOnceIf(compromised bool) {
	if compromised && !a.warnedOfCompromise {
		a.warnedOfCompromise = true
		a.note("warning: COMPROMISED: the key that signed this has been declared stolen, and a thief can sign anything with any date")
	}
}

func describeRange(from, to string) string {
	if to == "" {
		return fmt.Sprintf("from %q on", from)
	}
	return fmt.Sprintf("from %q up to but excluding %q", from, to)
}

func describePartial(r *events.Receipt) string {
	return "the receipt is partial: it stops before the end of its range, and leaves out the keys " + describeRange(r.Next, r.To)
}
