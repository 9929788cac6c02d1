package proof_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

// forgedRun returns a false proof of all keys that passes every cheap check. Each level
// below the top has groups of the given size.
func forgedRun(p *proof.Params, entries, depth, groupSize int) *proof.Proof {
	f := new(proof.Proof)
	nonce := []byte{0, 1}
	key := ""
	for i := range entries {
		e := proof.Entry{Key: key, Shown: i > 0, Nonce: nonce}
		if i < entries-1 {
			e.Next = fmt.Sprintf("%04d", i)
		}
		f.Entries = append(f.Entries, e)
		key = e.Next
	}
	items := entries
	for range depth - 1 {
		var steps []proof.Step
		for ; items > 0; items -= groupSize {
			step := proof.Step{Count: min(items, groupSize), Nonce: nonce}
			if step.Count == 1 {
				step.Witness = p.Group.Base()
			}
			steps = append(steps, step)
		}
		f.Levels = append(f.Levels, steps)
		items = len(steps)
	}
	f.Levels = append(f.Levels, []proof.Step{{Count: items}})
	return f
}

func TestWhatNeedsNoExponentiationIsRefusedBeforeAny(t *testing.T) {
	p := newParams()
	ordinary := bytes.Repeat([]byte{7}, p.Group.Size())
	one := append(make([]byte, p.Group.Size()-1), 1)
	minusOne := p.Group.Modulus()
	minusOne[len(minusOne)-1]--
	for _, c := range []struct {
		name    string
		edit    func(f *proof.Proof)
		refused bool
	}{
		{"no edit", func(*proof.Proof) {}, false},
		{"a witness for the first group", func(f *proof.Proof) { f.Levels[0][0].Witness = ordinary }, false},
		{"a witness for the last group", func(f *proof.Proof) { f.Levels[1][2].Witness = ordinary }, false},
		{"a witness for an inner group", func(f *proof.Proof) { f.Levels[0][1].Witness = ordinary }, true},
		{"a witness for an inner group higher up", func(f *proof.Proof) { f.Levels[1][1].Witness = ordinary }, true},
		{"the witness 1 at the top", func(f *proof.Proof) { f.Levels[2][0].Witness = one }, true},
		{"the witness N-1 at the top", func(f *proof.Proof) { f.Levels[2][0].Witness = minusOne }, true},
		{"the witness N at the top", func(f *proof.Proof) { f.Levels[2][0].Witness = p.Group.Modulus() }, true},
		{"too few members at the top", func(f *proof.Proof) { f.Levels[2][0].Count-- }, true},
		{"too many members at the top", func(f *proof.Proof) { f.Levels[2][0].Count++ }, true},
		{"several top groups", func(f *proof.Proof) { f.Levels = f.Levels[:2] }, true},
		{"an even nonce for a group", func(f *proof.Proof) { f.Levels[1][2].Nonce = []byte{0, 2} }, true},
		{"an even nonce for the last entry", func(f *proof.Proof) { f.Entries[26].Nonce = []byte{0, 2} }, true},
	} {
		f := forgedRun(p, 27, 3, 3)
		c.edit(f)
		if _, err := p.BeginCheck([32]byte{}, &proof.Question{}, f, nil); (err != nil) != c.refused {
			t.Errorf("%s: got %v", c.name, err)
		}
	}
}

func TestACheckGoesInBoundedTurns(t *testing.T) {
	p := newParams()
	for _, c := range []struct{ depth, groupSize, work int }{{1, 0, 600}, {3, 20, 600 + 30 + 2}, {2, 1, 600 + 600}} {
		f := forgedRun(p, 600, c.depth, c.groupSize)
		checker := must(p.BeginCheck([32]byte{}, &proof.Question{}, f, nil))
		if checker.Work() != c.work {
			t.Errorf("%+v: the work is %d", c, checker.Work())
		}
		for checker.Work() > 0 {
			before := checker.Work()
			done, err := checker.Continue()
			if spent := before - checker.Work(); done || spent < 1 || spent > 256 || (err != nil) != (checker.Work() == 0) {
				t.Fatalf("%+v: a turn did %d of %d, and gave %t, %v", c, spent, before, done, err)
			}
		}
		if done, err := checker.Continue(); done || err == nil {
			t.Errorf("%+v: after its refusal the check gives %t, %v", c, done, err)
		}
	}
}

// BenchmarkRefute refutes a forged page of 1,001 entries.
func BenchmarkRefute(b *testing.B) {
	p := newParams()
	witnessed := forgedRun(p, proof.MaxKeys+1, 4, 1)
	for _, steps := range witnessed.Levels[:3] {
		for i := range steps {
			steps[i].Witness = bytes.Repeat([]byte{7}, p.Group.Size())
		}
	}
	for _, c := range []struct {
		name   string
		forged *proof.Proof
	}{
		{"a witness for every step", witnessed},
		{"one group", forgedRun(p, proof.MaxKeys+1, 1, 0)},
		{"the most work", forgedRun(p, proof.MaxKeys+1, proof.MaxDepth, 1)},
	} {
		data := c.forged.Append(nil)
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				if _, _, err := p.Check([32]byte{}, &proof.Question{}, must(p.Parse(data)), nil); err == nil {
					b.Fatal("the forgery was accepted")
				}
			}
			b.ReportMetric(float64(len(data)), "bytes")
		})
	}
}
