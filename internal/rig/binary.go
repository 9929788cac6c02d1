package rig

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

// ReleaseCommit is the commit of the release that today's code must stay compatible with.
const ReleaseCommit = "82b623e"

// A Binary is the path of a vouch executable.
type Binary string

// ReleasedBinary returns the binary of [ReleaseCommit], which it builds once and then
// keeps in Go's cache folder. It skips the test under -short, and where the
// repository's history is missing.
func ReleasedBinary(t testing.TB) Binary {
	t.Helper()
	Slow(t)
	if _, err := output(Root(), "git", "cat-file", "-e", ReleaseCommit+"^{commit}"); err != nil {
		Lacks(t, "the git history, with commit "+ReleaseCommit)
	}
	binary, err := buildReleased()
	Must(t, err)
	return binary
}

// CurrentBinary returns the binary of the working tree. It skips the test under -short.
func CurrentBinary(t testing.TB) Binary {
	t.Helper()
	Slow(t)
	ListSources(t)
	binary, err := buildCurrent()
	Must(t, err)
	return binary
}

var buildReleased = sync.OnceValues(func() (Binary, error) {
	return buildInCache(ReleaseCommit, func(binary string) error {
		if _, err := os.Stat(binary); err == nil {
			return nil
		}
		source, err := os.MkdirTemp("", "vouch-release")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(source) }()
		archive := filepath.Join(source, "release.tar")
		if _, err := output(Root(), "git", "archive", "--output", archive, ReleaseCommit); err != nil {
			return err
		}
		if _, err := output(source, "tar", "-xf", archive); err != nil {
			return err
		}
		// The binary gets its name only once it is whole, in case the build is interrupted.
		if err := goBuild(source, binary+".partial"); err != nil {
			return err
		}
		return os.Rename(binary+".partial", binary)
	})
})

var buildCurrent = sync.OnceValues(func() (Binary, error) {
	// Each working tree has its own binary, which go build leaves alone while it is up to date.
	tree := sha256.Sum256([]byte(Root()))
	return buildInCache(fmt.Sprintf("tree-%x", tree[:6]), func(binary string) error {
		return goBuild(Root(), binary)
	})
})

// ListSources reads the repository's folders. The go command reuses a test's result
// until something that the test itself read has changed, and it does not see what a
// child process compiles.
func ListSources(t testing.TB) {
	t.Helper()
	Must(t, filepath.WalkDir(Root(), func(_ string, entry fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		return err
	}))
}

// buildInCache calls build with a path in Go's cache folder. It holds a lock
// meanwhile, because the tests of several packages run at once.
func buildInCache(name string, build func(binary string) error) (Binary, error) {
	cache, err := output(Root(), "go", "env", "GOCACHE")
	if err != nil {
		return "", err
	}
	folder := filepath.Join(cache, "vouch-binaries", name)
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(folder, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer func() { _ = lock.Unlock() }()
	binary := filepath.Join(folder, "vouch")
	return Binary(binary), build(binary)
}

func goBuild(source, binary string) error {
	_, err := output(source, "go", "build", "-buildvcs=false", "-o", binary, "./cmd/vouch")
	return err
}

// output runs a program in dir, and returns what it printed.
func output(dir, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w: %s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(stdout)), nil
}

// Lacks skips a test that needs something which this machine lacks. With
// VOUCH_TEST_ALL=1 it fails the test instead.
func Lacks(t testing.TB, what string) {
	t.Helper()
	if runsAllTests() {
		t.Fatalf("this test needs %s, and VOUCH_TEST_ALL is set", what)
	}
	t.Skipf("this test needs %s", what)
}

// Tool returns the path of an installed program, or calls [Lacks].
func Tool(t testing.TB, name string) string {
	t.Helper()
	// Debian keeps nats-server off an ordinary user's PATH.
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Lacks(t, "the program "+name)
	return ""
}
