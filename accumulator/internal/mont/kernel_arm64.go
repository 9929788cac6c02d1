//go:build !purego

package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// hasAssembly needs to ask nothing, since every arm64 processor has MUL and UMULH.
func hasAssembly(k Kernel) bool { return k == ARM64 }

// mulPlain sets z = x*y/R mod m, for numbers in 64-bit words.
func mulPlain(z, x, y, m nat.Nat, k0 uint64) {
	switch words := len(m); {
	case active != ARM64:
		mulPortable(z, x, y, m, k0)
	case words == 4 && &x[0] == &y[0]:
		square256(&z[0], &x[0], &m[0], k0)
	case words == 4:
		product256(&z[0], &x[0], &y[0], &m[0], k0)
	case words%8 == 0:
		mulBlocks8(&z[0], &x[0], &y[0], &m[0], k0, words)
	default:
		mulBlocks6(&z[0], &x[0], &y[0], &m[0], k0, words)
	}
}
