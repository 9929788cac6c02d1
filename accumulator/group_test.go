package accumulator

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// Enough sets of like size to share a vector, and some that must run alone.
var setSizes = []int{2, 0, 7, 1, 2, 2, 3, 2, 2, 13, 2, 2, 2, 1, 0}

func TestAccumulateMatchesBig(t *testing.T) {
	eachSize(t, func(t *testing.T, td *Trapdoor, rng *rand.ChaCha8) {
		sets := [][]Representative{numbers(rng, 2, longSize), {"\x00"}, {"\x03", "\x01\x01"}}
		for _, size := range setSizes {
			sets = append(sets, numbers(rng, size, shortSize))
		}
		g := td.Group()
		for i, got := range g.Accumulate(sets) {
			expectPower(t, g, got, g.Base(), sets[i])
		}
	})
}

func TestAccumulateGoesOnWhereTheTablesEnd(t *testing.T) {
	g, set := testTrapdoor(t, 2048).Group(), numbers(seeded(), 4, shortSize)
	// Leading zeros count against the capacity, and cost no arithmetic.
	set[2] = Representative(make([]byte, 8*g.tables().Capacity())) + set[2]
	expectPower(t, g, g.Accumulate([][]Representative{set})[0], g.Base(), set)
}

func TestTablesGrowUnderConcurrentUse(t *testing.T) {
	td, set := testTrapdoor(t, 2048), numbers(seeded(), 160, shortSize)
	var users sync.WaitGroup
	for _, size := range []int{1, 30, 9, 160, 17, 30} {
		users.Go(func() {
			want := must(td.Accumulate(must(td.Products([]Change{{Add: set[:size]}}))))
			if got := td.Group().Accumulate([][]Representative{set[:size]}); !bytes.Equal(got[0], want[0]) {
				t.Errorf("%d members: the group and the trapdoor disagree", size)
			}
		})
	}
	users.Wait()
}

func TestRaiseMatchesBig(t *testing.T) {
	eachSize(t, func(t *testing.T, td *Trapdoor, rng *rand.ChaCha8) {
		g := td.Group()
		last, one := g.Modulus(), make([]byte, g.Size())
		last[g.Size()-1]--
		one[g.Size()-1] = 1
		powers := []Power{{last, numbers(rng, 2, shortSize)}, {one, numbers(rng, 1, longSize)}}
		for _, size := range setSizes {
			element := random(rng, g.Size())
			element[0] &= 0x7f
			powers = append(powers, Power{element, numbers(rng, size, shortSize)})
		}
		for _, batch := range [][]Power{powers, powers[:3]} {
			for i, got := range must(g.Raise(batch)) {
				expectPower(t, g, got, batch[i].Element, batch[i].Exponents)
			}
		}
	})
}

func TestMergeGivesTheWitnessOfAllParts(t *testing.T) {
	eachSize(t, func(t *testing.T, td *Trapdoor, rng *rand.ChaCha8) {
		g, set := td.Group(), append([]Representative{"\x03"}, primes(rng, 11)...)
		set[2] = TwoUniversalSuite([32]byte{}).Find(digests(rng, 1))[0]
		for _, sizes := range [][]int{{2}, {0, 0}, {0, 1}, {1, 1}, {3, 0, 1, 5}, slices.Repeat([]int{1}, 12)} {
			var parts []Power
			end := 0
			for _, size := range sizes {
				witness := g.Accumulate([][]Representative{without(set, end, end+size)})[0]
				parts, end = append(parts, Power{witness, set[end : end+size]}), end+size
			}
			expectPower(t, g, must(g.Merge(parts)), g.Base(), set[end:])
		}
	})
}

func TestMergeRefusesWhatHasNoWitness(t *testing.T) {
	td, set := testTrapdoor(t, 2048), primes(seeded(), 3)
	g := td.Group()
	p, _ := td.Factors()
	for name, parts := range map[string][]Power{
		"no parts":        nil,
		"shared exponent": {{g.Base(), set[:2]}, {g.Base(), set[1:]}},
		"even exponent":   {{g.Base(), set}, {g.Base(), []Representative{"\x04"}}},
		"exponent 1":      {{g.Base(), set}, {g.Base(), []Representative{"\x01"}}},
		"empty exponent":  {{g.Base(), set}, {g.Base(), []Representative{""}}},
		"no inverse":      {{append(make([]byte, len(p)), p...), set[:1]}, {g.Base(), set[1:]}},
	} {
		if _, err := g.Merge(parts); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestElementsHaveOneEncoding(t *testing.T) {
	g, set := testTrapdoor(t, 2048).Group(), primes(seeded(), 2)
	for name, element := range map[string][]byte{
		"empty":    nil,
		"short":    g.Base()[1:],
		"padded":   append([]byte{0}, g.Base()...),
		"zero":     make([]byte, g.Size()),
		"N":        g.Modulus(),
		"N+2":      new(big.Int).Add(toBig(g.Modulus()), big.NewInt(2)).Bytes(),
		"all ones": bytes.Repeat([]byte{0xff}, g.Size()),
	} {
		bad := Power{element, set[1:]}
		for _, powers := range [][]Power{{bad}, {{g.Base(), set[:1]}, bad}} {
			if _, err := g.Raise(powers); err == nil {
				t.Errorf("Raise accepted %s", name)
			}
			if _, err := g.Merge(powers); err == nil {
				t.Errorf("Merge accepted %s", name)
			}
		}
		if _, err := NewGroup(g.Modulus(), element); err == nil {
			t.Errorf("NewGroup accepted the base %s", name)
		}
	}
}

func TestNewGroupRefusesWeakParameters(t *testing.T) {
	g := testTrapdoor(t, 2048).Group()
	even, short := g.Modulus(), g.Modulus()
	even[len(even)-1]--
	short[0] = 0x7f
	small := func(x int64, size int) []byte { return big.NewInt(x).FillBytes(make([]byte, size)) }
	for name, c := range map[string][2][]byte{
		"no modulus": {nil, nil},
		"even":       {even, small(4, 256)},
		"2047 bits":  {short, small(4, 256)},
		"1024 bits":  {bytes.Repeat([]byte{0xff}, 128), small(4, 128)},
		"base 1":     {g.Modulus(), small(1, 256)},
		"base N-1":   {g.Modulus(), even},
	} {
		if _, err := NewGroup(c[0], c[1]); err == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}

func FuzzRaise(f *testing.F) {
	g := testTrapdoor(f, 2048).Group()
	f.Add(g.Base(), "\xff\xff\xff\xff\xff\xff\xff\xff\xff", uint8(7))
	f.Add(g.Modulus(), "\x03", uint8(0))
	f.Add(g.Base(), "", uint8(4))
	f.Fuzz(func(t *testing.T, element []byte, exponent string, copies uint8) {
		set := []Representative{Representative(exponent[:min(len(exponent), longSize)])}
		results, err := g.Raise(slices.Repeat([]Power{{element, set}}, 1+int(copies%9)))
		x := toBig(element)
		if valid := len(element) == g.Size() && x.Sign() > 0 && x.Cmp(toBig(g.Modulus())) < 0; valid != (err == nil) {
			t.Fatalf("valid is %v, yet the error is %v", valid, err)
		}
		for _, got := range results {
			expectPower(t, g, got, element, set)
		}
	})
}
