package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/publisher"
)

func (a *app) writerCommand() *cobra.Command {
	return parent("writer", "Say who may write", a.writerNewCommand(), a.writerAddCommand(), a.writerRemoveCommand(), a.writerListCommand())
}

func (a *app) writerNewCommand() *cobra.Command {
	return &cobra.Command{
		Use: "new [FILE]", Short: "Make a writer's key (default DIR/writer.key), and print its public half", Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			path := filepath.Join(a.dir, publisher.WriterKeyFile)
			if len(args) > 0 {
				path = args[0]
			}
			key := events.NewSigningKey(nil)
			if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
				return err
			}
			if err := publisher.CreateFile(path, key.File(), 0o600); errors.Is(err, fs.ErrExist) {
				return usagef("will not overwrite %s; name another FILE", path)
			} else if err != nil {
				return err
			}
			a.note("wrote %s; the publisher lists it with: vouch writer add %s", path, key.Public())
			if a.json {
				a.object(map[string]string{"key": key.Public().String(), "file": path})
			} else {
				a.line(key.Public().String())
			}
			return nil
		},
	}
}

// ownerFlags is for commands that the publisher's own key signs.
func ownerFlags(cmd *cobra.Command) *session {
	s := &session{connection: connectionFlags(cmd), keyName: publisher.KeyFile}
	cmd.Flags().DurationVar(&s.config.WriteTimeout, "timeout", writePatience, "how long to wait for a silent publisher")
	return s
}

// publicKey reads a public key, or takes it from a key file.
func publicKey(arg string) (events.PublicKey, error) {
	key, err := events.ParsePublicKey(arg)
	if data, readErr := os.ReadFile(arg); err != nil && readErr == nil {
		private, err := events.ParseSigningKey(data)
		if err != nil {
			return key, usagef("%s is %w", arg, err)
		}
		return private.Public(), nil
	}
	if err != nil {
		return key, usagef("%w, as 'vouch writer new' prints; or name the key's file", err)
	}
	return key, nil
}

// changeWriters makes the changes, and prints the list that results.
func (a *app) changeWriters(ctx context.Context, c *client.Client, changes ...events.Writer) error {
	if _, err := c.Write(ctx, client.Write{Writers: changes}); err != nil {
		return err
	}
	if err := a.listWriters(ctx, c); err != nil {
		return fmt.Errorf("the change is stored, but the writers could not be listed: %w", err)
	}
	return nil
}

func (a *app) listWriters(ctx context.Context, c *client.Client) error {
	writers, err := c.Writers(ctx)
	for _, w := range writers {
		if a.json {
			a.object(newWriterRow(w))
		} else {
			a.line(append([]string{w.Key.String(), w.Name}, w.Prefixes.List()...)...)
		}
	}
	return err
}

// A writerRow is a writer as --json prints it.
type writerRow struct {
	Key            string   `json:"key"`
	Name           string   `json:"name"`
	Prefixes       []string `json:"prefixes,omitempty"`
	PrefixesBase64 [][]byte `json:"prefixes_base64,omitempty"` // those that are not UTF-8
}

func newWriterRow(w events.Writer) writerRow {
	row := writerRow{Key: w.Key.String(), Name: w.Name}
	for _, prefix := range w.Prefixes.List() {
		if utf8.ValidString(prefix) {
			row.Prefixes = append(row.Prefixes, prefix)
		} else {
			row.PrefixesBase64 = append(row.PrefixesBase64, []byte(prefix))
		}
	}
	return row
}

// writerPrefixes turns the flags of writer add into the prefixes of its write.
func (a *app) writerPrefixes(list []string, anyKey bool) (events.Prefixes, error) {
	switch {
	case anyKey:
		list = []string{""}
	case slices.Contains(list, ""):
		// An unset shell variable must not free a writer.
		return events.Prefixes{}, usagef("--prefix cannot be empty; --any-key lets a writer change every key")
	case len(list) > 0:
		a.warnOfSecondFormat("--prefix")
	}
	prefixes, err := events.NewPrefixes(list...)
	return prefixes, usage(err)
}

func (a *app) writerAddCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "add PUBLIC_KEY", Short: "Let a key write; needs the publisher's key", Args: cobra.ExactArgs(1)}
	s := ownerFlags(cmd)
	name := cmd.Flags().String("name", "", "a name for the writer (default: the start of its key)")
	list := cmd.Flags().StringArray("prefix", nil, "let it change only the keys that start with `P`; may be repeated; upgrade all mirrors and standbys first")
	anyKey := cmd.Flags().Bool("any-key", false, "lift the prefixes of a writer that is already listed")
	cmd.MarkFlagsMutuallyExclusive("prefix", "any-key")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := publicKey(args[0])
		if err != nil {
			return err
		}
		prefixes, err := a.writerPrefixes(*list, *anyKey)
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			return a.changeWriters(cmd.Context(), c, events.Writer{Key: key, Name: cmp.Or(*name, key.String()[:8]), Prefixes: prefixes})
		})
	}
	return cmd
}

func (a *app) writerRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove PUBLIC_KEY|NAME", Short: "Stop a key from writing; needs the publisher's key", Args: cobra.ExactArgs(1)}
	s := ownerFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withClient(s, func(c *client.Client) error {
			listed, err := c.Write(cmd.Context(), client.Write{})
			if err != nil {
				return err
			}
			key, keyErr := publicKey(args[0])
			var named []events.Writer
			for _, w := range listed.Writers {
				if w.Name == args[0] || keyErr == nil && w.Key == key {
					named = append(named, events.Writer{Key: w.Key, Removed: true})
				}
			}
			if len(named) != 1 {
				return usagef("%d listed writers match %q; give one key from 'vouch writer list'", len(named), args[0])
			}
			return a.changeWriters(cmd.Context(), c, named...)
		})
	}
	return cmd
}

func (a *app) writerListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "Print the keys that may write; needs the publisher's key", Args: cobra.NoArgs}
	s := ownerFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withClient(s, func(c *client.Client) error { return a.listWriters(cmd.Context(), c) })
	}
	return cmd
}
