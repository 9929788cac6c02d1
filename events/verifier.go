package events

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vouch/vouch/accumulator/proof"
)

// A Verifier checks answers. It remembers the latest basis and recent steps, so
// as not to check them again. It is safe for concurrent use.
type Verifier struct {
	dictionary *Dictionary
	steps      *lru.Cache[[32]byte, [32]byte]
	basis      atomic.Pointer[Basis]
}

// NewVerifier returns a Verifier that remembers nothing yet.
func (d *Dictionary) NewVerifier() *Verifier {
	steps, _ := lru.New[[32]byte, [32]byte](4096) // fails only for a size below 1
	return &Verifier{dictionary: d, steps: steps}
}

func (v *Verifier) openBasis(raw []byte) (*Basis, error) {
	if known := v.basis.Load(); known != nil && known.signed == string(raw) {
		return known, nil
	}
	basis, err := v.dictionary.OpenBasis(raw)
	if err != nil {
		return nil, err
	}
	v.basis.Store(&basis)
	return &basis, nil
}

// A Fact is what an answer proves about one key.
type Fact struct {
	Key     string
	Present bool
	Value   []byte
	Updated time.Time // when the publisher accepted the value
}

// A Page is one verified answer.
type Page struct {
	Basis  *Basis
	Facts  []Fact
	Answer []byte
	rest   *proof.Question
}

// A Reading follows one question through its pages, all of which must come from
// one state of the dictionary. Whether that state is recent is for the caller
// to judge, from the first page's basis.
type Reading struct {
	verifier *Verifier
	keys     []string          // as asked
	names    map[string]string // the key at each position
	from, to string
	rest     *proof.Question
	basis    *Basis
}

// ReadKeys begins a reading of one or more keys.
func (v *Verifier) ReadKeys(keys []string) (*Reading, error) {
	if len(keys) == 0 {
		return nil, errors.New("no key was asked for")
	}
	r := &Reading{verifier: v, keys: keys, names: make(map[string]string, len(keys))}
	for _, key := range keys {
		if err := proof.CheckKey(key); err != nil {
			return nil, err
		}
		r.names[v.dictionary.Params.Position(key)] = key
	}
	r.rest = &proof.Question{Keys: slices.Sorted(maps.Keys(r.names))}
	return r, nil
}

// ReadRange begins a reading of the keys from one up to but excluding another.
// An empty to is beyond all keys.
func (v *Verifier) ReadRange(from, to string) (*Reading, error) {
	r := &Reading{verifier: v, from: from, to: to, rest: &proof.Question{From: from, To: to}}
	return r, v.dictionary.Params.CheckQuestion(r.rest)
}

// Next returns the query for the next page, or nil after the last.
func (r *Reading) Next() *Query {
	if r.rest == nil {
		return nil
	}
	q := &Query{Question: *r.rest}
	q.Keys = q.Keys[:min(len(q.Keys), proof.MaxKeys)]
	if r.basis != nil {
		q.Least, q.Root = r.basis.Stamp, r.basis.Root
	}
	return q
}

// Check verifies an answer to the next query. It does not advance the reading.
func (r *Reading) Check(answer []byte) (*Page, error) {
	q, params := r.Next(), r.verifier.dictionary.Params
	if q == nil {
		return nil, errors.New("an answer follows the last page")
	}
	basis, err := r.verifier.openBasis(answer[:min(len(answer), BasisSize)])
	if err != nil {
		return nil, err
	}
	if basis.Claim() {
		return nil, errors.New("the basis is only a claim to take over, which proves nothing")
	}
	if r.basis != nil && basis.Root != r.basis.Root {
		return nil, fmt.Errorf("a page comes from epoch %d, not from epoch %d", basis.Epoch, r.basis.Epoch)
	}
	f, err := params.Parse(answer[BasisSize:])
	if err != nil {
		return nil, err
	}
	facts, rest, err := params.Check(basis.Root, &q.Question, f, r.verifier.steps)
	if err != nil {
		return nil, err
	}
	page := &Page{Basis: basis, Facts: make([]Fact, len(facts)), Answer: answer, rest: rest}
	if r.names != nil && len(facts) < len(r.rest.Keys) {
		page.rest = &proof.Question{Keys: r.rest.Keys[len(facts):]}
	}
	for i, fact := range facts {
		page.Facts[i] = Fact{Key: fact.Key, Present: fact.Present, Value: fact.Value}
		if r.names != nil {
			page.Facts[i].Key = r.names[fact.Key]
		}
		if fact.Present {
			if fact.Updated > lastTime {
				return nil, errors.New("an entry has a time out of range")
			}
			page.Facts[i].Updated = time.UnixMilli(fact.Updated).UTC()
		}
	}
	return page, nil
}

// Advance moves on past a page that Check has just returned.
func (r *Reading) Advance(page *Page) {
	r.rest = page.rest
	if r.basis == nil {
		r.basis = page.Basis
	}
}
