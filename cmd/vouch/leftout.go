package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/publisher"
)

func (a *app) leftOutCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "left-out", Short: "Print the acknowledged writes that a takeover left out, as input for load", Args: cobra.NoArgs}
	s := writeFlags(cmd, writePatience)
	f := cmd.Flags()
	keys := f.String("keys", "", "with hashed key order: a `FILE` of the keys that may be among them, one to a line")
	restore := f.Bool("restore", false, "write the changes again, deletions and binary values too")
	overwrite := f.Bool("overwrite", false, "let --restore overwrite keys that have changed since the takeover")
	markCleared := f.Bool("clear", false, "mark the changes as dealt with, which ends the alert")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *overwrite && !*restore {
			return usagef("--overwrite goes only with --restore")
		}
		all, err := a.readLeftOut(cmd.Context(), *keys)
		if err != nil {
			return err
		}
		if !*restore && !*markCleared {
			a.printLeftOut(all)
		}
		for _, l := range all {
			if *restore {
				err = a.restoreLeftOut(cmd.Context(), s, l, *overwrite)
			}
			if *markCleared && err == nil {
				err = l.Clear()
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}

// readLeftOut reads the changes, names hashed keys from keysFile, and says what it found.
func (a *app) readLeftOut(ctx context.Context, keysFile string) ([]*publisher.LeftOut, error) {
	all, err := publisher.ReadLeftOut(a.dir)
	if err != nil {
		return nil, usage(err)
	}
	if len(all) == 0 {
		a.note("%s holds no left-out writes", a.dir)
	}
	for _, l := range all {
		a.describeLeftOut(l)
	}
	if keysFile == "" {
		return all, nil
	}
	_, dictionary, err := a.trust()
	if err != nil {
		return nil, err
	}
	text, err := readInput(ctx, keysFile, math.MaxInt64)
	candidates := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, l := range all {
		l.NameKeys(dictionary, candidates)
	}
	return all, err
}

func (a *app) describeLeftOut(l *publisher.LeftOut) {
	if l.FirstEpoch != 0 {
		a.note("epochs %d to %d of term %d were left out; keys changed: %d", l.FirstEpoch, l.LastEpoch, l.Term, len(l.Changes))
	} else {
		a.note("epochs up to %d of term %d may have been left out; keys changed: %d", l.LastEpoch, l.Term, len(l.Changes))
		a.note("the log has been trimmed since, so these may include keys that the new term deleted on purpose")
	}
	for _, w := range l.Writers {
		if w.Removed {
			a.note("a writer's removal was left out; repeat it with: vouch writer remove %s", w.Key)
		} else {
			a.note("a writer's listing was left out; repeat it with: vouch writer add --name %s %s%s", w.Name, w.Key, prefixArguments(w.Prefixes))
		}
	}
}

// prefixArguments returns the flags that give a writer its prefixes, quoted for a shell.
func prefixArguments(prefixes events.Prefixes) (arguments string) {
	for _, prefix := range prefixes.List() {
		arguments += " --prefix '" + strings.ReplaceAll(prefix, "'", `'\''`) + "'"
	}
	return arguments
}

// A leftOutRow is a change as --json prints it.
type leftOutRow struct {
	events.Row
	KeyHash string `json:"key_hash,omitempty"`
	Due     string `json:"due,omitempty"`
}

// lastChanges returns each key's last change, since load refuses two values for one key.
func lastChanges(all []*publisher.LeftOut) (rows []leftOutRow) {
	index := make(map[[2]string]int)
	for _, l := range all {
		for _, c := range l.Changes {
			fact := events.Fact{Key: string(c.Key), Present: c.After != nil, Value: c.After}
			row := leftOutRow{Row: fact.Row(), KeyHash: hex.EncodeToString(c.KeyHash)}
			row.Updated = ""
			if c.Due != 0 {
				row.Due = events.FormatTime(time.UnixMilli(c.Due))
			}
			if c.Key == nil {
				row.Key = nil
			}
			id := [2]string{string(c.Key), row.KeyHash}
			if i, repeated := index[id]; repeated {
				rows[i] = row
			} else {
				index[id] = len(rows)
				rows = append(rows, row)
			}
		}
	}
	return rows
}

// printLeftOut prints every change with --json, and otherwise those that load can make.
func (a *app) printLeftOut(all []*publisher.LeftOut) {
	var unnamed, unloadable int
	for _, row := range lastChanges(all) {
		switch {
		case a.json:
			a.object(row)
		case row.Key == nil && row.KeyBase64 == nil:
			unnamed++
		case row.Key == nil || row.Value == nil || row.Due != "":
			unloadable++
		default:
			a.object(map[string]string{"key": *row.Key, "value": *row.Value})
		}
	}
	if unnamed > 0 {
		a.note("not printed, as the log holds only their keys' hashes: %d; --keys names them, and --json lists them", unnamed)
	}
	if unloadable > 0 {
		a.note("not printed, as load takes no deletions, deadlines or binary data: %d; --restore writes them, and --json lists them", unloadable)
	}
}

func (a *app) restoreLeftOut(ctx context.Context, s *session, l *publisher.LeftOut, overwrite bool) error {
	w, err := l.Write()
	if err != nil {
		return usage(err)
	}
	if overwrite {
		w.Require = nil
	}
	err = a.write(ctx, s, w)
	if errors.Is(err, client.ErrConflict) {
		return fmt.Errorf("%w\nit has been written since the takeover; add --overwrite, or load only the rows that you want", err)
	}
	return err
}
