package proof_test

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

func TestParseKeepsEachLimit(t *testing.T) {
	d := newDictionary(newParams(), sample(), 2, 4)
	for name, set := range map[string]func(f *proof.Proof, over int){
		"key":     func(f *proof.Proof, over int) { f.Entries[0].Key = strings.Repeat("k", proof.MaxKey+over) },
		"next":    func(f *proof.Proof, over int) { f.Entries[0].Next = strings.Repeat("k", proof.MaxKey+over) },
		"value":   func(f *proof.Proof, over int) { f.Entries[0].Value = make([]byte, proof.MaxValue+over) },
		"time":    func(f *proof.Proof, over int) { f.Entries[0].Updated = math.MaxInt64 + int64(over) },
		"entries": func(f *proof.Proof, over int) { f.Entries = slices.Repeat(f.Entries, proof.MaxKeys+1+over) },
		"steps":   func(f *proof.Proof, over int) { f.Levels[0] = slices.Repeat(f.Levels[0], 1+over) },
		"depth": func(f *proof.Proof, over int) {
			f.Levels = append(slices.Repeat(f.Levels[:1], proof.MaxDepth-1+over), f.Levels[1])
		},
	} {
		for over := range 2 {
			f := d.prove(4)
			set(f, over)
			if _, err := d.Parse(f.Append(nil)); (err == nil) != (over == 0) {
				t.Errorf("%s, %d over the limit: got %v", name, over, err)
			}
		}
	}
}

func TestCheckKeepsTheDepthLimit(t *testing.T) {
	d := newDictionary(newParams(), sample(), proof.MaxDepth, 2)
	d.accept(t, keys("f"), d.prove(4))
	d = newDictionary(newParams(), sample(), proof.MaxDepth+1, 2)
	d.reject(t, "depth 7", keys("f"), d.prove(4))
}

func TestAppendingToAValueLeavesTheReplyIntact(t *testing.T) {
	d := newDictionary(newParams(), sample(), 1, 0)
	data := d.prove(4).Append(nil)
	f := must(d.Parse(data))
	f.Entries[0].Value = append(f.Entries[0].Value, "overwrite"...)
	if !bytes.Equal(data, d.prove(4).Append(nil)) {
		t.Error("the reply changed")
	}
}

func FuzzParseAndCheck(f *testing.F) {
	dictionaries := []*dictionary{newDictionary(newParams(), sample(), 1, 0), newDictionary(newParams(), sample(), 3, 2)}
	for i, d := range dictionaries {
		for _, a := range answers {
			f.Add(uint8(i), strings.Join(a.q.Keys, " "), a.q.From, a.q.To, d.prove(a.picks...).Append(nil))
		}
	}
	f.Fuzz(func(t *testing.T, pick uint8, asked, from, to string, data []byte) {
		d := dictionaries[int(pick)%len(dictionaries)]
		q := proof.Question{Keys: strings.Fields(asked), From: from, To: to}
		if len(d.memo) > 1<<16 {
			clear(d.memo)
		}
		// receive also holds an accepted proof to the truth, and to one encoding.
		if plain, remembered := d.receive(t, q, data, nil), d.receive(t, q, data, d.memo); (plain == nil) != (remembered == nil) {
			t.Errorf("without a memo: %v; with one: %v", plain, remembered)
		}
	})
}
