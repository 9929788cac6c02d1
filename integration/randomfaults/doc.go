// Package randomfaults runs real processes under continuous writes and reads while
// it kills them, cuts their connections, and damages their files and the stream.
// docs/faults.md describes it.
package randomfaults
