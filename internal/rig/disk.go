package rig

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// A Disk is a small file system that a test can fill.
type Disk struct {
	Dir string
	t   testing.TB
}

// NewDisk mounts a file system in memory. It returns an error where the user may
// not mount one, which is so for most users but root.
func NewDisk(t testing.TB, mebibytes int) (*Disk, error) {
	dir := t.TempDir()
	if err := mountTmpfs(t, dir, mebibytes); err != nil {
		return nil, fmt.Errorf("cannot mount a small tmpfs: %w", err)
	}
	return &Disk{Dir: dir, t: t}, nil
}

// Fill takes all the room that is left.
func (d *Disk) Fill() {
	d.t.Helper()
	file, err := os.OpenFile(filepath.Join(d.Dir, "filler"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	Must(d.t, err)
	defer func() { Must(d.t, file.Close()) }()
	block := make([]byte, 1<<20)
	for err == nil {
		_, err = file.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		d.t.Fatal(err)
	}
}

// Free gives back what Fill took.
func (d *Disk) Free() {
	d.t.Helper()
	Must(d.t, os.Remove(filepath.Join(d.Dir, "filler")))
}
