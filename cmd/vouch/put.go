package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
)

// writePatience outlasts a failover at the default validity.
const writePatience = 10 * time.Second

func (a *app) putCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "put KEY VALUE", Short: "Set a key, and return once its epoch is stored", Args: cobra.RangeArgs(1, 2), ValidArgsFunction: cobra.NoFileCompletions}
	s := writeFlags(cmd, writePatience)
	f := cmd.Flags()
	file := f.String("file", "", "read the value from this `FILE`; - is standard input")
	ifAbsent := f.Bool("if-absent", false, "write only if the key is absent")
	ifValue := f.String("if-value", "", "write only if the key holds this value")
	cmd.MarkFlagsMutuallyExclusive("if-absent", "if-value")
	a.ttlFlag(cmd, &s.ttl)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		change := client.Change{Key: args[0], TTL: s.ttl}
		switch {
		case (len(args) == 2) == (*file != ""):
			return usagef("put takes a KEY, and either a VALUE or --file")
		case len(args) == 2:
			change.Value = []byte(args[1])
		default:
			if change.Value, err = readValue(cmd.Context(), *file); err != nil {
				return err
			}
		}
		w := client.Write{Changes: []client.Change{change}}
		if *ifAbsent || f.Changed("if-value") {
			w.Require = []client.Condition{{Key: change.Key, Absent: *ifAbsent, Value: []byte(*ifValue)}}
		}
		return a.write(cmd.Context(), s, w)
	}
	return cmd
}

func readValue(ctx context.Context, name string) ([]byte, error) {
	value, err := readInput(ctx, name, proof.MaxValue+1)
	if len(value) > proof.MaxValue {
		return nil, usagef("%s is over the limit of 256 KiB for a value", inputName(name))
	}
	return value, err
}

func (a *app) delCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "del KEY...", Short: "Remove keys, and return once their epoch is stored", Args: cobra.MinimumNArgs(1), ValidArgsFunction: cobra.NoFileCompletions}
	s := writeFlags(cmd, writePatience)
	cmd.RunE = func(cmd *cobra.Command, keys []string) error {
		var w client.Write
		for _, key := range keys {
			w.Changes = append(w.Changes, client.Change{Key: key, Delete: true})
		}
		return a.write(cmd.Context(), s, w)
	}
	return cmd
}

func (a *app) write(ctx context.Context, s *session, w client.Write) error {
	// A write past a limit is bad input whether or not there is a broker.
	if _, err := w.Encode(); err != nil {
		return usage(err)
	}
	return a.withClient(s, func(c *client.Client) error {
		_, done := a.progress("publishing", -1)
		commit, err := c.Write(ctx, w)
		done()
		if err != nil {
			return err
		}
		if a.json {
			a.object(commit)
		} else {
			a.linef("epoch %d: %d added, %d changed, %d unchanged, %d removed", commit.Epoch, commit.Added, commit.Changed, commit.Unchanged, commit.Removed)
		}
		return nil
	})
}
