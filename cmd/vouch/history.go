package main

import (
	"errors"
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

func (a *app) historyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "history KEY", Short: "Print every change of a key, with proof that none is left out", Args: cobra.ExactArgs(1),
		Example: "  vouch history AAPL --from 2026-12-21T14:30:00Z --to 2026-12-21T15:00:00Z", ValidArgsFunction: cobra.NoFileCompletions}
	s := readFlags(cmd)
	receipt := receiptFlag(cmd)
	from := cmd.Flags().String("from", "", "the changes from this `TIME` (RFC 3339) or epoch on (default: the oldest on offer)")
	to := cmd.Flags().String("to", "", "the changes up to and including this `TIME` or epoch (default: the present)")
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		options, err := historyOptions(*from, *to)
		if err = errors.Join(err, checkKeys(keys)); err != nil {
			return err
		}
		showsStart := options.After.IsZero()
		return a.withClient(s, func(c *client.Client) error {
			if *receipt == "" {
				return offerForHistory(a.printHistory(c.History(cmd.Context(), keys[0], options), showsStart))
			}
			answer, err := c.LookupHistory(cmd.Context(), keys[0], options)
			if err != nil {
				return offerForHistory(err)
			}
			if err := saveReceipt(answer, *receipt); err != nil {
				return err
			}
			return a.printHistory(historyIn(answer), showsStart)
		})
	}
	return cmd
}

// historyOptions starts from the state just before from, so that a change at that very moment counts.
func historyOptions(from, to string) (options client.HistoryOptions, err error) {
	first, fromErr := parseTimeOrEpoch("--from", from)
	last, toErr := parseTimeOrEpoch("--to", to)
	if err := errors.Join(fromErr, toErr); err != nil {
		return options, err
	}
	options.Until = last
	isBackwards := false
	if t, ok := first.Time(); ok {
		options.After = events.AtTime(t.Add(-time.Millisecond))
		end, isTime := last.Time()
		isBackwards = isTime && end.Before(t)
	}
	if epoch, ok := first.Epoch(); ok {
		options.After = events.AtEpoch(max(epoch, 1) - 1)
		end, isEpoch := last.Epoch()
		isBackwards = isEpoch && end < epoch
	}
	if isBackwards {
		return options, usagef("--from %s comes after --to %s", from, to)
	}
	return options, nil
}

func parseTimeOrEpoch(flag, text string) (events.Moment, error) {
	if text == "" {
		return events.Moment{}, nil
	}
	if epoch, err := strconv.ParseUint(text, 10, 53); err == nil {
		return events.AtEpoch(epoch), nil
	}
	return parseTime(flag, text)
}

// offerForHistory says how to ask for what is on offer. A history starts after its first state.
func offerForHistory(err error) error {
	if missing, ok := errors.AsType[*client.NoHistoryError](err); ok && !missing.Oldest.IsZero() {
		return fmt.Errorf("%w\n--from %d gives the changes after it", err, missing.OldestEpoch+1)
	}
	return err
}

func historyIn(answer *client.Answer) iter.Seq2[client.Result, error] {
	return func(yield func(client.Result, error) bool) {
		for _, r := range append(answer.Results[:1:1], answer.Changes...) {
			if !yield(r, nil) {
				return
			}
		}
	}
}

// printHistory prints the changes. showsStart prints the first state like one, if the key had a value then.
func (a *app) printHistory(history iter.Seq2[client.Result, error], showsStart bool) error {
	var start *client.Result
	printed := 0
	for r, err := range history {
		switch {
		case err != nil && start != nil:
			return fmt.Errorf("%w\nthe history is incomplete after %d lines", err, printed)
		case err != nil:
			return err
		case start == nil:
			start = &r
			a.noteStart(r)
		}
		if start != &r || showsStart && r.Present {
			a.printPastChange(r)
			printed++
		}
	}
	if printed == 0 {
		a.note("verified: %s did not change in that time", start.Key)
	}
	return nil
}

func (a *app) noteStart(r client.Result) {
	state := "absent"
	if r.Present {
		state = "last written at " + events.FormatTime(r.Updated)
	}
	a.note("the history starts at %s (epoch %d), when %s was %s", events.FormatTime(r.Issued), r.Epoch, r.Key, state)
}

// printPastChange leaves out the value's field for a deletion, unlike for an empty value.
func (a *app) printPastChange(r client.Result) {
	a.warnOnceIf(r.Compromised)
	fields := []string{events.FormatTime(r.Issued), strconv.FormatUint(r.Epoch, 10)}
	switch {
	case a.json:
		a.object(r)
	case r.Present:
		a.line(append(fields, string(r.Value))...)
	default:
		a.line(fields...)
	}
}
