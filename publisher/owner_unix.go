//go:build unix

package publisher

import (
	"os"
	"syscall"
)

// copyOwner gives path the owner of model, if the caller is the superuser. A publisher that
// runs as a user of its own could otherwise not read what an operator has staged for it.
func copyOwner(model, path string) error {
	info, err := os.Stat(model)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	return os.Lchown(path, int(owner.Uid), int(owner.Gid))
}
