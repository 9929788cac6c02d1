// Package repair_test tests that publishers and mirrors keep their promises when the stream
// or their own files are damaged, trimmed or full.
package repair_test

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
