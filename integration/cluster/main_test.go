package cluster

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// shipped returns the path of a file in deploy/.
func shipped(path ...string) string {
	return filepath.Join(rig.Root(), "deploy", filepath.Join(path...))
}

// tool returns a program's path. Debian keeps nats-server off an ordinary user's PATH.
func tool(t *testing.T, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("VOUCH_TEST_ALL") == "1" {
		t.Fatalf("%s is not installed, and VOUCH_TEST_ALL is set", name)
	}
	t.Skipf("%s is not installed", name)
	return ""
}
