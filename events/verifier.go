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
	// Evidence came before the answer, if that is the first page of a past reading.
	Evidence *Evidence

	rest *proof.Question
}

// A Reading is one question, together with how far its pages have answered it. All
// the pages must come from one state of the dictionary. The caller judges whether
// that state is recent, from the first page's basis.
type Reading struct {
	verifier *Verifier
	keys     []string          // as asked
	names    map[string]string // the key at each position; nil for a range
	from, to string
	rest     *proof.Question // what is still unanswered; nil after the last page
	basis    *Basis          // of the first page
	at       Moment          // zero unless the reading is of the past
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
		q.Least = r.basis.Stamp
		q.Root = r.basis.Root
	}
	return q
}

// Check verifies an answer to the next query. It does not advance the reading.
func (r *Reading) Check(answer []byte) (*Page, error) {
	check, err := r.BeginCheck(answer)
	if err != nil {
		return nil, err
	}
	return check.finish()
}

// A PageCheck is an answer that has passed every check but the exponentiations.
// It lets a caller do those in short turns, as a [proof.Checker] does.
type PageCheck struct {
	checker *proof.Checker
	stated  *Page // unproven until the checker is done
}

// BeginCheck makes the cheap checks of [Reading.Check]: the signature, the
// encoding, and that the answer fits the next query.
func (r *Reading) BeginCheck(answer []byte) (*PageCheck, error) {
	q := r.Next()
	if q == nil {
		return nil, errors.New("an answer follows the last page")
	}
	basis, evidence, answer, err := r.openFirstPart(answer)
	if err != nil {
		return nil, err
	}
	if r.basis != nil && basis.Root != r.basis.Root {
		return nil, fmt.Errorf("a page comes from epoch %d, not from epoch %d", basis.Epoch, r.basis.Epoch)
	}
	params := r.verifier.dictionary.Params
	f, err := params.Parse(answer[BasisSize:])
	if err != nil {
		return nil, err
	}
	checker, err := params.BeginCheck(basis.Root, &q.Question, f, r.verifier.steps)
	if err != nil {
		return nil, err
	}
	facts, rest := checker.Stated()
	// A query holds at most proof.MaxKeys keys, so more may remain than the proof knows of.
	if !r.isRange() && len(facts) < len(r.rest.Keys) {
		rest = &proof.Question{Keys: r.rest.Keys[len(facts):]}
	}
	page := &Page{Basis: basis, Facts: make([]Fact, len(facts)), Answer: answer, Evidence: evidence, rest: rest}
	for i, fact := range facts {
		if page.Facts[i], err = r.userFact(fact); err != nil {
			return nil, err
		}
	}
	return &PageCheck{checker: checker, stated: page}, nil
}

func (r *Reading) isRange() bool { return r.names == nil }

// userFact converts a fact about a position into a fact about the user's key.
func (r *Reading) userFact(f proof.Fact) (Fact, error) {
	fact := Fact{Key: f.Key, Present: f.Present, Value: f.Value}
	if !r.isRange() {
		fact.Key = r.names[f.Key]
	}
	if f.Present {
		if f.Updated > lastTime {
			return Fact{}, errors.New("an entry has a time out of range")
		}
		fact.Updated = time.UnixMilli(f.Updated).UTC()
	}
	return fact, nil
}

// Basis returns the answer's basis, whose signature has been checked.
func (c *PageCheck) Basis() *Basis { return c.stated.Basis }

// Work returns the most exponentiations that the check can still take.
func (c *PageCheck) Work() int { return c.checker.Work() }

// Continue takes one turn. It returns the page once that is proven, and nil while
// work remains.
func (c *PageCheck) Continue() (*Page, error) {
	if done, err := c.checker.Continue(); !done {
		return nil, err
	}
	return c.stated, nil
}

func (c *PageCheck) finish() (*Page, error) {
	for {
		if page, err := c.Continue(); page != nil || err != nil {
			return page, err
		}
	}
}

// Advance moves on past a page that Check has just returned.
func (r *Reading) Advance(page *Page) {
	r.rest = page.rest
	if r.basis == nil {
		r.basis = page.Basis
	}
}
