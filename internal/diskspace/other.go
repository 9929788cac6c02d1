//go:build !linux && !darwin

package diskspace

// Of returns the free and the total bytes of a folder's disk, if the system tells.
func Of(string) (free, total int64, known bool) { return 0, 0, false }
