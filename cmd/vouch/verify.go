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
	return &cobra.Command{
		Use: "verify RECEIPT", Short: "Check a saved answer offline, and print what it proves", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			trust, dictionary, err := a.trust()
			if err != nil {
				return err
			}
			const maxReceipt = 2 << 30
			receipt, err := readInput(cmd.Context(), args[0], maxReceipt)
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
