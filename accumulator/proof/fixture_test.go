package proof_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/testdata"
)

var trapdoor = sync.OnceValue(func() *accumulator.Trapdoor { return testdata.Trapdoor(2048) })

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newParams() *proof.Params {
	return &proof.Params{ID: [32]byte{1}, Group: trapdoor().Group(), Suite: accumulator.NonceSuite()}
}

// A dictionary is a dishonest mirror's view: it can prove any true entries, in
// any order, whatever the question. It owes nothing to package tree.
type dictionary struct {
	*proof.Params
	values    map[string]string
	entries   []proof.Entry
	fanOut    int
	levels    [][]accumulator.Representative
	root      [32]byte
	witnesses map[string][]byte
	memo      memo
}

const updated = 1_700_000_000_000

// sample holds entries 1 to 7; entry 0 is the head.
func sample() map[string]string {
	return map[string]string{"ab": "c", "b": "2", "d": "", "f": "4", "h": "5", "j": "6", "l": "7"}
}

// newDictionary puts its entries in groups of fanOut, up to one top group.
func newDictionary(params *proof.Params, values map[string]string, depth, fanOut int) *dictionary {
	d := &dictionary{Params: params, values: values, fanOut: fanOut, witnesses: map[string][]byte{}, memo: memo{}}
	chain := slices.Concat([]string{""}, slices.Sorted(maps.Keys(values)), []string{""})
	var digests [][32]byte
	for i, key := range chain[:len(chain)-1] {
		d.entries = append(d.entries, proof.Entry{Key: key, Shown: true, Value: []byte(values[key]), Updated: updated, Next: chain[i+1]})
		digests = append(digests, d.EntryDigest(&d.entries[i]))
	}
	d.levels = make([][]accumulator.Representative, depth)
	for level := range depth {
		d.levels[level], digests = d.Suite.Find(digests), nil
		for _, a := range d.Group.Accumulate(slices.Collect(slices.Chunk(d.levels[level], d.groupSize(level)))) {
			digests = append(digests, d.GroupDigest(level, a))
		}
	}
	for i := range d.entries {
		d.entries[i].Nonce = d.Suite.Nonce(d.levels[0][i])
	}
	d.root = digests[0]
	return d
}

func (d *dictionary) groupSize(level int) int {
	if level == len(d.levels)-1 {
		return len(d.levels[level])
	}
	return d.fanOut
}

// hide stands for entry i without its value, in the arguments of prove.
func hide(i int) int { return ^i }

// prove returns a proof of the entries with the given numbers.
func (d *dictionary) prove(picks ...int) *proof.Proof {
	f := new(proof.Proof)
	var items []int
	for _, pick := range picks {
		i := max(pick, ^pick)
		e := d.entries[i]
		e.Nonce = bytes.Clone(e.Nonce)
		if pick < 0 {
			e.Shown, e.Value, e.ValueHash = false, nil, d.ValueHash(e.Value)
		}
		f.Entries, items = append(f.Entries, e), append(items, i)
	}
	for level := range d.levels {
		var steps []proof.Step
		var groups []int
		for size := d.groupSize(level); len(items) > 0; {
			group, n := items[0]/size, 1
			for n < len(items) && items[n]/size == group {
				n++
			}
			step := proof.Step{Count: n, Witness: d.witness(level, items[:n])}
			if level+1 < len(d.levels) {
				step.Nonce = d.Suite.Nonce(d.levels[level+1][group])
			}
			steps, groups, items = append(steps, step), append(groups, group), items[n:]
		}
		f.Levels, items = append(f.Levels, steps), groups
	}
	return f
}

func (d *dictionary) witness(level int, items []int) []byte {
	var others []accumulator.Representative
	for i, r := range d.levels[level] {
		if size := d.groupSize(level); i/size == items[0]/size && !slices.Contains(items, i) {
			others = append(others, r)
		}
	}
	if len(others) == 0 && len(items) > 1 {
		return nil
	}
	id := fmt.Sprint(others)
	if d.witnesses[id] == nil {
		d.witnesses[id] = d.Group.Accumulate([][]accumulator.Representative{others})[0]
	}
	return bytes.Clone(d.witnesses[id])
}

type memo map[[32]byte][32]byte

func (m memo) Get(step [32]byte) ([32]byte, bool) { digest, ok := m[step]; return digest, ok }
func (m memo) Add(step, digest [32]byte) bool     { m[step] = digest; return false }

func keys(list ...string) proof.Question { return proof.Question{Keys: list} }

// truth returns the full and honest answer to q.
func (d *dictionary) truth(q *proof.Question) (lines []string) {
	if q == nil {
		return nil
	}
	asked := q.Keys
	if len(asked) == 0 {
		asked = slices.DeleteFunc(slices.Sorted(maps.Keys(d.values)), func(k string) bool { return k < q.From || q.To != "" && k >= q.To })
	}
	for _, key := range asked {
		fact := proof.Fact{Key: key}
		if value, ok := d.values[key]; ok {
			fact = proof.Fact{Key: key, Present: true, Value: []byte(value), Updated: updated}
		}
		lines = append(lines, fmt.Sprint(fact))
	}
	return lines
}

// check fails the test if Check accepts f, yet its facts and the answer to what
// it leaves over do not make up the truth.
func (d *dictionary) check(t testing.TB, q proof.Question, f *proof.Proof, memo proof.Memo) error {
	facts, rest, err := d.Check(d.root, &q, f, memo)
	if err != nil {
		if facts != nil || rest != nil {
			t.Errorf("%q: results came with the error %v", q, err)
		}
		return err
	}
	var got []string
	for _, fact := range facts {
		got = append(got, fmt.Sprint(fact))
	}
	if want := d.truth(&q); !slices.Equal(append(got, d.truth(rest)...), want) {
		t.Errorf("%q: accepted %v, leaving %v; the truth is %v", q, got, rest, want)
	}
	if rest != nil && len(rest.Keys) == len(q.Keys) && rest.From <= q.From {
		t.Errorf("%q: accepted a page that makes no progress", q)
	}
	return nil
}

// receive is check for a proof off the wire.
func (d *dictionary) receive(t testing.TB, q proof.Question, data []byte, memo proof.Memo) error {
	f, err := d.Parse(data)
	if err != nil {
		return err
	}
	if !bytes.Equal(f.Append(nil), data) {
		t.Errorf("a proof has a second encoding: %x", data)
	}
	return d.check(t, q, f, memo)
}

// verdicts checks f as it is and off the wire, without a memo and with one that
// has seen every earlier proof, true or false.
func (d *dictionary) verdicts(t testing.TB, q proof.Question, f *proof.Proof) []error {
	return []error{d.check(t, q, f, nil), d.check(t, q, f, d.memo), d.receive(t, q, f.Append(nil), d.memo)}
}

func (d *dictionary) accept(t testing.TB, q proof.Question, f *proof.Proof) {
	t.Helper()
	for _, err := range d.verdicts(t, q, f) {
		if err != nil {
			t.Fatalf("%q: %v", q, err)
		}
	}
}

func (d *dictionary) reject(t testing.TB, name string, q proof.Question, f *proof.Proof) {
	t.Helper()
	if i := slices.Index(d.verdicts(t, q, f), nil); i >= 0 {
		t.Errorf("%s: accepted (verdict %d)", name, i)
	}
}

// eachKind runs a test on the sample at one level and at three, and in each suite.
func eachKind(t *testing.T, test func(*testing.T, *dictionary)) {
	long := newParams()
	long.Suite = accumulator.TwoUniversalSuite(long.ID)
	t.Run("one level", func(t *testing.T) { test(t, newDictionary(newParams(), sample(), 1, 0)) })
	t.Run("three levels", func(t *testing.T) { test(t, newDictionary(newParams(), sample(), 3, 2)) })
	t.Run("two-universal", func(t *testing.T) { test(t, newDictionary(long, sample(), 2, 3)) })
}
