package main

import (
	"errors"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

func (a *app) watchCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "watch KEY...", Short: "Print verified changes as they happen", ValidArgsFunction: cobra.NoFileCompletions}
	s := readFlags(cmd)
	maxValueAgeFlag(cmd, s)
	readRange := rangeFlags(cmd)
	var options client.WatchOptions
	printer := watchPrinter{app: a}
	cmd.Flags().BoolVar(&options.Every, "every", false, "print each stored change, in order, and merge none")
	cmd.Flags().BoolVar(&options.Strict, "strict", false, "show a change only once all before it are proven, which takes a proof for every epoch")
	cmd.Flags().BoolVar(&printer.progress, "progress", false, "also say up to which epoch the output is proven complete")
	since := cmd.Flags().Uint64("since", 0, "start with the changes after this `EPOCH`, from a mirror that keeps history; implies --every")
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		r, given, err := readRange()
		if err != nil {
			return err
		}
		if given == (len(keys) > 0) {
			return usagef("watch takes either keys, or a range such as --prefix A")
		}
		if err := checkKeys(keys); err != nil {
			return err
		}
		if given {
			options.Range = r
		} else {
			options.Keys = keys
		}
		if cmd.Flags().Changed("since") {
			options.Since = events.AtEpoch(*since)
			options.Every = true
		}
		printer.every = options.Every
		printer.isRange = given
		return a.withClient(s, func(c *client.Client) error { return printer.print(c.WatchEvents(cmd.Context(), options)) })
	}
	return cmd
}

// A watchPrinter prints a watch. If the proofs lapse after the first one, it says so and goes on.
type watchPrinter struct {
	*app
	every, progress, isRange bool

	hasSynced bool
	lapsed    bool
}

func (p *watchPrinter) print(watch iter.Seq2[client.WatchEvent, error]) error {
	for event, err := range watch {
		var lapse *client.LapseError
		switch {
		case errors.As(err, &lapse):
			p.printLapse(lapse)
		case err != nil && !event.TooOld:
			return err
		default:
			p.printEvent(event)
		}
		if err := p.flush(); err != nil {
			return err
		}
	}
	return nil
}

func (p *watchPrinter) printLapse(lapse *client.LapseError) {
	p.lapsed = true
	p.note("vouch: %s", strings.ReplaceAll(lapse.Error(), "\n", "; "))
	if p.json {
		p.object(map[string]any{"expired": true, "epoch": lapse.Epoch, "issued": events.FormatTime(lapse.Issued)})
	}
}

// printEvent puts a line that is not a change on standard output only if a flag asked for it.
func (p *watchPrinter) printEvent(event client.WatchEvent) {
	if p.lapsed {
		p.lapsed = false
		p.note("vouch: proofs have resumed, at epoch %d", event.Epoch)
	}
	switch event.Kind {
	case client.Changed:
		p.printChange(event.Result)
	case client.Synced:
		p.printSynced(event)
	case client.Gap:
		p.note("vouch: the changes after epoch %d, up to epoch %d, are merged: %s", event.After, event.Epoch, event.Reason)
		if p.json && p.every {
			p.object(event)
		}
	}
}

func (p *watchPrinter) printChange(r client.Result) {
	if p.json || r.Present && !r.TooOld {
		p.result(r, false)
		return
	}
	p.line(r.Key) // with no tab, unlike an empty value
	if r.TooOld {
		p.noteTooOld(r)
	}
}

func (p *watchPrinter) printSynced(event client.WatchEvent) {
	if !p.hasSynced && p.isRange && event.Keys == 0 {
		p.note("vouch: the range is verified empty at epoch %d; waiting for changes", event.Epoch)
	}
	p.hasSynced = true
	switch {
	case p.progress && p.json:
		p.object(event)
	case p.progress:
		p.note("vouch: synced to epoch %d", event.Epoch)
	}
}
