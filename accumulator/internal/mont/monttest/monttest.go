package monttest

import (
	"testing"

	"github.com/vouch/vouch/accumulator/internal/mont"
)

// EachKernel runs test once on each kernel, and skips those that cannot run.
// The kernel is a global setting, so test must not be parallel.
func EachKernel(t *testing.T, test func(t *testing.T)) {
	for _, k := range mont.Kernels() {
		t.Run(k.String(), func(t *testing.T) {
			if !k.Available() {
				t.Skipf("the %v kernel is not tested: this processor or build cannot run it", k)
			}
			mont.With(k, func() { test(t) })
		})
	}
}
