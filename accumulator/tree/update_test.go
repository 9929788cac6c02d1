package tree

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

func TestTinyDictionariesAndEmptyValuesVerify(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		params := newParams()
		publisher, mirror, m := New(params), New(params), model{}
		for _, writes := range [][]Write{
			nil,
			{{Key: "m"}},
			{{Key: "c", Value: "1"}},
			{{Key: "m", Delete: true}},
			{{Key: "c", Delete: true}},
		} {
			var delta *Delta
			publisher, delta = update(t, publisher, layout, writes...)
			mirror = apply(t, mirror, delta)
			if err := mirror.Audit(t.Context(), nil); err != nil {
				t.Fatal(err)
			}
			a := asker{prover: NewProver(1)}
			a.askEach(t, mirror, m.write(writes...))
			a.ask(t, mirror, m, keys("a", "c", "l", "m", "\xff"), roomy)
			a.ask(t, mirror, m, proof.Question{}, roomy)
		}
		if mirror.Root() != build(t, layout).Root() {
			t.Error("deleting every key does not lead back to the empty dictionary's root")
		}
	})
}

func TestTheLastWriteToAKeyWinsAndCostsOnePrime(t *testing.T) {
	old := build(t, standard, puts(20)...)
	for _, k := range []string{key(50), key(55)} {
		one, two, remove := Write{Key: k, Value: "1"}, Write{Key: k, Value: "2"}, Write{Key: k, Delete: true}
		for _, writes := range [][]Write{{one, two}, {one, remove}, {remove, one}, append(slices.Repeat([]Write{one, remove}, 50), two)} {
			tree, delta := update(t, old, standard, writes...)
			want, wantDelta := update(t, old, standard, writes[len(writes)-1])
			if tree.Root() != want.Root() || apply(t, old, delta).Root() != want.Root() {
				t.Errorf("%v: the root is not that of the last write alone", writes)
			}
			if got, want := fmt.Sprint(newDraft(delta)), fmt.Sprint(newDraft(wantDelta)); got != want {
				t.Errorf("%v: the delta is %s, want %s", writes, got, want)
			}
		}
	}
}

func TestAnUpdateTouchesOnlyTheGroupsAboveIt(t *testing.T) {
	for depth := 1; depth <= proof.MaxDepth; depth++ {
		layout := hierarchical(depth, false)
		old := build(t, layout, puts(100)...)
		tree, delta := update(t, old, layout, Write{Key: key(500), Value: "new"})
		if d := newDraft(delta); len(d.entries) != 1 || len(d.groups) != depth {
			t.Errorf("depth %d: the delta has %d entries and %d groups", depth, len(d.entries), len(d.groups))
		}
		for level := entryLevel; level < depth; level++ {
			for n := range tree.from(level, "") {
				if shared, above := old.floor(level, n.key) == n, tree.floor(level, key(500)) == n; shared == above {
					t.Errorf("depth %d, level %d, %q: shared is %v", depth, level, n.key, shared)
				}
			}
		}
	}
}

func TestAnUpdateThatChangesNothingHasAnEmptyDelta(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		old := build(t, layout, puts(10)...)
		tree, delta := update(t, old, layout, Write{Key: "absent", Delete: true})
		if d := newDraft(delta); len(d.entries)+len(d.groups) > 0 {
			t.Errorf("the delta is %v", d)
		}
		if tree.Root() != old.Root() || apply(t, old, delta).Root() != old.Root() {
			t.Error("the root changed")
		}
	})
}

func TestAnOldTreeOutlivesUpdatesUnchanged(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		writes := puts(20)
		old, m := build(t, layout, writes...), model{}.write(writes...)
		for i := range writes {
			writes[i].Delete = i > 2
		}
		update(t, old, layout, append(writes[1:], Write{Key: key(5)})...)
		newAsker().askEach(t, old, m)
	})
}

// Groups of this size start from their old product, and divide.
func TestLargeGroupsUpdateToTheReferenceRoot(t *testing.T) {
	const size = inversionCost + 10
	layout := Layout{Shape{Depth: 2}, func(_, _, _ int) int { return size }}
	writes := puts(2*size + 10)
	tree, m := build(t, layout, writes...), model{}.write(writes...)
	reference := newReference(t, tree.params.ID, false)
	start := tree.root.members[1].key
	for _, w := range []Write{{Key: key(10), Value: "new"}, {Key: key(15)}, {Key: start, Delete: true}, {Key: start}, {Key: "z"}} {
		if tree, _ = update(t, tree, layout, w); tree.Root() != reference.root(m.write(w), tree) {
			t.Fatalf("after %v the root is not the reference's", w)
		}
	}
}

func TestGroupsDivideOnlyIfTogetherTheyRepayTheInversion(t *testing.T) {
	const size = 2 * divideFrom
	layout := Layout{Shape{Depth: 2}, func(_, _, _ int) int { return size }}
	old := build(t, layout, puts(2*inversionCost)...)
	for changed, want := range map[int]bool{1: false, len(old.root.members): true} {
		var writes []Write
		for _, g := range old.root.members[:changed] {
			writes = append(writes, Write{Key: g.members[1].key, Value: "new"})
		}
		next, _ := update(t, old, layout, writes...)
		e := &edit{old: old, new: next}
		for _, change := range e.productChanges(0, next.root.members[:changed]) {
			if divides := len(change.Remove) > 0; divides != want {
				t.Fatalf("with %d groups changed, one divides: %v", changed, divides)
			}
		}
	}
}

func TestKeysStartsAtTheGivenKey(t *testing.T) {
	tree := build(t, standard, puts(4)...)
	for from, want := range map[string][]string{key(20): {key(20), key(30)}, key(21): {key(30)}, "z": nil} {
		if got := slices.Collect(tree.Keys(from)); !slices.Equal(got, want) {
			t.Errorf("Keys(%q) = %q, want %q", from, got, want)
		}
	}
	if _, ok := tree.Get(""); ok {
		t.Error("Get returns the head entry")
	}
}

func TestTheLargestKeyAndValueVerify(t *testing.T) {
	w := Write{Key: strings.Repeat("k", proof.MaxKey), Value: strings.Repeat("v", proof.MaxValue)}
	tree := apply(t, New(newParams()), build(t, hierarchical(proof.MaxDepth, false), w).Snapshot())
	newAsker().ask(t, tree, model{}.write(w), keys("a", w.Key), roomy)
}

func TestUpdateRefusesWhatNoMirrorOrClientWouldAccept(t *testing.T) {
	old, fine := build(t, standard), Write{Key: "k"}
	for name, c := range map[string]struct {
		write  Write
		layout Layout
		want   string
	}{
		"empty key":        {Write{}, standard, "1 to 1,024"},
		"head deleted":     {Write{Delete: true}, standard, "1 to 1,024"},
		"long key":         {Write{Key: strings.Repeat("k", proof.MaxKey+1)}, standard, "1 to 1,024"},
		"long value":       {Write{Key: "k", Value: strings.Repeat("v", proof.MaxValue+1)}, standard, "256 KiB"},
		"negative time":    {Write{Key: "k", Updated: -1}, standard, "1970"},
		"depth 0":          {fine, hierarchical(0, false), "1 to 6"},
		"depth 7":          {fine, hierarchical(proof.MaxDepth+1, false), "1 to 6"},
		"deep and flat":    {fine, Layout{Shape{Depth: 3, Flat: true}, standard.Target}, "depth 2"},
		"flat precomputed": {fine, Layout{Shape{Depth: 2, Flat: true, Precompute: true}, standard.Target}, "witnesses"},
		"no target":        {fine, Layout{Shape: Shape{Depth: 2}}, "target"},
	} {
		if _, _, err := old.Update([]Write{c.write}, c.layout, Trapdoor()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want an error with %q", name, err, c.want)
		}
	}
}
