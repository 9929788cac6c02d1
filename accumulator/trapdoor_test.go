package accumulator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/mont/monttest"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

func singles(td *Trapdoor, set []Representative) []*Product {
	changes := make([]Change, len(set))
	for i := range set {
		changes[i].Add = set[i : i+1]
	}
	return must(td.Products(changes))
}

func TestProductsAccumulateLikeTheirSets(t *testing.T) {
	eachSize(t, func(t *testing.T, td *Trapdoor, rng *rand.ChaCha8) {
		set := slices.Concat(numbers(rng, 9, shortSize), numbers(rng, 2, longSize), numbers(rng, 1, 3))
		from := must(td.Products([]Change{{Add: set[:10]}}))[0]
		products := must(td.Products([]Change{
			{},
			{Add: set},
			{From: from},
			{From: from, Remove: set[:10]},
			{From: from, Add: set[10:], Remove: set[:7]},
			{Add: set[:3], Remove: set[:1]},
			{From: from, Remove: set[1:10]},
		}))
		products = append(products, must(td.Combine(nil)), must(td.Combine(products[4:])))
		want := [][]Representative{nil, set, set[:10], nil, set[7:], set[1:3], set[:1], nil, without(set, 3, 7)}
		for i, got := range must(td.Accumulate(products)) {
			expectPower(t, td.Group(), got, td.Group().Base(), want[i])
		}
	})
}

func TestProductsSuitEveryTrapdoorForTheirModulus(t *testing.T) {
	p, q, base := testKey(t, 2048)
	td, set := must(NewTrapdoor(p, q, base)), numbers(seeded(), 9, shortSize)
	got := must(must(NewTrapdoor(q, p, base)).Accumulate(must(td.Products([]Change{{Add: set}}))))
	expectPower(t, td.Group(), got[0], base, set)
}

func TestLargeBatchesKeepTheirOrder(t *testing.T) {
	td, set := testTrapdoor(t, 2048), numbers(seeded(), 302, shortSize)
	changes := make([]Change, len(set)-1)
	for i, from := range singles(td, set[:len(changes)]) {
		changes[i] = Change{From: from, Add: set[i+1 : i+2], Remove: set[i : i+1]}
	}
	for i, got := range must(td.Accumulate(must(td.Products(changes)))) {
		expectPower(t, td.Group(), got, td.Group().Base(), set[i+1:i+2])
	}
}

func TestWitnessesLeaveOutOneMemberEach(t *testing.T) {
	eachSize(t, func(t *testing.T, td *Trapdoor, rng *rand.ChaCha8) {
		g, set := td.Group(), numbers(rng, 10, shortSize)
		members := singles(td, set)
		bounds := []int{0, 1, 1, 6, 10}
		var groups [][]*Product
		for i := range bounds[1:] {
			groups = append(groups, members[bounds[i]:bounds[i+1]])
		}
		for i, witnesses := range must(td.Witnesses(groups)) {
			group := set[bounds[i]:bounds[i+1]]
			if len(witnesses) != len(group)*g.Size() {
				t.Fatalf("%d bytes for %d members", len(witnesses), len(group))
			}
			for j := range group {
				expectPower(t, g, witnesses[j*g.Size():][:g.Size()], g.Base(), without(group, j, j+1))
			}
		}
	})
}

func TestWitnessesReportADamagedProduct(t *testing.T) {
	td, set := testTrapdoor(t, 2048), numbers(seeded(), 4, shortSize)
	for residue := range residues {
		members := singles(td, set[:3])
		members[0].residue(residue)[2] ^= 1 << 17
		for name, damaged := range map[string]*Product{
			"itself":   members[0],
			"changed":  must(td.Products([]Change{{From: members[0], Add: set[3:], Remove: set[:1]}}))[0],
			"combined": must(td.Combine(members[:2])),
		} {
			if w, err := td.Witnesses([][]*Product{members[1:], {damaged, members[2]}}); !errors.Is(err, ErrFault) || w != nil {
				t.Errorf("residue %d, %s: got %d results and %v", residue, name, len(w), err)
			}
		}
	}
}

func TestWitnessesReportDamagedTablesAndConstants(t *testing.T) {
	monttest.EachKernel(t, func(t *testing.T) {
		// A kernel may have one table for a single exponent and another for a batch.
		checkDamagedTablesAndConstants(t, 1)
		checkDamagedTablesAndConstants(t, 3)
	})
}

func checkDamagedTablesAndConstants(t *testing.T, members int) {
	td := testTrapdoor(t, 2048)
	groups := [][]*Product{singles(td, numbers(seeded(), members, shortSize))}
	s := td.secret()
	expect := func(name string, want error) {
		t.Helper()
		if w, err := td.Witnesses(groups); !errors.Is(err, want) || (w == nil) != (want != nil) {
			t.Errorf("%s: got %d results and %v, want %v", name, len(w), err, want)
		}
	}
	for name, c := range map[string]*crt{"main": s.main, "check": s.check} {
		parts := map[string][]uint64{
			"q": c.q.factor, "1/q": c.qInverse(),
			"table of p": c.p.table().Row(3, members), "table of q": c.q.table().Row(0, members),
		}
		if members > 1 {
			// With IFMA, only some results need this copy of p, and a lone one may not.
			parts["p"] = c.p.factor
		}
		for part, words := range parts {
			// Every entry is damaged, since a witness uses only one of them.
			flip := func() {
				for i := range words {
					words[i] ^= 4<<32 | 4
				}
			}
			flip()
			expect(name+" "+part, ErrFault)
			flip()
		}
	}
	expect("repaired", nil)

	// A fault while a table is built leaves one that is wrong but self-consistent.
	h := &s.main.q
	wrong := mont.NewTable(h.ring, h.inEveryLane(nat.Nat{4}), mont.TableWindows()[0])
	h.table = func() *mont.Table { return wrong }
	expect("table of another base", ErrFault)
}

func TestForeignProductsAndBadRepresentativesAreRefused(t *testing.T) {
	td := testTrapdoor(t, 2048)
	for _, p := range []*Product{nil, {}, must(testTrapdoor(t, 3072).Combine(nil))} {
		_, combine := td.Combine([]*Product{p})
		_, accumulate := td.Accumulate([]*Product{p})
		_, witnesses := td.Witnesses([][]*Product{{p}})
		_, products := td.Products([]Change{{From: p}})
		if combine == nil || accumulate == nil || witnesses == nil || (products == nil) != (p == nil) {
			t.Errorf("got %v, %v, %v and %v", combine, accumulate, witnesses, products)
		}
	}
	for _, r := range []Representative{"", "\x00\x00", numbers(seeded(), 1, longSize+1)[0]} {
		for _, c := range []Change{{Add: []Representative{r}}, {Remove: []Representative{r}}} {
			if _, err := td.Products([]Change{c}); err == nil {
				t.Errorf("accepted %x", r)
			}
		}
	}
}

func TestGeneratedTrapdoorHasSafePrimes(t *testing.T) {
	t.Parallel()
	td := must(GenerateTrapdoor(t.Context(), 2048))
	p, q := td.Factors()
	for _, f := range []*big.Int{toBig(p), toBig(q)} {
		if f.BitLen() != 1024 || !f.ProbablyPrime(4) || !new(big.Int).Rsh(f, 1).ProbablyPrime(4) {
			t.Error("a factor is not a safe prime of 1024 bits")
		}
		if big.Jacobi(toBig(td.Group().Base()), f) != 1 {
			t.Error("the base is not a square")
		}
	}
	if !bytes.Equal(new(big.Int).Mul(toBig(p), toBig(q)).Bytes(), td.Group().Modulus()) {
		t.Error("the modulus is not the product of the factors")
	}
}

func TestGenerateTrapdoorRefusesAndStops(t *testing.T) {
	if _, err := GenerateTrapdoor(t.Context(), 1024); err == nil {
		t.Error("accepted 1024 bits")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := GenerateTrapdoor(ctx, 4096); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v after cancellation", err)
	}
}

func TestNewTrapdoorRefusesBadKeys(t *testing.T) {
	p, q, base := testKey(t, 2048)
	n := new(big.Int).Mul(toBig(p), toBig(q))
	element := func(x *big.Int) []byte { return x.FillBytes(make([]byte, len(base))) }
	flipped := func(b []byte, i int, bit byte) []byte {
		b = slices.Clone(b)
		b[i] ^= bit
		return b
	}
	unsafe := new(big.Int).Add(toBig(p), big.NewInt(4))
	for !unsafe.ProbablyPrime(0) {
		unsafe.Add(unsafe, big.NewInt(4))
	}
	four := element(big.NewInt(4))
	must(NewTrapdoor(p, q, four))
	// (p+1)² is a square, and 1 modulo p.
	trivial := new(big.Int).Exp(new(big.Int).Add(toBig(p), big.NewInt(1)), big.NewInt(2), n)
	for name, key := range map[string][3][]byte{
		"empty":            {},
		"unequal lengths":  {p, q[1:], base},
		"equal factors":    {p, p, four},
		"zero":             {make([]byte, len(p)), q, base},
		"even":             {flipped(p, len(p)-1, 1), q, four},
		"1 mod 4":          {p, flipped(q, len(q)-1, 2), four},
		"composite":        {p, flipped(q, 60, 8), four},
		"prime, not safe":  {unsafe.Bytes(), q, four},
		"base not square":  {p, q, element(new(big.Int).Sub(n, toBig(base)))},
		"base 0 modulo p":  {p, q, element(toBig(p))},
		"base 1 modulo p":  {p, q, element(trivial)},
		"base 1 modulo q":  {q, p, element(trivial)},
		"base wrong sized": {p, q, base[1:]},
	} {
		if _, err := NewTrapdoor(key[0], key[1], key[2]); err == nil {
			t.Errorf("%s: accepted", name)
		} else if len(err.Error()) > 80 {
			t.Errorf("%s: the error is long enough to quote the key: %v", name, err)
		}
	}
}

func TestSecretsAreNeverFormatted(t *testing.T) {
	td := testTrapdoor(t, 2048)
	product := must(td.Products([]Change{{Add: numbers(seeded(), 8, shortSize)}}))[0]
	hidden := struct {
		t *Trapdoor
		p *Product
	}{td, product}
	var out strings.Builder
	for _, value := range []any{td, *td, product, *product, Change{From: product}, hidden} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d", "%x", "%q"} {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	}
	for _, word := range slices.Concat(td.secret().p, td.secret().q, product.words()) {
		if strings.Contains(out.String(), fmt.Sprint(word)) || strings.Contains(out.String(), fmt.Sprintf("%x", word)) {
			t.Fatal("a secret word was printed")
		}
	}
}

// Four representatives make one factor, and a correction follows every
// maxUncorrected factors.
func TestProductsOfEverySizeAroundACorrection(t *testing.T) {
	td := testTrapdoor(t, 2048)
	set := numbers(seeded(), 8*maxUncorrected+1, shortSize)
	var changes []Change
	for _, size := range []int{4 * maxUncorrected, 1, 4*maxUncorrected + 1, 0, 4*maxUncorrected - 4, len(set), 5} {
		changes = append(changes, Change{Add: set[:size]})
	}
	for i, got := range must(td.Accumulate(must(td.Products(changes)))) {
		expectPower(t, td.Group(), got, td.Group().Base(), changes[i].Add)
	}
}
