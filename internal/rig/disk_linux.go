package rig

import (
	"fmt"
	"syscall"
	"testing"
)

func mountTmpfs(t testing.TB, dir string, mebibytes int) error {
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%dm", mebibytes)); err != nil {
		return err
	}
	t.Cleanup(func() { Must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return nil
}
