package accumulator

import (
	"errors"
	"math/big"
	"testing"
)

func TestOnlyNumbersBetweenOneAndMinusOneAreElements(t *testing.T) {
	g := testTrapdoor(t, 2048).Group()
	above := func(n *big.Int, offset int64) []byte {
		return new(big.Int).Add(n, big.NewInt(offset)).FillBytes(make([]byte, g.Size()))
	}
	zero := new(big.Int)
	modulus := toBig(g.Modulus())
	for _, c := range []struct {
		name    string
		element []byte
		want    bool
	}{
		{"0", above(zero, 0), false},
		{"1", above(zero, 1), false},
		{"2", above(zero, 2), true},
		{"257", above(zero, 257), true},
		{"N-2", above(modulus, -2), true},
		{"N-1", above(modulus, -1), false},
		{"N", above(modulus, 0), false},
		{"N+1", above(modulus, 1), false},
		{"too short", []byte{2}, false},
		{"nil", nil, false},
	} {
		if err := g.CheckElement(c.element); (err == nil) != c.want {
			t.Errorf("%s: got %v", c.name, err)
		}
	}
}

// A zeroed product is the same in both of its copies, so computing twice cannot catch it.
func TestAZeroedProductIsAFault(t *testing.T) {
	td := testTrapdoor(t, 2048)
	members := singles(td, numbers(seeded(), 3, shortSize))
	for residue := range residues {
		clear(members[1].residue(residue))
	}
	if got, err := td.Accumulate(members); !errors.Is(err, ErrFault) || got != nil {
		t.Errorf("Accumulate gives %d results and %v", len(got), err)
	}
	if got, err := td.Witnesses([][]*Product{members}); !errors.Is(err, ErrFault) || got != nil {
		t.Errorf("Witnesses gives %d results and %v", len(got), err)
	}
}
