package accumulator

import "github.com/vouch/vouch/accumulator/internal/mont"

// Kernel names the arithmetic in use: "avx512-ifma" or "mulx-adx" on amd64,
// "arm64-mul" on arm64, or "portable", which is plain Go.
func Kernel() string { return mont.Active().String() }
