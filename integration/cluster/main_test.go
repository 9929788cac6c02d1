package cluster

import (
	"path/filepath"
	"testing"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/internal/rig"
)

func TestMain(m *testing.M) {
	rig.ExitIfShort()
	goleak.VerifyTestMain(m)
}

// shipped returns the path of a file in deploy/.
func shipped(path ...string) string {
	return filepath.Join(rig.Root(), "deploy", filepath.Join(path...))
}
