package tree

import (
	"bytes"
	"errors"
	"testing"
)

// Where the log carries witnesses, a mirror derives a group's accumulation from one of them.
func TestAMirrorRefusesAnAccumulationOfOneOrMinusOne(t *testing.T) {
	params := newParams()
	one := make([]byte, params.Group.Size())
	one[len(one)-1] = 1
	minusOne := params.Group.Modulus()
	minusOne[len(minusOne)-1]--
	for name, element := range map[string][]byte{"1": one, "N-1": minusOne} {
		d := newDraft(build(t, precomputed, puts(3)...).Snapshot())
		root := params.GroupDigest(0, element)
		d.groups[0].Representative = root[:]
		d.groups[0].Witnesses = bytes.Repeat(element, 4) // three keys and the head
		tree := apply(t, New(params), d.delta())
		if err := tree.Verify(t.Context(), nil); !errors.Is(err, ErrMismatch) {
			t.Errorf("%s: Verify gives %v", name, err)
		}
		if _, err := NewProver(8).Prove(tree, new(keys(key(10))), roomy); !errors.Is(err, ErrMismatch) {
			t.Errorf("%s: Prove gives %v", name, err)
		}
	}
}
