//go:build !purego

package mont

import (
	"golang.org/x/sys/cpu"

	"github.com/vouch/vouch/accumulator/internal/nat"
)

// hasAssembly asks package cpu, which honours settings such as
// GODEBUG=cpu.avx512ifma=off.
func hasAssembly(k Kernel) bool {
	x86 := &cpu.X86
	switch k {
	case ADX:
		return x86.HasBMI2 && x86.HasADX && x86.HasAVX2
	case IFMA:
		return x86.HasBMI2 && x86.HasAVX512F && x86.HasAVX512DQ && x86.HasAVX512VL && x86.HasAVX512IFMA
	}
	return false
}

// mulPlain sets z = x*y/R mod m, for numbers in 64-bit words.
func mulPlain(z, x, y, m nat.Nat, k0 uint64) {
	switch words := len(m); {
	case active != ADX:
		mulPortable(z, x, y, m, k0)
	case words%8 == 0:
		mulBlocks8(&z[0], &x[0], &y[0], &m[0], k0, words)
	case words%6 == 0:
		mulBlocks6(&z[0], &x[0], &y[0], &m[0], k0, words)
	default:
		mulBlocks4(&z[0], &x[0], &y[0], &m[0], k0, words)
	}
}

func (r *Ring) mulIFMA(z, x, y Vec) {
	switch {
	case r.layout == sliced && r.limbs%10 == 0 && &x[0] == &y[0]:
		squareLanes10(&z[0], &x[0], &r.m[0], &r.k0[0], r.limbs/10)
	case r.layout == sliced && r.limbs%10 == 0:
		mulLanes10(&z[0], &x[0], &y[0], &r.m[0], &r.k0[0], r.limbs/10)
	case r.layout == sliced:
		mulLanes5(&z[0], &x[0], &y[0], &r.m[0], &r.k0[0], r.limbs/5)
	case r.limbs == 40:
		mulWide40(&z[0], &x[0], &y[0], &r.m[0], r.k0[0])
	case r.limbs == 60:
		mulWide60(&z[0], &x[0], &y[0], &r.m[0], r.k0[0])
	default:
		mulWide80(&z[0], &x[0], &y[0], &r.m[0], r.k0[0])
	}
}
