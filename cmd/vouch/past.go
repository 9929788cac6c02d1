package main

import (
	"context"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/mirror"
)

// A reader reads the present or the past.
type reader interface {
	Lookup(ctx context.Context, keys ...string) (*client.Answer, error)
	LookupRange(ctx context.Context, r client.Range) (*client.Answer, error)
	Scan(ctx context.Context, r client.Range) iter.Seq2[client.Result, error]
}

// readerAt reads the present if the moment is zero.
func readerAt(c *client.Client, at events.Moment) reader {
	if at.IsZero() {
		return c
	}
	return c.At(at)
}

// momentFlags adds --at and --at-epoch. The function that it returns gives the zero
// Moment if neither is set.
func momentFlags(cmd *cobra.Command) func() (events.Moment, error) {
	f := cmd.Flags()
	at := f.String("at", "", "answer as of this `TIME` (RFC 3339), from a mirror that keeps history")
	epoch := f.Uint64("at-epoch", 0, "answer as of the epoch with this number `N`")
	cmd.MarkFlagsMutuallyExclusive("at", "at-epoch")
	if f.Lookup("max-value-age") != nil {
		cmd.MarkFlagsMutuallyExclusive("at", "max-value-age")
		cmd.MarkFlagsMutuallyExclusive("at-epoch", "max-value-age")
	}
	return func() (events.Moment, error) {
		switch {
		case f.Changed("at"):
			return parseTime("--at", *at)
		case f.Changed("at-epoch"):
			return events.AtEpoch(*epoch), nil
		}
		return events.Moment{}, nil
	}
}

func parseTime(flag, text string) (events.Moment, error) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return events.Moment{}, usagef("%s takes a time with its zone, such as 2026-12-21T14:30:00Z or 2026-12-21T09:30:00-05:00, not %q", flag, text)
	}
	return events.AtTime(t), nil
}

// parseHistory reads the value of --history, which may also count in days.
func parseHistory(text string) (time.Duration, error) {
	if text == "" {
		return 0, nil
	}
	if text == "all" {
		return mirror.AllHistory, nil
	}
	keep, err := parseDuration(text)
	if err != nil || keep < 0 {
		return 0, usagef("--history takes how long to keep the past, such as 90m, 24h or 30d, or the word all, not %q", text)
	}
	return keep, nil
}

// describePast says what a verified receipt of the past proves.
func (a *app) describePast(dictionary string, r *events.Receipt) {
	e := r.Evidence
	if r.History != nil {
		a.note("verified: every change to %s in the dictionary %s after %s, up to %s", r.Facts[0].Key, dictionary, r.At, r.History.Until)
	} else {
		a.note("verified: the past state of the dictionary %s at %s; epoch %d was in force from %s until %s",
			dictionary, r.At, r.Basis.Epoch, events.FormatTime(r.Basis.Issued), events.FormatTime(e.Next.Issued))
	}
	a.note("the log still held that at %s (epoch %d of term %d), so no change of publisher had undone it", events.FormatTime(e.Head.Issued), e.Head.Epoch, e.Head.Term)
}
