package proof_test

import (
	"bytes"
	"fmt"
	"math/big"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

// An answer is a question to the sample, and the entries that answer it.
type answer struct {
	q     proof.Question
	picks []int
}

var answers = []answer{
	{keys("f"), []int{4}},
	{keys("g"), []int{hide(4)}},
	{keys("a", "b", "c", "d", "z"), []int{hide(0), 2, 3, hide(7)}},
	{proof.Question{From: "c", To: "i"}, []int{hide(2), 3, 4, 5}},
}

func TestEveryChangedByteIsRejected(t *testing.T) {
	eachKind(t, func(t *testing.T, d *dictionary) {
		for n, a := range answers {
			if n > 0 && d.Suite.NonceSize() > 2 {
				break // the suites share the format, and this one is slow
			}
			d.accept(t, a.q, d.prove(a.picks...))
			data := d.prove(a.picks...).Append(nil)
			memos := []proof.Memo{d.memo}
			if n == 0 {
				memos = append(memos, nil)
			}
			for i := range data {
				changed := bytes.Clone(data)
				changed[i] ^= 1 << (i % 8)
				for _, memo := range memos {
					if d.receive(t, a.q, changed, memo) == nil {
						t.Errorf("%q: accepted with byte %d changed", a.q, i)
					}
				}
				if _, err := d.Parse(data[:i]); err == nil {
					t.Errorf("%q: parsed its first %d bytes", a.q, i)
				}
			}
			if _, err := d.Parse(append(data, 0)); err == nil {
				t.Errorf("%q: parsed with a byte added", a.q)
			}
			// None of that may have poisoned the memo.
			d.accept(t, a.q, d.prove(a.picks...))
		}
	})
}

// rearrangements returns list with each item dropped, repeated, and swapped with the next.
func rearrangements[T any](list []T) map[string][]T {
	all := map[string][]T{}
	for i := range list {
		all[fmt.Sprint(i, " dropped")] = slices.Delete(slices.Clone(list), i, i+1)
		all[fmt.Sprint(i, " repeated")] = slices.Insert(slices.Clone(list), i, list[i])
		swapped := slices.Clone(list)
		if i > 0 {
			swapped[i-1], swapped[i] = swapped[i], swapped[i-1]
			all[fmt.Sprint(i, " swapped")] = swapped
		}
	}
	return all
}

func TestRearrangedStepsAreRejected(t *testing.T) {
	eachKind(t, func(t *testing.T, d *dictionary) {
		for _, a := range answers {
			good := d.prove(a.picks...)
			d.accept(t, a.q, good)
			for name, levels := range rearrangements(good.Levels) {
				d.reject(t, "level "+name, a.q, &proof.Proof{Entries: good.Entries, Levels: levels})
			}
			for level, steps := range good.Levels {
				changes := rearrangements(steps)
				changes["of nothing added"] = append(slices.Clone(steps), proof.Step{Witness: d.Group.Base(), Nonce: steps[0].Nonce})
				for _, by := range []int{-steps[0].Count - 1, -1, 1} {
					name := fmt.Sprint("count off by ", by)
					changes[name] = slices.Clone(steps)
					changes[name][0].Count += by
				}
				for name, steps := range changes {
					f := d.prove(a.picks...)
					f.Levels[level] = steps
					d.reject(t, fmt.Sprintf("level %d, step %s", level, name), a.q, f)
				}
			}
		}
	})
}

func TestWrongWitnessesAreRejected(t *testing.T) {
	eachKind(t, func(t *testing.T, d *dictionary) {
		n := new(big.Int).SetBytes(d.Group.Modulus())
		sized := func(x *big.Int) []byte { return x.FillBytes(make([]byte, max(d.Group.Size(), (x.BitLen()+7)/8))) }
		fitting := 0
		for i, e := range d.entries[1:] {
			q := keys(e.Key)
			d.accept(t, q, d.prove(i+1))
			for level, steps := range d.prove(i + 1).Levels {
				w := new(big.Int).SetBytes(steps[0].Witness)
				sum := sized(new(big.Int).Add(n, w))
				if len(sum) == d.Group.Size() {
					fitting++
				}
				for name, witness := range map[string][]byte{
					"0": sized(big.NewInt(0)), "1": sized(big.NewInt(1)), "N": sized(n),
					"N-1": sized(new(big.Int).Sub(n, big.NewInt(1))), "N-w": sized(new(big.Int).Sub(n, w)), "N+w": sum,
					"padded": append([]byte{0}, sized(w)...), "short": sized(w)[1:], "empty": {}, "none": nil,
				} {
					f := d.prove(i + 1)
					f.Levels[level][0].Witness = witness
					d.reject(t, fmt.Sprintf("level %d, witness %s", level, name), q, f)
				}
			}
		}
		if fitting == 0 {
			t.Error("no N+w had the modulus's length, so only the length was tested")
		}
	})
}

func TestTheBaseHasOneEncodingAsAWitness(t *testing.T) {
	for _, a := range []answer{{keys("a"), []int{hide(0)}}, {keys("a", "b"), []int{hide(0), 1}}} {
		values := map[string]string{}
		for _, key := range a.q.Keys[1:] {
			values[key] = ""
		}
		d := newDictionary(newParams(), values, 1, 0)
		f := d.prove(a.picks...)
		d.accept(t, a.q, f)
		if step := &f.Levels[0][0]; step.Witness == nil {
			step.Witness = d.Group.Base()
		} else {
			step.Witness = nil
		}
		d.reject(t, fmt.Sprint(len(a.picks), " entries"), a.q, f)
	}
}

func TestWrongNoncesAreRejected(t *testing.T) {
	eachKind(t, func(t *testing.T, d *dictionary) {
		d.accept(t, keys("f"), d.prove(4))
		for name, spoil := range map[string]func([]byte) []byte{
			"zero":    func(b []byte) []byte { return make([]byte, len(b)) },
			"even":    func(b []byte) []byte { b[len(b)-1] ^= 1; return b },
			"plus 2":  func(b []byte) []byte { b[len(b)-1] += 2; return b },
			"shifted": func(b []byte) []byte { return append(b[1:], b[len(b)-1]+2) },
			"padded":  func(b []byte) []byte { return append([]byte{0}, b...) },
			"none":    func([]byte) []byte { return nil },
		} {
			for level := range d.levels {
				f := d.prove(4)
				nonce := &f.Entries[0].Nonce
				if level > 0 {
					nonce = &f.Levels[level-1][0].Nonce
				}
				*nonce = spoil(*nonce)
				d.reject(t, fmt.Sprintf("level %d, nonce %s", level, name), keys("f"), f)
			}
		}
	})
}

func TestBytesMovedBetweenFieldsAreRejected(t *testing.T) {
	eachKind(t, func(t *testing.T, d *dictionary) {
		d.accept(t, keys("ab"), d.prove(1))
		for _, e := range []proof.Entry{
			{Key: "a", Value: []byte("bc"), Next: "b"},
			{Key: "abc", Next: "b"},
			{Key: "ab", Next: "cb"},
			{Key: "ab", Value: []byte("cb")},
		} {
			f := d.prove(1)
			f.Entries[0].Key, f.Entries[0].Value, f.Entries[0].Next = e.Key, e.Value, e.Next
			d.reject(t, fmt.Sprintf("%q=%q", e.Key, e.Value), keys(e.Key), f)
		}
	})
}

func TestAGroupOfferedAsAnEntryIsRejected(t *testing.T) {
	d := newDictionary(newParams(), sample(), 3, 2)
	good := d.prove(4)
	accumulation := d.Group.Accumulate([][]accumulator.Representative{d.levels[0][4:6]})[0]
	preimage := string(append([]byte{0}, accumulation...))
	for name, e := range map[string]proof.Entry{
		"as the value":      {Key: "g", Shown: true, Value: accumulation},
		"as the value hash": {ValueHash: d.GroupDigest(0, accumulation)},
		"as the key":        {Key: preimage},
	} {
		e.Nonce = good.Levels[0][0].Nonce
		d.reject(t, name, keys("g"), &proof.Proof{Entries: []proof.Entry{e}, Levels: good.Levels[1:]})
	}
}

func TestEachPurposeLevelAndDictionaryHashesApart(t *testing.T) {
	p, other := newParams(), newParams()
	p.HashedKeys, other.ID[31] = true, 1
	data := []byte("x")
	distinct := map[[32]byte]bool{}
	digests := [][32]byte{
		p.ValueHash(data), other.ValueHash(data), [32]byte([]byte(p.Position("x"))),
		p.GroupDigest(0, data), p.GroupDigest(1, data), other.GroupDigest(0, data), p.ValueHash([]byte("\x00x")),
	}
	for _, digest := range digests {
		distinct[digest] = true
	}
	if len(distinct) != len(digests) {
		t.Errorf("%d of %d digests are distinct", len(distinct), len(digests))
	}
}

func TestAProofFromAnotherDictionaryOrEpochIsRejected(t *testing.T) {
	d := newDictionary(newParams(), sample(), 3, 2)
	params, later := newParams(), sample()
	params.ID[0]++
	later["l"] = "changed"
	for name, other := range map[string]*dictionary{
		"dictionary": newDictionary(params, sample(), 3, 2),
		"epoch":      newDictionary(d.Params, later, 3, 2),
	} {
		other.memo = d.memo
		other.accept(t, keys("f"), other.prove(4))
		d.reject(t, "another "+name, keys("f"), other.prove(4))
		if other.Params != d.Params {
			other.Params = d.Params
			other.reject(t, "another dictionary with its root", keys("f"), newDictionary(params, sample(), 3, 2).prove(4))
		}
	}
}

func TestARangeSplicedFromTwoEpochsIsRejected(t *testing.T) {
	before, after := sample(), sample()
	after["ab"], after["l"] = "new", "new"
	old, d := newDictionary(newParams(), before, 2, 4), newDictionary(newParams(), after, 2, 4)
	all := []int{hide(0), 1, 2, 3, 4, 5, 6, 7}
	old.memo = d.memo
	old.accept(t, proof.Question{}, old.prove(all...))
	d.accept(t, proof.Question{}, d.prove(all...))
	f, stale := d.prove(all...), old.prove(all...)
	copy(f.Entries[4:], stale.Entries[4:])
	f.Levels[0][1] = stale.Levels[0][1]
	d.reject(t, "against the new root", proof.Question{}, f)
	old.reject(t, "against the old root", proof.Question{}, f)

	f.Levels[1] = []proof.Step{d.prove(1).Levels[1][0], old.prove(7).Levels[1][0]}
	d.reject(t, "with a top step for each half", proof.Question{}, f)
}

func TestAnEntryWithoutAStepIsRejected(t *testing.T) {
	eachKind(t, func(t *testing.T, d *dictionary) {
		f := d.prove(4)
		d.accept(t, keys("f"), f)
		f.Entries = append(f.Entries, proof.Entry{Key: "z", Shown: true, Value: []byte("forged"), Nonce: f.Entries[0].Nonce})
		d.reject(t, "forged", keys("f", "z"), f)
		f.Entries[1] = d.entries[5]
		d.reject(t, "true", keys("f", "h"), f)
	})
}

func TestAnEmptyReplyIsRejected(t *testing.T) {
	d := newDictionary(newParams(), sample(), 1, 0)
	good := d.prove(4)
	for _, q := range []proof.Question{keys("f"), {From: "f", To: "g"}} {
		d.accept(t, q, good)
		d.reject(t, "nothing", q, &proof.Proof{})
		d.reject(t, "nothing yet", q, &proof.Proof{More: true, Levels: good.Levels})
		d.reject(t, "no entries", q, &proof.Proof{Levels: good.Levels})
		d.reject(t, "no levels", q, &proof.Proof{Entries: good.Entries})
		d.reject(t, "no steps", q, &proof.Proof{Entries: good.Entries, Levels: [][]proof.Step{nil}})
	}
	d.root = d.EntryDigest(&good.Entries[0])
	d.reject(t, "an entry as its own root", keys("f"), &proof.Proof{Entries: good.Entries})
}

type countingMemo struct {
	memo
	added int
}

func (m *countingMemo) Add(step, digest [32]byte) bool { m.added++; return m.memo.Add(step, digest) }

func TestAMemoSparesTheStepsAlreadyChecked(t *testing.T) {
	d := newDictionary(newParams(), sample(), 3, 2)
	m := &countingMemo{memo: memo{}}
	for _, c := range []struct{ entry, steps int }{{4, 3}, {4, 0}, {5, 1}, {6, 2}} {
		m.added = 0
		if err := d.check(t, keys(d.entries[c.entry].Key), d.prove(c.entry), m); err != nil || m.added != c.steps {
			t.Errorf("entry %d: %d steps computed, want %d; error %v", c.entry, m.added, c.steps, err)
		}
	}
}
