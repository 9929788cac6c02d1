//go:build !unix

package publisher

// copyOwner does nothing where a new file takes its permissions from its folder.
func copyOwner(_, _ string) error { return nil }
