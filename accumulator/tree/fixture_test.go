package tree

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/testdata"
)

// Trapdoor returns the test key. It is exported for the example.
var Trapdoor = sync.OnceValue(func() *accumulator.Trapdoor { return testdata.Trapdoor(2048) })

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newParams() *proof.Params {
	return &proof.Params{ID: [32]byte{1}, Group: Trapdoor().Group(), Suite: accumulator.NonceSuite()}
}

func root(n, degree int) int { return int(math.Ceil(math.Pow(float64(n), 1/float64(degree)) - 1e-9)) }

func hierarchical(depth int, precompute bool) Layout {
	return Layout{Shape{Depth: depth, Precompute: precompute}, func(level, _, members int) int { return root(members, depth-level) }}
}

var (
	straightforward = Layout{Shape: Shape{Depth: 1}}
	precomputed     = Layout{Shape: Shape{Depth: 1, Precompute: true}}
	parameterized   = Layout{Shape{Depth: 2, Flat: true}, func(_, entries, _ int) int { return root(entries, 2) }}
	fourGroups      = Layout{Shape{Depth: 2, Flat: true}, func(_, entries, _ int) int { return (entries + 3) / 4 }}
	partitioned     = Layout{Shape{Depth: 3}, func(_, entries, _ int) int { return root(entries, 4) }}
	standard        = hierarchical(3, false)
)

type scheme struct {
	name string
	Layout
}

func schemes() []scheme {
	list := []scheme{
		{"straightforward", straightforward},
		{"precomputed", precomputed},
		{"parameterized", parameterized},
		{"four groups", fourGroups},
		{"partitioned", partitioned},
	}
	for depth := 2; depth <= proof.MaxDepth; depth++ {
		list = append(list,
			scheme{fmt.Sprint("depth ", depth), hierarchical(depth, false)},
			scheme{fmt.Sprint("depth ", depth, " precomputed"), hierarchical(depth, true)})
	}
	return list
}

// eachShape runs a test on one scheme of each kind of shape.
func eachShape(t *testing.T, test func(*testing.T, Layout)) {
	for _, s := range []scheme{
		{"straightforward", straightforward},
		{"precomputed", precomputed},
		{"parameterized", parameterized},
		{"hierarchical", standard},
		{"hierarchical precomputed", hierarchical(3, true)},
	} {
		t.Run(s.name, func(t *testing.T) { test(t, s.Layout) })
	}
}

func key(i int) string { return fmt.Sprintf("k%07d", i) }

// puts returns writes to n keys, with room for others between them.
func puts(n int) []Write {
	writes := make([]Write, n)
	for i := range writes {
		writes[i] = Write{Key: key(10 * i), Value: fmt.Sprint("value ", i), Updated: int64(i)}
	}
	return writes
}

func update(t testing.TB, old *Tree, layout Layout, writes ...Write) (*Tree, *Delta) {
	t.Helper()
	tree, delta, err := old.Update(writes, layout, Trapdoor())
	if err != nil {
		t.Fatal("Update:", err)
	}
	return tree, delta
}

func apply(t testing.TB, old *Tree, delta *Delta) *Tree {
	t.Helper()
	tree, err := old.Apply(delta)
	if err != nil {
		t.Fatal("Apply:", err)
	}
	return tree
}

func build(t testing.TB, layout Layout, writes ...Write) *Tree {
	t.Helper()
	tree, _ := update(t, New(newParams()), layout, writes...)
	return tree
}

// A draft is a delta that a test can alter.
type draft struct {
	shape   Shape
	entries []EntryChange
	groups  []GroupChange
}

func newDraft(d *Delta) *draft {
	groups := slices.Collect(d.Groups)
	for i := range groups {
		groups[i].Witnesses = bytes.Clone(groups[i].Witnesses)
	}
	return &draft{d.Shape, slices.Collect(d.Entries), groups}
}

func (d *draft) delta() *Delta {
	return &Delta{d.shape, slices.Values(d.entries), slices.Values(d.groups)}
}

// A model is the plain map that a tree must agree with.
type model map[string]Write

func (m model) write(writes ...Write) model {
	for _, w := range writes {
		m[w.Key] = w
		if w.Delete {
			delete(m, w.Key)
		}
	}
	return m
}

func (m model) keys() []string { return slices.Sorted(maps.Keys(m)) }

func (m model) facts(q proof.Question) (facts []proof.Fact) {
	keys := q.Keys
	if len(keys) == 0 {
		keys = slices.DeleteFunc(m.keys(), func(k string) bool { return k < q.From || q.To != "" && k >= q.To })
	}
	for _, k := range keys {
		w, present := m[k]
		facts = append(facts, proof.Fact{Key: k, Present: present, Value: []byte(w.Value), Updated: w.Updated})
	}
	return facts
}

type memo map[[32]byte][32]byte

func (m memo) Get(step [32]byte) ([32]byte, bool) { digest, ok := m[step]; return digest, ok }
func (m memo) Add(step, digest [32]byte) bool     { m[step] = digest; return false }

// An asker plays mirror and client.
type asker struct {
	prover *Prover
	memo   proof.Memo
}

func newAsker() asker { return asker{NewProver(4096), memo{}} }

const roomy = 8 << 20

// ask takes q through Prove, Append, Parse and Check, page by page, and compares
// the facts with the model's. It returns the size of each page.
func (a asker) ask(t testing.TB, tree *Tree, m model, q proof.Question, maxBytes int) (pages []int) {
	t.Helper()
	var got []proof.Fact
	for rest := &q; rest != nil; {
		made, err := a.prover.Prove(tree, rest, maxBytes)
		if err != nil {
			t.Fatalf("Prove(%.20q): %v", *rest, err)
		}
		data := made.Append(nil)
		pages = append(pages, len(data))
		if len(data) > maxBytes {
			t.Fatalf("a page has %d bytes, over the limit of %d", len(data), maxBytes)
		}
		parsed, err := tree.params.Parse(data)
		if err != nil {
			t.Fatalf("Parse(%.20q): %v", *rest, err)
		}
		var facts []proof.Fact
		if facts, rest, err = tree.params.Check(tree.Root(), rest, parsed, a.memo); err != nil {
			t.Fatalf("Check(%.20q), page %d: %v", q, len(pages), err)
		}
		got = append(got, facts...)
	}
	if want := m.facts(q); !slices.EqualFunc(got, want, func(a, b proof.Fact) bool {
		return a.Key == b.Key && a.Present == b.Present && bytes.Equal(a.Value, b.Value) && a.Updated == b.Updated
	}) {
		t.Fatalf("%.20q gave %v, want %v", q, got, want)
	}
	return pages
}

// askEach asks for every key and every gap, one at a time.
func (a asker) askEach(t testing.TB, tree *Tree, m model) {
	t.Helper()
	a.ask(t, tree, m, keys("\x00"), roomy)
	for _, k := range m.keys() {
		a.ask(t, tree, m, keys(k), roomy)
		a.ask(t, tree, m, keys(k+"\x00"), roomy)
	}
}

func keys(list ...string) proof.Question {
	slices.Sort(list)
	return proof.Question{Keys: slices.Compact(list)}
}

// checkBounds checks §4.1's bounds. A group alone at its level may be smaller.
func checkBounds(t testing.TB, tree *Tree, layout Layout) {
	members := tree.Len() + 1
	for level := range layout.top() {
		sizes, sum := tree.groupSizes(level), 0
		target := layout.Target(level, tree.Len()+1, members)
		for _, size := range sizes {
			sum += size
			if size > 2*target || 2*size < target && len(sizes) > 1 {
				t.Fatalf("%d keys: level %d has a group of %d, and a target of %d", tree.Len(), level, size, target)
			}
		}
		if sum != members {
			t.Fatalf("level %d has %d members, want %d", level, sum, members)
		}
		members = len(sizes)
	}
	if top := tree.groupSizes(layout.top()); !slices.Equal(top, []int{members}) {
		t.Fatalf("the top level has groups of %v, want one of %d", top, members)
	}
}

// groupSizes returns the size of every group of a level, in order.
func (t *Tree) groupSizes(level int) (sizes []int) {
	for g := range t.from(level, "") {
		sizes = append(sizes, len(g.members))
	}
	return sizes
}
