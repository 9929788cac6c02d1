package tree

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

func TestConcurrentQueriesComputeAWitnessOnce(t *testing.T) {
	const queries = 16
	eachShape(t, func(t *testing.T, layout Layout) {
		tree, prover, q := build(t, layout, puts(30)...), NewProver(16), keys(key(100))
		steps := uint64(layout.proofLevel(layout.top()) + 1)
		var wg sync.WaitGroup
		for range queries {
			wg.Go(func() {
				f, err := prover.Prove(tree, &q, roomy)
				if err == nil {
					_, _, err = tree.params.Check(tree.Root(), &q, f, nil)
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		if hits, misses := prover.Stats(); misses != steps || hits != (queries-1)*steps {
			t.Errorf("%d hits and %d misses, want %d and %d", hits, misses, (queries-1)*steps, steps)
		}
	})
}

func TestAnswersVerifyWhileTheTreeIsUpdated(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		tree := apply(t, New(newParams()), build(t, layout, puts(20)...).Snapshot())
		prover := NewProver(4)
		var wg sync.WaitGroup
		defer wg.Wait()
		for i := range 6 {
			served := tree
			wg.Go(func() {
				for j := range 4 {
					q := keys(key(50 * j))
					f, err := prover.Prove(served, &q, roomy)
					if err == nil {
						_, _, err = served.params.Check(served.Root(), &q, f, nil)
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
			tree, _ = update(t, tree, layout, Write{Key: key(25 * i), Value: "new"})
		}
	})
}

func TestAWitnessIsKeptWhileItsGroupIsUnchanged(t *testing.T) {
	writes := puts(60)
	old, m, a := build(t, standard, writes...), model{}.write(writes...), newAsker()
	a.ask(t, old, m, keys(key(0)), roomy)
	far := Write{Key: key(590), Value: "new"}
	tree, _ := update(t, old, standard, far)
	a.ask(t, tree, m.write(far), keys(key(0)), roomy)
	if hits, misses := a.prover.Stats(); hits != 2 || misses != 4 {
		t.Errorf("%d hits and %d misses, want only the root's witness computed again", hits, misses)
	}
}

func TestOneLevelSchemesProveManyKeysWithOneWitness(t *testing.T) {
	writes := puts(mergeFrom)
	for _, layout := range []Layout{straightforward, precomputed, parameterized} {
		tree, a := build(t, layout, writes...), newAsker()
		q := keys(key(0), key(10), key(15), key(25), key(1000), key(1010), "z")
		a.ask(t, tree, model{}.write(writes...), q, roomy)
		if f := must(a.prover.Prove(tree, &q, roomy)); len(f.Levels) != 1 || len(f.Levels[0]) != 1 {
			t.Errorf("%+v: the steps are %v", layout.Shape, f.Levels)
		}
	}
}

func TestQuestionsAndPagesHoldAThousandKeys(t *testing.T) {
	writes := puts(proof.MaxKeys + 2)
	tree, m, a := build(t, standard, writes...), model{}.write(writes...), newAsker()
	all := m.keys()
	for name, c := range map[string]struct {
		q     proof.Question
		pages int
	}{
		"1,000 keys":          {keys(all[:proof.MaxKeys]...), 1},
		"a range of 1,000":    {proof.Question{To: all[proof.MaxKeys]}, 1},
		"a range of 1,001":    {proof.Question{To: all[proof.MaxKeys+1]}, 2},
		"1,001 from a key on": {proof.Question{From: all[1]}, 2},
	} {
		if pages := a.ask(t, tree, m, c.q, roomy); len(pages) != c.pages {
			t.Errorf("%s: %d pages, want %d", name, len(pages), c.pages)
		}
	}
	q := keys(all[:proof.MaxKeys+1]...)
	if _, err := a.prover.Prove(tree, &q, roomy); err == nil || !strings.Contains(err.Error(), "limit is 1,000") {
		t.Errorf("1,001 keys: got %v", err)
	}
}

func TestPagesKeepToAnyLimitThatFitsOneEntry(t *testing.T) {
	writes := puts(12)
	tree, m, a := build(t, standard, writes...), model{}.write(writes...), newAsker()
	for _, q := range []proof.Question{{}, keys(append(m.keys(), "a", key(55), "z")...)} {
		if _, err := a.prover.Prove(tree, &q, 700); !errors.Is(err, ErrTooLarge) {
			t.Errorf("got %v, want ErrTooLarge", err)
		}
		if pages := a.ask(t, tree, m, q, 900); len(pages) != len(writes)+1 {
			t.Errorf("%d pages, want one for each entry", len(pages))
		}
		for limit := 900; limit < 3000; limit += 37 {
			a.ask(t, tree, m, q, limit)
		}
	}
}

func TestProofSizeDoesNotDependOnTheNumberOfKeys(t *testing.T) {
	var sizes []int
	for _, n := range []int{3, 30, 300} {
		writes := puts(n)
		sizes = append(sizes, newAsker().ask(t, build(t, standard, writes...), model{}.write(writes...), keys(key(10)), roomy)...)
	}
	if slices.Min(sizes) != slices.Max(sizes) {
		t.Errorf("the proofs have %v bytes", sizes)
	}
}

func TestProveRefusesBadQuestions(t *testing.T) {
	tree := build(t, standard, puts(3)...)
	for _, q := range []proof.Question{{Keys: []string{""}}, {Keys: []string{"b", "a"}}, {Keys: []string{"a"}, To: "b"}} {
		if _, err := NewProver(1).Prove(tree, &q, roomy); err == nil {
			t.Errorf("%q was answered", q)
		}
	}
	tree.params.HashedKeys = true
	if _, err := NewProver(1).Prove(tree, &proof.Question{}, roomy); !errors.Is(err, proof.ErrUnordered) {
		t.Errorf("a range of hashed keys: got %v", err)
	}
}

func TestProveRefusesATreeWithoutARoot(t *testing.T) {
	for _, q := range []proof.Question{keys("a"), {}} {
		if _, err := NewProver(1).Prove(New(newParams()), &q, roomy); err == nil || errors.Is(err, ErrTooLarge) {
			t.Errorf("%q: got %v", q, err)
		}
	}
}
