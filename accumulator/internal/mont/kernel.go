package mont

//go:generate go run -C ../asmgen ./ifma -out ../mont/ifma_amd64.s -stubs ../mont/ifma_amd64.go -pkg mont
//go:generate go run -C ../asmgen ./adx -out ../mont/adx_amd64.s -stubs ../mont/adx_amd64.go -pkg mont
//go:generate go run -C ../asmgen ./avx2 -out ../mont/avx2_amd64.s -stubs ../mont/avx2_amd64.go -pkg mont
//go:generate go run -C ../asmgen ./arm64 -out ../mont/mul_arm64.s -stubs ../mont/mul_arm64.go

// A Kernel is one implementation of the Montgomery product.
type Kernel int

// The kernels, from the slowest to the fastest.
const (
	Portable Kernel = iota // plain Go
	ARM64                  // MUL and UMULH
	ADX                    // MULX and two carry chains, with AVX2 for batches and table look-ups
	IFMA                   // AVX-512 IFMA, in eight lanes
)

// Kernels lists every kernel, whether or not it is available.
func Kernels() []Kernel { return []Kernel{Portable, ARM64, ADX, IFMA} }

// String returns the name by which benchmarks report the kernel.
func (k Kernel) String() string {
	return [...]string{Portable: "portable", ARM64: "arm64-mul", ADX: "mulx-adx", IFMA: "avx512-ifma"}[k]
}

// Available reports whether this build and this processor can run the kernel.
func (k Kernel) Available() bool { return k == Portable || hasAssembly(k) }

var active = fastestKernel()

func fastestKernel() (fastest Kernel) {
	for _, k := range Kernels() {
		if k.Available() {
			fastest = k
		}
	}
	return fastest
}

// Active returns the kernel in use.
func Active() Kernel { return active }

// With runs f on an available kernel of the caller's choice, for tests and
// measurements. Nothing else may use this package meanwhile, and whatever was
// made under one kernel must not be used under another.
func With(k Kernel, f func()) {
	if !k.Available() {
		panic("mont: the " + k.String() + " kernel is not available")
	}
	previous := active
	defer func() { active = previous }()
	active = k
	f()
}

// Lanes returns how many lanes cost no more than one.
func Lanes() int {
	if active == IFMA {
		return MaxLanes
	}
	return 1
}
