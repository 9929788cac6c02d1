package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
)

func (a *app) getCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "get KEY...", Short: "Print verified values, all from one epoch", Args: cobra.MinimumNArgs(1), ValidArgsFunction: cobra.NoFileCompletions}
	s := readFlags(cmd)
	maxValueAgeFlag(cmd, s)
	receipt := receiptFlag(cmd)
	readMoment := momentFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		at, err := readMoment()
		if err = errors.Join(err, checkKeys(keys)); err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			answer, err := readerAt(c, at).Lookup(cmd.Context(), keys...)
			if answer == nil {
				return err
			}
			return a.answer(answer, *receipt, len(keys) == 1)
		})
	}
	return cmd
}
