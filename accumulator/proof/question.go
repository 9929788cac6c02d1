package proof

import (
	"errors"
	"fmt"
)

// A Question asks for some keys or, if there are none, for every entry from
// From up to but excluding To. An empty To is beyond all keys.
type Question struct {
	Keys     []string // in ascending order, without repeats
	From, To string
}

// Prefix returns the question for every key that starts with prefix.
func Prefix(prefix string) Question {
	end := []byte(prefix)
	for len(end) > 0 && end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	if len(end) > 0 {
		end[len(end)-1]++
	}
	return Question{From: prefix, To: string(end)}
}

// InRange reports whether a range question asks for key.
func (q *Question) InRange(key string) bool {
	return key != "" && key >= q.From && (q.To == "" || key < q.To)
}

// CheckKey reports why a key cannot be in any dictionary.
func CheckKey(key string) error {
	if len(key) == 0 || len(key) > MaxKey {
		return fmt.Errorf("a key has %d bytes; the limit is 1 to 1,024 bytes", len(key))
	}
	return nil
}

// ErrUnordered reports a range question to a dictionary with hashed keys.
var ErrUnordered = errors.New("this dictionary orders keys by their hashes, so it has no ranges or prefixes; name the keys instead")

// CheckQuestion reports why q cannot be asked.
func (p *Params) CheckQuestion(q *Question) error {
	switch {
	case len(q.Keys) == 0 && p.HashedKeys:
		return ErrUnordered
	case len(q.From) > MaxKey || len(q.To) > MaxKey:
		return errors.New("a range's bound is longer than the limit of 1,024 bytes")
	case len(q.Keys) > 0 && (q.From != "" || q.To != ""):
		return errors.New("a question has both keys and a range")
	}
	for i, key := range q.Keys {
		if err := CheckKey(key); err != nil {
			return err
		}
		if i > 0 && key <= q.Keys[i-1] {
			return errors.New("a question's keys are not in ascending order")
		}
	}
	return nil
}

// A Fact is what a proof shows about one key.
type Fact struct {
	Key     string
	Present bool
	Value   []byte
	Updated int64 // Unix milliseconds
}

// covers reports whether key is the entry's own, or lies in the gap after it.
func (e *Entry) covers(key string) bool {
	return e.Key <= key && (e.Next == "" || key < e.Next)
}

func (e *Entry) fact() Fact {
	return Fact{Key: e.Key, Present: true, Value: e.Value, Updated: e.Updated}
}

// readKeys returns what the entries say about a leading part of the keys. Each
// entry must be needed, and must show its value exactly if it was asked for.
func readKeys(q *Question, entries []Entry) (facts []Fact, rest *Question, err error) {
	keys := q.Keys
	for i := range entries {
		e := &entries[i]
		if len(keys) == 0 || !e.covers(keys[0]) {
			return nil, nil, errors.New("an entry does not answer the question")
		}
		if e.Shown != (e.Key == keys[0]) {
			return nil, nil, errShown
		}
		if e.Shown {
			facts = append(facts, e.fact())
			keys = keys[1:]
		}
		for len(keys) > 0 && e.covers(keys[0]) {
			facts = append(facts, Fact{Key: keys[0]})
			keys = keys[1:]
		}
	}
	if len(keys) > 0 {
		rest = &Question{Keys: keys}
	}
	return facts, rest, nil
}

// readRange returns the entries of a leading part of the range. The first entry
// must cover the range's start, and each later entry must be the Next of the one before.
func readRange(q *Question, entries []Entry) (facts []Fact, rest *Question, err error) {
	if !entries[0].covers(q.From) {
		return nil, nil, errors.New("the entries do not begin at the start of the range")
	}
	for i := range entries {
		e := &entries[i]
		if i > 0 && (e.Key != entries[i-1].Next || !q.InRange(e.Key)) {
			return nil, nil, errors.New("the entries are not an unbroken run within the range")
		}
		if e.Shown != q.InRange(e.Key) {
			return nil, nil, errShown
		}
		if e.Shown {
			facts = append(facts, e.fact())
		}
	}
	if next := entries[len(entries)-1].Next; q.InRange(next) {
		rest = &Question{From: next, To: q.To}
	}
	return facts, rest, nil
}

var errShown = errors.New("an entry hides a value that was asked for, or shows one that was not")
