package failover_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/internal/rig"
)

func TestMain(m *testing.M) {
	rig.ExitIfShort()
	goleak.VerifyTestMain(m)
}
