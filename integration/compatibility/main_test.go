// Package compatibility_test holds vouch to its promises about releases: programs written against
// one keep working, and what it stored still opens.
package compatibility_test

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
