package accumulator

import (
	"testing"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/mont/monttest"
)

// The other tests of this package run on the active kernel only.
func TestEveryKernelMatchesBig(t *testing.T) {
	names := map[mont.Kernel]string{
		mont.Portable: "portable", mont.ARM64: "arm64-mul", mont.ADX: "mulx-adx", mont.IFMA: "avx512-ifma",
	}
	monttest.EachKernel(t, func(t *testing.T) {
		if want := names[mont.Active()]; Kernel() != want {
			t.Errorf("the kernel is called %q, want %q", Kernel(), want)
		}
		list := digests(seeded(), 5)
		set := NonceSuite().Find(list)
		for i, digest := range list {
			if want := bigFind(NonceSuite(), digest); set[i] != want {
				t.Fatalf("found %x, want %x", set[i], want)
			}
		}

		td := testTrapdoor(t, 2048)
		g := td.Group()
		expectPower(t, g, g.Accumulate([][]Representative{set})[0], g.Base(), set)
		expectPower(t, g, must(g.Raise([]Power{{g.Base(), set}}))[0], g.Base(), set)
		products := must(td.Products([]Change{{Add: set, Remove: set[:2]}}))
		expectPower(t, g, must(td.Accumulate(products))[0], g.Base(), set[2:])
		witnesses := must(td.Witnesses([][]*Product{singles(td, set)}))[0]
		expectPower(t, g, witnesses[:g.Size()], g.Base(), set[1:])
	})
}
