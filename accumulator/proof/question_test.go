package proof_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
)

func TestTrueEntriesThatDoNotAnswerTheQuestionAreRejected(t *testing.T) {
	span, many := proof.Question{From: "c", To: "k"}, keys("b", "e", "h")
	eachKind(t, func(t *testing.T, d *dictionary) {
		d.accept(t, span, d.prove(hide(2), 3, 4, 5, 6))
		d.accept(t, many, d.prove(2, hide(3), 5))
		for name, a := range map[string]answer{
			"a gap for its own end key":   {keys("h"), []int{hide(4)}},
			"a gap for its own start key": {keys("f"), []int{hide(4)}},
			"the head for the first key":  {keys("ab"), []int{hide(0)}},
			"the last gap for a low key":  {keys("a"), []int{hide(7)}},
			"another key":                 {keys("f"), []int{5}},
			"a value not asked for":       {keys("g"), []int{4}},
			"range: start dropped":        {span, []int{3, 4, 5, 6}},
			"range: first dropped":        {span, []int{hide(2), 4, 5, 6}},
			"range: middle dropped":       {span, []int{hide(2), 3, 5, 6}},
			"range: end dropped":          {span, []int{hide(2), 3, 4, 5}},
			"range: said to be empty":     {span, []int{hide(2)}},
			"range: reordered":            {span, []int{hide(2), 3, 5, 4, 6}},
			"range: value hidden":         {span, []int{hide(2), 3, hide(4), 5, 6}},
			"range: one before":           {span, []int{hide(1), hide(2), 3, 4, 5, 6}},
			"range: one beyond":           {span, []int{hide(2), 3, 4, 5, 6, hide(7)}},
			"range: around to the head":   {proof.Question{From: "l"}, []int{7, hide(0)}},
			"keys: first missing":         {many, []int{hide(3), 5}},
			"keys: middle missing":        {many, []int{2, 5}},
			"keys: last missing":          {many, []int{2, hide(3)}},
			"keys: repeated":              {many, []int{2, hide(3), 5, 5}},
			"keys: added":                 {many, []int{2, hide(3), 4, 5}},
			"keys: added at the end":      {many, []int{2, hide(3), 5, 6}},
			"keys: reordered":             {many, []int{5, hide(3), 2}},
		} {
			d.reject(t, name, a.q, d.prove(a.picks...))
		}
	})
}

func TestAPageSaysWhetherMoreFollows(t *testing.T) {
	d := newDictionary(newParams(), sample(), 3, 2)
	for _, a := range answers[2:] {
		for n := 1; n <= len(a.picks); n++ {
			f := d.prove(a.picks[:n]...)
			f.More = n < len(a.picks)
			d.accept(t, a.q, f)
			f.More = !f.More
			d.reject(t, fmt.Sprint(n, " entries"), a.q, f)
		}
	}
}

// Without the factors a mirror can prove true entries only, so this tries all
// that it can do in a small dictionary: check holds each accepted answer to the truth.
func TestNoChoiceOfTrueEntriesProvesAFalsehood(t *testing.T) {
	points := []string{"", "a", "b", "c", "d", "e", "f", "g"}
	var questions []proof.Question
	for _, from := range points {
		for _, to := range points {
			questions = append(questions, proof.Question{From: from, To: to})
		}
	}
	for set := 1; set < 1<<(len(points)-1); set++ {
		var q proof.Question
		for i, key := range points[1:] {
			if set>>i&1 == 1 {
				q.Keys = append(q.Keys, key)
			}
		}
		questions = append(questions, q)
	}

	d := newDictionary(newParams(), map[string]string{"b": "1", "d": "", "f": "3"}, 2, 2)
	complete := make([]int, len(questions))
	var try func(picks []int)
	try = func(picks []int) {
		f := d.prove(picks...)
		for i, q := range questions {
			for _, f.More = range []bool{false, true} {
				if d.check(t, q, f, d.memo) == nil && !f.More {
					complete[i]++
				}
			}
		}
		for i := 0; i < len(d.entries) && len(picks) < len(d.entries); i++ {
			try(append(picks, i))
			try(append(picks, hide(i)))
		}
	}
	try(nil)
	for i, n := range complete {
		if n != 1 {
			t.Errorf("%q has %d complete answers, want exactly 1", questions[i], n)
		}
	}
}

func TestPrefixAsksForExactlyTheKeysThatStartWithIt(t *testing.T) {
	words := []string{""}
	for i := 0; len(words[i]) < 3; i++ {
		for _, b := range []string{"\x00", "a", "b", "\xfe", "\xff"} {
			words = append(words, words[i]+b)
		}
	}
	for _, prefix := range words {
		q := proof.Prefix(prefix)
		for _, key := range words[1:] {
			if q.InRange(key) != strings.HasPrefix(key, prefix) {
				t.Errorf("prefix %q, key %q: in range is %v", prefix, key, q.InRange(key))
			}
		}
	}
}

func TestQuestionsKeepTheirLimitsAndOrder(t *testing.T) {
	d := newDictionary(newParams(), nil, 1, 0)
	f, longest := d.prove(hide(0)), strings.Repeat("k", proof.MaxKey)
	d.accept(t, keys(longest), f)
	d.accept(t, proof.Question{From: longest, To: longest}, f)
	for name, q := range map[string]proof.Question{
		"empty key":      keys(""),
		"long key":       keys(longest + "k"),
		"long start":     {From: longest + "k"},
		"long end":       {To: longest + "k"},
		"descending":     keys("b", "a"),
		"repeated":       keys("a", "a"),
		"keys and range": {Keys: []string{"a"}, From: "a"},
	} {
		d.reject(t, name, q, f)
	}
	d.HashedKeys = true
	if err := d.check(t, proof.Question{}, f, nil); !errors.Is(err, proof.ErrUnordered) {
		t.Errorf("a range of hashed keys: got %v", err)
	}
}
