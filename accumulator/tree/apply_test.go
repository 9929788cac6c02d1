package tree

import (
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

// mixedWrites put, relink and delete entries of puts(20), and split and remove groups.
func mixedWrites() []Write {
	writes := []Write{{Key: key(0), Value: "new"}}
	for i := range 5 {
		writes = append(writes, Write{Key: key(21 + i)}, Write{Key: key(110 + 10*i), Delete: true})
	}
	return writes
}

func TestApplyRefusesMalformedDeltas(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		old := build(t, layout, puts(20)...)
		tree, delta := update(t, old, layout, mixedWrites()...)
		top := func(d *draft) *GroupChange { return &d.groups[len(d.groups)-1] }
		for name, spoil := range map[string]func(*draft){
			"depth 0":          func(d *draft) { d.shape.Depth = 0 },
			"negative depth":   func(d *draft) { d.shape.Depth = -1 },
			"depth 7":          func(d *draft) { d.shape.Depth = proof.MaxDepth + 1 },
			"another depth":    func(d *draft) { d.shape.Depth++ },
			"other witnesses":  func(d *draft) { d.shape.Precompute = !d.shape.Precompute },
			"entries reversed": func(d *draft) { slices.Reverse(d.entries) },
			"entry repeated":   func(d *draft) { d.entries = slices.Insert(d.entries, 0, d.entries[0]) },
			"unknown op":       func(d *draft) { d.entries[0].Op = Relink + 1 },
			"head deleted":     func(d *draft) { d.entries[0] = EntryChange{Op: Delete} },
			"absent deleted":   func(d *draft) { d.entries = append(d.entries, EntryChange{Op: Delete, Key: "z"}) },
			"absent relinked":  func(d *draft) { d.entries = append(d.entries, EntryChange{Op: Relink, Key: "z", Nonce: []byte{0, 1}}) },
			"long key":         func(d *draft) { d.entries[len(d.entries)-1].Key += strings.Repeat("k", proof.MaxKey) },
			"long value":       func(d *draft) { d.entries[0].Value = strings.Repeat("v", proof.MaxValue+1) },
			"negative time":    func(d *draft) { d.entries[0].Updated = -1 },
			"no nonce":         func(d *draft) { d.entries[0].Nonce = nil },
			"even nonce":       func(d *draft) { d.entries[0].Nonce[1] ^= 1 },
			"no groups":        func(d *draft) { d.groups = nil },
			"group repeated":   func(d *draft) { d.groups = append(d.groups, *top(d)) },
			"negative level":   func(d *draft) { d.groups[0].Level = -1 },
			"level too high":   func(d *draft) { top(d).Level++ },
			"start moved":      func(d *draft) { d.groups[0].Start += "\x00" },
			"root gone":        func(d *draft) { top(d).Gone = true },
			"short root":       func(d *draft) { top(d).Representative = top(d).Representative[1:] },
			"long witnesses":   func(d *draft) { top(d).Witnesses = append(top(d).Witnesses, 0) },
			"unknown gone":     func(d *draft) { d.groups = append(d.groups, GroupChange{Level: top(d).Level, Start: "z", Gone: true}) },
			"two roots": func(d *draft) {
				second := *top(d)
				second.Start = tree.root.members[1].key
				d.groups = append(d.groups, second)
			},
		} {
			for from, delta := range map[*Tree]*Delta{old: delta, New(old.params): tree.Snapshot()} {
				d := newDraft(delta)
				spoil(d)
				if _, err := from.Apply(d.delta()); err == nil {
					t.Errorf("%s, applied to %d keys: accepted", name, from.Len())
				}
			}
		}
	})
}

func TestADeltaWithAnyPartMissingIsRefusedOrFailsItsAudit(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		old := build(t, layout, puts(20)...)
		tree, delta := update(t, old, layout, mixedWrites()...)
		for from, delta := range map[*Tree]*Delta{old: delta, New(old.params): tree.Snapshot()} {
			whole := newDraft(delta)
			for i := range len(whole.entries) + len(whole.groups) {
				d := newDraft(delta)
				if j := i - len(d.entries); j < 0 {
					d.entries = slices.Delete(d.entries, i, i+1)
				} else {
					d.groups = slices.Delete(d.groups, j, j+1)
				}
				if got, err := from.Apply(d.delta()); err == nil && got.Audit(t.Context(), from) == nil {
					t.Errorf("accepted without part %d, applied to %d keys", i, from.Len())
				}
			}
		}
	})
}

func TestApplyTakesAMissingListAsEmpty(t *testing.T) {
	old := build(t, standard, puts(3)...)
	if apply(t, old, &Delta{Shape: old.Shape()}).Root() != old.Root() {
		t.Error("the root changed")
	}
	if _, err := New(old.params).Apply(&Delta{Shape: old.Shape()}); err == nil {
		t.Error("an empty delta made a tree from nothing")
	}
}

// FuzzApply alters true deltas by a script of three-byte edits.
func FuzzApply(f *testing.F) {
	type start struct {
		from  *Tree
		delta *Delta
	}
	var starts []start
	states := map[[32]byte]model{}
	for _, layout := range []Layout{standard, parameterized, hierarchical(2, true), straightforward} {
		old := build(f, layout, puts(20)...)
		tree, delta := update(f, old, layout, mixedWrites()...)
		deeper, regrouped := update(f, old, hierarchical(4, false), mixedWrites()...)
		starts = append(starts, start{old, delta}, start{old, regrouped}, start{New(old.params), tree.Snapshot()})
		states[old.Root()] = model{}.write(puts(20)...)
		states[tree.Root()] = model{}.write(puts(20)...).write(mixedWrites()...)
		states[deeper.Root()] = states[tree.Root()]
	}
	for i := range uint8(len(starts)) {
		f.Add(i, []byte{})
		f.Add(i, []byte{i, 1, 2})
	}
	f.Fuzz(func(t *testing.T, pick uint8, script []byte) {
		s := starts[int(pick)%len(starts)]
		d := newDraft(s.delta)
		for ; len(script) >= 3; script = script[3:] {
			d.alter(script[0], int(script[1]), int(script[2]))
		}
		tree, err := s.from.Apply(d.delta())
		if err != nil {
			return
		}
		if restored := apply(t, New(tree.params), tree.Snapshot()); restored.counts != tree.counts || restored.bytes != tree.bytes {
			t.Fatalf("the tree counts %v, its snapshot %v", tree.counts, restored.counts)
		}
		if tree.Audit(t.Context(), s.from) == nil {
			m, known := states[tree.Root()]
			if !known {
				t.Fatal("a root that no publisher made passed its audit")
			}
			newAsker().ask(t, tree, m, proof.Question{}, roomy)
		}
	})
}

func (d *draft) alter(op byte, at, arg int) {
	if len(d.entries) == 0 || len(d.groups) == 0 {
		return
	}
	i, j, k := at%len(d.entries), at%len(d.groups), key(arg)
	if arg == 255 {
		k = ""
	}
	e, g := &d.entries[i], &d.groups[j]
	switch op % 14 {
	case 0:
		d.entries = slices.Delete(d.entries, i, i+1)
	case 1:
		d.entries = slices.Insert(d.entries, i, EntryChange{Op: Op(op / 14 % 3), Key: k, Nonce: []byte{0, 1}})
	case 2:
		e.Key = k
	case 3:
		e.Op = Op(arg % 4)
	case 4:
		e.Value, e.Nonce = k, []byte{0, byte(arg)}
	case 5:
		d.groups = slices.Delete(d.groups, j, j+1)
	case 6:
		added := *g
		added.Start = k
		d.groups = slices.Insert(d.groups, j+1, added)
	case 7:
		g.Start = k
	case 8:
		g.Gone = !g.Gone
	case 9:
		g.Level = arg%9 - 1
	case 10:
		g.Representative = slices.Repeat([]byte{byte(arg)}, int(op/14%3)*16)
	case 11:
		g.Witnesses = slices.Repeat([]byte{byte(at)}, arg%16*256)
	case 12:
		d.shape = Shape{Depth: arg % 8, Precompute: arg&8 != 0, Flat: arg&16 != 0}
	case 13:
		d.entries, d.groups = d.entries[:i], d.groups[:arg%len(d.groups)]
	}
}
