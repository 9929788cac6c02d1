//go:build !purego

package mont

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// The kernel is chosen as the program starts, so each setting needs a process.
func TestGODEBUGSelectsASlowerKernel(t *testing.T) {
	for setting, want := range map[string]Kernel{
		"cpu.avx512ifma=off":             ADX,
		"cpu.avx512ifma=off,cpu.adx=off": Portable,
	} {
		t.Run(setting, func(t *testing.T) {
			if !want.Available() {
				t.Skipf("this processor cannot run the %v kernel", want)
			}
			child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=TestTheFastestAvailableKernelIsActive")
			child.Env = append(os.Environ(), "GODEBUG="+setting)
			output, err := child.CombinedOutput()
			if err != nil || !strings.Contains(string(output), "the active kernel is "+want.String()) {
				t.Errorf("want the %v kernel, got error %v and output:\n%s", want, err, output)
			}
		})
	}
}
