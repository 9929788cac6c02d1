package tree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
)

// ErrTooLarge reports that not even one entry fits in a reply.
var ErrTooLarge = errors.New("the entry and its proof do not fit in one message; raise the broker's max_payload")

// A witnessRequest asks for the witness of some members of one group. Each
// becomes a step of the proof.
type witnessRequest struct {
	level   int
	group   *node
	members []*node
}

// Prove answers q from t, or as much of q as fits in maxBytes when encoded.
// The proof shares its witnesses with the Prover: do not write to them.
func (p *Prover) Prove(t *Tree, q *proof.Question, maxBytes int) (*proof.Proof, error) {
	if err := t.params.CheckQuestion(q); err != nil {
		return nil, err
	}
	if len(q.Keys) > proof.MaxKeys {
		return nil, fmt.Errorf("a query has %d keys; the limit is 1,000", len(q.Keys))
	}
	if t.root == nil {
		return nil, errors.New("the dictionary has no epoch yet")
	}
	page := page{tree: t, room: maxBytes - pageOverhead}
	if len(q.Keys) > 0 {
		page.addKeys(q.Keys)
	} else {
		page.addRange(q)
	}
	if len(page.Entries) == 0 {
		return nil, ErrTooLarge
	}

	requests := slices.Concat(page.requests[:]...)
	witnesses, err := p.witnesses(t, requests)
	if err != nil {
		return nil, err
	}
	steps := make([]proof.Step, len(requests))
	for i, r := range requests {
		steps[i] = proof.Step{Count: len(r.members), Witness: witnesses[i]}
		if r.level < t.shape.top() {
			steps[i].Nonce = t.params.Suite.Nonce(r.group.rep)
		}
	}
	f := page.Proof
	f.Levels = make([][]proof.Step, 0, t.shape.Depth)
	for _, level := range page.requests {
		if n := len(level); n > 0 {
			f.Levels = append(f.Levels, steps[:n:n])
			steps = steps[n:]
		}
	}
	return &f, nil
}

// Upper bounds on the framing of a proof, an entry and a step.
const (
	pageOverhead  = 4 + 2*proof.MaxDepth
	entryOverhead = 18 + 32
	stepOverhead  = 3
)

// A page gathers entries, in order, and the groups above them.
type page struct {
	proof.Proof
	tree     *Tree
	room     int
	requests [proof.MaxDepth][]witnessRequest
}

func (p *page) addKeys(keys []string) {
	var last *node
	for _, key := range keys {
		if last != nil && (last.next == "" || key < last.next) {
			continue // the entry before already proves that the key is absent
		}
		last = p.tree.floor(entryLevel, key)
		if !p.add(last, last.key == key) {
			return
		}
	}
}

func (p *page) addRange(q *proof.Question) {
	results := 0
	for e := range p.tree.from(entryLevel, q.From) {
		shown := q.InRange(e.key)
		if !p.add(e, shown) || !q.InRange(e.next) {
			return
		}
		if shown {
			results++
		}
		if results == proof.MaxKeys {
			p.More = true
			return
		}
	}
}

// add adds an entry and the steps that it needs, or reports that the page is full.
func (p *page) add(e *node, shown bool) bool {
	t := p.tree
	nonceSize := t.params.Suite.NonceSize()
	size := entryOverhead + len(e.key) + len(e.next) + nonceSize
	if shown {
		size += len(e.value)
	}
	// The entry's groups are new to the page up to the level at which it shares
	// one with the entry before.
	var path [proof.MaxDepth]*node
	for level, g := t.shape.top(), t.root; level >= 0; level-- {
		if t.shape.hashed(level) {
			path[level] = g
			if n := len(p.requests[level]); n == 0 || p.requests[level][n-1].group != g {
				size += stepOverhead + t.params.Group.Size() + nonceSize
			}
		}
		if level > 0 {
			g = g.members[g.index(e.key)]
		}
	}
	p.room -= size
	if p.room < 0 {
		p.More = true
		return false
	}

	entry := proof.Entry{Key: e.key, Shown: shown, Updated: e.updated, Next: e.next, Nonce: t.params.Suite.Nonce(e.rep)}
	if shown {
		entry.Value = []byte(e.value)
	} else {
		entry.ValueHash = t.params.ValueHash([]byte(e.value))
	}
	p.Entries = append(p.Entries, entry)

	member := e
	for level, g := range path {
		if g == nil {
			continue
		}
		if n := len(p.requests[level]); n > 0 && p.requests[level][n-1].group == g {
			p.requests[level][n-1].members = append(p.requests[level][n-1].members, member)
			break
		}
		p.requests[level] = append(p.requests[level], witnessRequest{level, g, []*node{member}})
		member = g
	}
	return true
}
