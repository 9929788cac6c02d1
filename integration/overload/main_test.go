// Package overload_test tests that publishers and mirrors stay within their bounds under too
// many requests, and under requests that are meant to harm them.
package overload_test

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
