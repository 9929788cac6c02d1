//go:build !purego

package mont

import "golang.org/x/sys/cpu"

var useIFMA = cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ && cpu.X86.HasAVX512VL &&
	cpu.X86.HasAVX512IFMA && cpu.X86.HasBMI2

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
