// Package failover_test tests standbys, takeovers and the recovery of a lost journal.
package failover_test

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
