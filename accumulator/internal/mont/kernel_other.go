//go:build (!amd64 && !arm64) || purego

package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

func hasAssembly(Kernel) bool { return false }

// mulPlain sets z = x*y/R mod m, for numbers in 64-bit words.
func mulPlain(z, x, y, m nat.Nat, k0 uint64) { mulPortable(z, x, y, m, k0) }
