package roots

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/durable"
)

// Read returns the root in a file, or nil if there is no such file.
func Read(path string) (*events.Root, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	root, err := events.ParseRoot(data)
	if err != nil {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	return root, nil
}

// Later returns whichever of two roots goes on from the other, and a if they are the
// same. Either may be nil. It returns an error if they part ways.
func Later(a, b *events.Root) (*events.Root, error) {
	switch {
	case a == nil:
		return b, nil
	case b == nil:
		return a, nil
	}
	return a.Extend(b.After(0))
}

// Save writes a root to a file, unless that holds a later one. It refuses to overwrite a
// root that parts ways with it. It locks the file, because other processes may share it.
func Save(path string, root *events.Root) error {
	lock := flock.New(path+".lock", flock.SetPermissions(0o644))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { _ = lock.Unlock() }()
	stored, err := Read(path)
	if err != nil {
		return err
	}
	later, err := Later(stored, root)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if later == stored {
		return nil
	}
	if err := durable.Replace(path, later.File(), 0o644); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}

// Recall returns the given root with any later delegations that a reader has kept in a
// file. If the two part ways, the given root wins and the file is removed: the reader has
// then been handed a new root file, as it must be after the theft of a root key.
func Recall(given *events.Root, path string) (*events.Root, error) {
	stored, err := Read(path)
	if err != nil {
		return nil, fmt.Errorf("%w; remove it to forget the delegations seen", err)
	}
	later, err := Later(given, stored)
	if err != nil {
		return given, os.Remove(path)
	}
	return later, nil
}
