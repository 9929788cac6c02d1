package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// Create writes a new file. It never overwrites one, and after an error it leaves
// no part of its own behind.
func Create(path string, data []byte, mode fs.FileMode) error {
	if err := write(path, os.O_EXCL, data, mode); err != nil {
		return err
	}
	if err := SyncDir(filepath.Dir(path)); err != nil {
		_ = os.Remove(path)
		return err
	}
	return nil
}

// Replace writes a file in one step: a reader, even after a crash, finds either the
// old content or the new. To be sure that it is the new, call [SyncDir] afterwards.
// Replace writes to path+".new" first, so two calls for one path must not overlap.
func Replace(path string, data []byte, mode fs.FileMode) error {
	temporary := path + ".new"
	if err := write(temporary, os.O_TRUNC, data, mode); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// write removes the file if it was opened but could not be written and synced.
func write(path string, flag int, data []byte, mode fs.FileMode) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|flag, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// SyncDir makes the names in a folder durable. It does nothing on Windows, which
// cannot sync a folder.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
