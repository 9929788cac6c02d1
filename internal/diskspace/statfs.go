//go:build linux || darwin

package diskspace

import "golang.org/x/sys/unix"

// Of returns the free and the total bytes of a folder's disk, if the system tells.
func Of(folder string) (free, total int64, known bool) {
	var disk unix.Statfs_t
	if unix.Statfs(folder, &disk) != nil {
		return 0, 0, false
	}
	return int64(disk.Bavail * uint64(disk.Bsize)), int64(disk.Blocks * uint64(disk.Bsize)), true
}
