package main

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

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
	commit, err := c.Write(ctx, client.Write{Writers: changes})
	for _, w := range commit.Writers {
		if a.json {
			a.object(map[string]string{"key": w.Key.String(), "name": w.Name})
		} else {
			a.line(w.Key.String(), w.Name)
		}
	}
	return err
}

func (a *app) writerAddCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "add PUBLIC_KEY", Short: "Let a key write; needs the publisher's key", Args: cobra.ExactArgs(1)}
	s := ownerFlags(cmd)
	name := cmd.Flags().String("name", "", "a name for the writer (default: the start of its key)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		key, err := publicKey(args[0])
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			return a.changeWriters(cmd.Context(), c, events.Writer{Key: key, Name: cmp.Or(*name, key.String()[:8])})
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
		return a.withClient(s, func(c *client.Client) error { return a.changeWriters(cmd.Context(), c) })
	}
	return cmd
}
