package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
)

// result prints a key and its value, or notes that it is absent or too old.
func (a *app) result(r client.Result, bare bool) {
	a.warnOnceIf(r.Compromised)
	switch {
	case a.json:
		a.object(r)
	case !r.Present:
		_ = a.flush() // keeps the order on a terminal; a failure shows again at the end
		a.note("%s: verified absent at epoch %d", r.Key, r.Epoch)
	case r.TooOld:
		a.noteTooOld(r)
	case bare:
		a.line(string(r.Value))
	default:
		a.line(r.Key, string(r.Value))
	}
}

// answer prints an answer's results, after saving its receipt if there is a path.
func (a *app) answer(answer *client.Answer, receiptPath string, bare bool) (err error) {
	if err := saveReceipt(answer, receiptPath); err != nil {
		return err
	}
	for _, r := range answer.Results {
		a.result(r, bare)
		switch {
		case r.TooOld:
			err = exitError{code: exitUntrusted}
		case !r.Present && err == nil:
			err = exitError{code: exitAbsent}
		}
	}
	return err
}

// saveReceipt does nothing if the path is empty.
func saveReceipt(answer *client.Answer, path string) error {
	if path == "" {
		return nil
	}
	receipt, err := json.MarshalIndent(answer.Receipt, "", "  ")
	if err == nil {
		err = os.WriteFile(path, append(receipt, '\n'), 0o644)
	}
	if err != nil {
		return fmt.Errorf("saving the receipt: %w", err)
	}
	return nil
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
