package tree

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// reshape is Update without its arithmetic, which no decision about groups
// depends on. It also returns the most groups that it made at any level.
func reshape(t *Tree, layout Layout, writes ...Write) (*Tree, int) {
	e := must(t.edit(layout.Shape))
	entries := e.link(must(t.sortWrites(writes)))
	changes, most := entries, 0
	for level := range layout.Depth {
		runs, groups := e.regroup(level, layout, changes, len(entries))
		changes, most = e.replace(level, runs, groups), max(most, len(groups))
	}
	return e.new, most
}

func TestOneWriteMovesFewGroupsWhileTheSizeChangesAThousandfold(t *testing.T) {
	const few, many, mostGroups = 2, 2000, 16
	for _, s := range schemes() {
		if s.Depth == 1 || s.Precompute {
			continue
		}
		for _, pattern := range []string{"ascending", "descending", "random"} {
			t.Run(s.name+"/"+pattern, func(t *testing.T) {
				t.Parallel()
				order := rand.New(rand.NewPCG(*seed, 0)).Perm(many)
				if pattern != "random" {
					slices.Sort(order)
				}
				if pattern == "descending" {
					slices.Reverse(order)
				}
				tree, _ := reshape(New(nil), s.Layout)
				for i := range 2*many - few {
					var made int
					tree, made = reshape(tree, s.Layout, Write{Key: key(order[i%many]), Delete: i >= many})
					if made > mostGroups {
						t.Fatalf("write %d, at %d keys, made %d groups at one level", i, tree.Len(), made)
					}
					checkBounds(t, tree, s.Layout)
				}
				if tree.Len() != few {
					t.Errorf("%d keys are left, want %d", tree.Len(), few)
				}
			})
		}
	}
}

func TestGroupsKeepTheirBoundsThroughLargeWritesAndNewTargets(t *testing.T) {
	r := rand.New(rand.NewPCG(*seed, 1))
	for _, s := range schemes() {
		tree, m := New(nil), model{}
		for range 40 {
			layout := s.Layout
			if r.IntN(5) == 0 {
				target := 1 + r.IntN(1<<r.IntN(10))
				layout.Target = func(_, _, _ int) int { return target }
			}
			var writes []Write
			first, stride, remove := r.IntN(2000), 1+r.IntN(3), r.IntN(2) == 0
			for i := range r.IntN(1 << r.IntN(13)) {
				writes = append(writes, Write{Key: key((first + i*stride) % 2000), Delete: remove})
			}
			tree, _ = reshape(tree, layout, writes...)
			checkBounds(t, tree, layout)
			if !slices.Equal(slices.Collect(tree.Keys("")), m.write(writes...).keys()) {
				t.Fatalf("%s: the keys are not the map's", s.name)
			}
		}
	}
}

func TestAMirrorFollowsThousandfoldGrowthAndShrinkage(t *testing.T) {
	for _, s := range []scheme{{"parameterized", parameterized}, {"four groups", fourGroups}, {"depth 3", standard}} {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			r := rand.New(rand.NewPCG(*seed, 2))
			all := puts(1000)
			r.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
			params := newParams()
			publisher, mirror, m := New(params), New(params), model{}
			reference := newReference(t, params.ID, false)
			for _, size := range []int{1, 3, 10, 40, 200, 900, 990, 1000, 995, 700, 300, 40, 10, 1} {
				writes := slices.Clone(all[min(len(m), size):max(len(m), size)])
				for i := range writes {
					writes[i].Delete = size < len(m)
				}
				m.write(writes...)
				var delta *Delta
				publisher, delta = update(t, publisher, s.Layout, writes...)
				old := mirror
				mirror = apply(t, old, delta)
				if err := mirror.Verify(t.Context(), old); err != nil {
					t.Fatalf("%d keys: %v", size, err)
				}
				if mirror.Root() != reference.root(m, mirror) {
					t.Fatalf("%d keys: the root is not the reference's", size)
				}
				checkBounds(t, mirror, s.Layout)
			}
		})
	}
}

func TestUpdateRebalancesGroupsThatAnotherPublisherMade(t *testing.T) {
	ten := Layout{Shape{Depth: 2}, func(_, _, _ int) int { return 10 }}
	two := Layout{Shape{Depth: 2}, func(_, _, _ int) int { return 2 }}
	ours := build(t, ten, puts(39)...)
	_, theirs := update(t, ours, two)
	ours, _ = update(t, apply(t, ours, theirs), ten)
	checkBounds(t, ours, ten)
}
