package tree

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

var seed = flag.Uint64("seed", 1, "seed of the random tests")

func TestRandomWritesAgreeWithAMap(t *testing.T) {
	for i, s := range schemes() {
		for j, variant := range []string{"nonce", "nonce hashed", "two-universal", "two-universal hashed"} {
			t.Run(s.name+"/"+variant, func(t *testing.T) {
				t.Parallel()
				twoUniversal := strings.HasPrefix(variant, "two")
				w := newWorld(t, rand.New(rand.NewPCG(*seed, uint64(4*i+j))), twoUniversal, strings.HasSuffix(variant, "hashed"))
				epochs := []int{24, 1, 10, 6}
				if twoUniversal { // its primes cost twenty times as much
					epochs = []int{8, 3}
				}
				for _, writes := range epochs {
					w.epoch(s.Layout, writes)
				}
				w.askAll()
				other := schemes()[w.rand.IntN(len(schemes()))]
				t.Log("changing to", other.name)
				w.epoch(other.Layout, w.rand.IntN(3))
				w.epoch(other.Layout, 2)
				w.askAll()
			})
		}
	}
}

// A world is a publisher's tree, a mirror's, and the map that they stand for.
type world struct {
	asker
	t                 *testing.T
	rand              *rand.Rand
	params            *proof.Params
	reference         *reference
	model             model
	publisher, mirror *Tree
}

func newWorld(t *testing.T, r *rand.Rand, twoUniversal, hashed bool) *world {
	params := newParams()
	params.HashedKeys = hashed
	if twoUniversal {
		params.Suite = accumulator.TwoUniversalSuite(params.ID)
	}
	return &world{newAsker(), t, r, params, newReference(t, params.ID, twoUniversal), model{}, New(params), New(params)}
}

// randomKey draws from few keys, many of them prefixes of others.
func (w *world) randomKey() string {
	b := make([]byte, 1+w.rand.IntN(4))
	for i := range b {
		b[i] = "\x00ab\xff"[w.rand.IntN(4)]
	}
	return w.params.Position(string(b))
}

func (w *world) randomWrites(n int) (writes []Write) {
	present := w.model.keys()
	for range n {
		write := Write{Key: w.randomKey(), Value: strings.Repeat("v", w.rand.IntN(4)), Updated: w.rand.Int64(), Delete: w.rand.IntN(8) == 0}
		if len(present) > 0 && w.rand.IntN(2) == 0 {
			write.Key, write.Delete = present[w.rand.IntN(len(present))], w.rand.IntN(3) > 0
		}
		writes = append(writes, write)
	}
	return writes
}

func (w *world) epoch(layout Layout, size int) {
	t := w.t
	writes := w.randomWrites(size)
	w.model.write(writes...)
	publisher, delta := update(t, w.publisher, layout, writes...)
	mirror := apply(t, w.mirror, delta)
	restored := apply(t, New(w.params), publisher.Snapshot())
	check := mirror.Verify
	if w.rand.IntN(2) == 0 {
		check = mirror.Audit
	}
	if err := check(t.Context(), w.mirror); err != nil {
		t.Fatal(err)
	}
	want := w.reference.root(w.model, publisher)
	for name, tree := range map[string]*Tree{"publisher": publisher, "mirror": mirror, "restored": restored} {
		if tree.Root() != want {
			t.Fatalf("the %s tree's root is not the reference's", name)
		}
		if got := slices.Collect(tree.Keys("")); !slices.Equal(got, w.model.keys()) || tree.Len() != len(got) {
			t.Fatalf("the %s tree has %d keys %q, want %q", name, tree.Len(), got, w.model.keys())
		}
		if fmt.Sprint(newDraft(tree.Snapshot()), tree.Bytes()) != fmt.Sprint(newDraft(publisher.Snapshot()), restored.Bytes()) {
			t.Fatalf("the %s tree's snapshot or size differs", name)
		}
		for _, write := range writes {
			if got, ok := tree.Get(write.Key); got != w.model[write.Key].Value || ok != (w.model[write.Key].Key != "") {
				t.Fatalf("the %s tree has %q, %v at %q", name, got, ok, write.Key)
			}
		}
		checkBounds(t, tree, layout)
	}
	// Now and then the publisher restarts, without its cached products.
	w.publisher = publisher
	w.mirror = mirror
	if w.rand.IntN(3) == 0 {
		w.publisher = restored
	}
	w.ask(t, mirror, w.model, keys(w.randomKey()), roomy)
}

func (w *world) askAll() {
	w.askEach(w.t, w.mirror, w.model)
	many := []string{w.randomKey(), w.randomKey()}
	for _, k := range w.model.keys() {
		if w.rand.IntN(2) == 0 {
			many = append(many, k)
		}
	}
	questions := []proof.Question{keys(many...)}
	if !w.params.HashedKeys {
		k := w.randomKey()
		questions = append(questions, proof.Question{}, proof.Prefix(k[:1]),
			proof.Question{From: k, To: k}, proof.Question{From: k, To: w.randomKey()})
	}
	nonce := w.params.Suite.NonceSize()
	tight := w.mirror.Shape().Depth*(w.params.Group.Size()+nonce+3) + 200 + nonce + w.rand.IntN(600)
	for _, q := range questions {
		w.ask(w.t, w.mirror, w.model, q, roomy)
		w.ask(w.t, w.mirror, w.model, q, tight)
	}
}
