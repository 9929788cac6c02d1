//go:build linux || darwin

package deploy

import "golang.org/x/sys/unix"

// freeBytes returns the room on a folder's disk, if the system tells.
func freeBytes(folder string) (free int64, known bool) {
	var disk unix.Statfs_t
	if unix.Statfs(folder, &disk) != nil {
		return 0, false
	}
	return int64(disk.Bavail * uint64(disk.Bsize)), true
}
