package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/publisher"
)

// trustFile returns the path of the trust file or root file.
func (a *app) trustFile() string {
	rootPath := filepath.Join(a.dir, publisher.RootFile)
	if _, err := os.Stat(rootPath); err == nil && a.trustPath == "" {
		return rootPath
	}
	return cmp.Or(a.trustPath, filepath.Join(a.dir, publisher.TrustFile))
}

// trust reads and checks the trust file or root file. To a root file it adds the delegations
// that commands have seen in DIR, and the dictionary is then the newest generation.
func (a *app) trust() ([]byte, *events.Dictionary, error) {
	path := a.trustFile()
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, usagef("there is no trust file %s; make a dictionary with 'vouch up' or 'vouch init', name its folder with --dir, or pass the publisher's with --trust", path)
	}
	if err != nil {
		return nil, nil, usage(err)
	}
	dictionary, root, err := events.ParseTrustOrRoot(data)
	if err != nil {
		return nil, nil, usagef("%s: %w; get the file again from the publisher", path, err)
	}
	if root == nil {
		return data, dictionary, nil
	}
	if data, err = client.RecallTrust(data, a.dir); err != nil {
		return nil, nil, err
	}
	dictionary, _, err = events.ParseTrustOrRoot(data)
	return data, dictionary, err
}

// A session is the flags of a command that uses a client.
type session struct {
	*connection
	config  client.Config
	keyPath string        // of the key that signs writes, if any
	keyName string        // in DIR, of the default for that
	ttl     time.Duration // of the keys that it puts, or 0

	isStatus bool // so that an error does not advise running it
}

func readFlags(cmd *cobra.Command) *session {
	s := &session{connection: connectionFlags(cmd)}
	f := cmd.Flags()
	f.DurationVar(&s.config.MaxAge, "max-age", 0, "refuse answers issued longer ago than this")
	f.BoolVar(&s.config.AllowCompromised, "allow-compromised", false, "read, and mark, the past of a key that has been declared stolen")
	f.StringVar(&s.config.Mirror, "mirror", "", "ask only the mirror with this name")
	f.DurationVar(&s.config.Timeout, "timeout", 5*time.Second, "how long to wait for an answer that verifies")
	return s
}

func writeFlags(cmd *cobra.Command, timeout time.Duration) *session {
	s := &session{connection: connectionFlags(cmd), keyName: publisher.WriterKeyFile}
	f := cmd.Flags()
	f.StringVar(&s.keyPath, "writer-key", "", "the key that signs the write (default DIR/writer.key)")
	f.DurationVar(&s.config.WriteTimeout, "timeout", timeout, "how long to wait for a silent publisher")
	return s
}

// withClient connects, and calls use with a client.
func (a *app) withClient(s *session, use func(*client.Client) error) (err error) {
	config := s.config
	switch {
	case config.Timeout < 0 || config.WriteTimeout < 0 || config.MaxAge < 0:
		return usagef("--timeout and --max-age cannot be negative")
	case config.MaxValueAge < 0:
		return usagef("--max-value-age cannot be negative")
	case config.Mirror != "" && events.CheckName(config.Mirror) != nil:
		return usagef("--mirror: %w", events.CheckName(config.Mirror))
	}
	if config.Trust, _, err = a.trust(); err != nil {
		return err
	}
	if s.keyName != "" {
		path := cmp.Or(s.keyPath, filepath.Join(a.dir, s.keyName))
		if config.WriterKey, err = os.ReadFile(path); err != nil {
			return usagef("%w; this command needs a %s to sign with", err, s.keyName)
		}
		if _, err := events.ParseSigningKey(config.WriterKey); err != nil {
			return usagef("%s is %w; restore it from a backup", path, err)
		}
	}
	if info, err := os.Stat(a.dir); err == nil && info.IsDir() {
		config.StateDir = a.dir
	} else if a.dir != defaultDir && events.IsRootFile(config.Trust) {
		config.StateDir = a.dir // A reader that forgot a delegation could be led back to a stolen key.
	}
	if config.Conn, err = a.dial(s.connection); err != nil {
		return err
	}
	defer config.Conn.Close()
	s.config.Conn = config.Conn
	c, err := client.New(config)
	if err != nil {
		return err
	}
	err = use(c)
	if errors.Is(err, client.ErrUnreachable) && !s.isStatus {
		err = fmt.Errorf("%w\n'vouch status' shows what is running", err)
	}
	if _, given, _ := events.ParseTrustOrRoot(config.Trust); config.StateDir == "" && given != nil && c.Root().Replaces(given.Newest().Dictionary) {
		a.note("vouch: the publisher's key has been replaced since %s was written; name a folder with --dir, so that this is remembered", a.trustFile())
	}
	if failure := c.Close(); failure != nil {
		a.note("vouch: %v", failure)
	}
	return err
}
