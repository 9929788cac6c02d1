package past

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// A Change is one stored change to a key.
type Change struct {
	changes.Change
	Basis *events.Basis
	// ProofBytes is the size of the proof that gave the change.
	ProofBytes int
}

// KeyChange returns the change as one to the key that has its position.
func (c *Change) KeyChange(key string) events.KeyChange {
	fact := events.Fact{Key: key}
	if c.After.Present {
		fact = events.Fact{Key: key, Present: true, Value: []byte(c.Value), Updated: time.UnixMilli(c.After.Updated).UTC()}
	}
	return events.KeyChange{Fact: fact, Epoch: c.Basis.Epoch, Issued: c.Basis.Issued, Expires: c.Basis.Expires, ProofBytes: c.ProofBytes}
}

// A Replay follows the keys of one question from a past state, through stored change proofs.
// Unlike a watch, it gives out a change only once it is proven that none before it is missing.
type Replay struct {
	// CheckBasis, if not nil, may refuse a proof by the basis to which it leads.
	CheckBasis func(*events.Basis) error

	dictionary *events.Dictionary
	question   proof.Question
	lineage    *events.Lineage
	states     map[string]changes.State
	chain      *changes.Chain

	proven       *events.Basis
	pending      Progress // what has come since then
	pendingBytes int
}

// States returns the state of each key that is present in a receipt, by position.
func States(d *events.Dictionary, r *events.Receipt) map[string]changes.State {
	states := make(map[string]changes.State, len(r.Facts))
	for _, fact := range r.Facts {
		if fact.Present {
			states[d.Params.Position(fact.Key)] = changes.PresentState(d.Params, fact.Value, fact.Updated.UnixMilli())
		}
	}
	return states
}

// NewReplay starts from a verified receipt of a past state, whose question is q.
func NewReplay(d *events.Dictionary, q proof.Question, start *events.Receipt) *Replay {
	states := States(d, start)
	return &Replay{
		dictionary: d,
		question:   q,
		lineage:    &start.Evidence.Lineage,
		states:     states,
		chain:      changes.NewChain(q, start.Basis, states),
		proven:     start.Basis,
	}
}

// Proven returns the basis up to which every change has been given out.
func (r *Replay) Proven() *events.Basis { return r.proven }

// Head returns that of the first state's evidence.
func (r *Replay) Head() *events.Basis { return &r.lineage.Head }

// Reaches reports whether every change up to a moment has been given out.
func (r *Replay) Reaches(until events.Moment) bool {
	return Reaches(until, r.proven.Epoch, r.proven.Issued)
}

// States ends the replay, and returns the state of each present key at [Replay.Proven].
func (r *Replay) States() map[string]changes.State {
	r.DropPending()
	return r.states
}

// Request returns the request for the next proofs.
func (r *Replay) Request(until events.Moment) *Request {
	return &Request{
		Dictionary: r.dictionary.Params.ID,
		Kind:       Changes,
		Moment:     until,
		Question:   r.question,
		Proven:     r.chain.Proven().Stamp,
		Last:       r.chain.Last(),
		Resume:     r.chain.Resume(),
	}
}

// Progress is what a replay has newly proven: changes in order, and the proofs of them.
type Progress struct {
	Changes []Change
	Proofs  [][]byte
}

var errNothingNew = errors.New("a change proof tells nothing new")

// maxPendingBytes bounds the proofs that a mirror can make a replay hold without proving anything.
const maxPendingBytes = 256 << 20

// add takes the next proof, and appends to progress whatever is then proven.
func (r *Replay) add(data []byte, progress *Progress) error {
	if r.pendingBytes > maxPendingBytes {
		return errors.New("over 256 MiB of changes have come without a proof that they are complete")
	}
	p, err := changes.OpenProof(r.dictionary, data)
	if err != nil {
		return err
	}
	if r.CheckBasis != nil {
		if err := r.CheckBasis(p.Basis); err != nil {
			return err
		}
	}
	// The chain itself enters a term after the head's only from the epoch on which that builds.
	if p.Basis.Term <= r.lineage.Head.Term && !r.lineage.Keeps(p.Basis.Stamp) {
		return fmt.Errorf("a takeover abandoned epoch %d of term %d", p.Basis.Epoch, p.Basis.Term)
	}
	step, err := r.chain.Add(p)
	if err != nil {
		return err
	}
	if !step.Renewed && !step.Partial && len(step.Changes) == 0 {
		return errNothingNew
	}
	r.pending.Proofs = append(r.pending.Proofs, data)
	r.pendingBytes += len(data)
	for _, change := range step.Changes {
		r.pending.Changes = append(r.pending.Changes, Change{Change: change, Basis: p.Basis, ProofBytes: len(data)})
	}
	if step.Renewed && r.chain.Last() == p.Basis.Stamp {
		progress.Changes = append(progress.Changes, r.pending.Changes...)
		progress.Proofs = append(progress.Proofs, r.pending.Proofs...)
		r.proven = p.Basis
		r.pending = Progress{}
		r.pendingBytes = 0
	}
	return nil
}

// AddAnswer adds the proofs in a mirror's answer until they reach a moment, and reports whether
// any was of use. After an error, call [Replay.DropPending] before going on.
func (r *Replay) AddAnswer(answer []byte, until events.Moment, progress *Progress) (useful bool, err error) {
	proofs, err := splitProofs(answer)
	for _, p := range proofs {
		if r.Reaches(until) {
			break
		}
		err := r.add(p, progress)
		if err != nil && !errors.Is(err, errNothingNew) {
			return useful, err
		}
		useful = useful || err == nil
	}
	return useful, err
}

// DropPending forgets all that has come since [Replay.Proven]. A mirror may have sent a later
// change before an earlier one, and an honest mirror's proofs would then no longer fit.
func (r *Replay) DropPending() {
	for _, change := range slices.Backward(r.pending.Changes) {
		if change.Before.Present {
			r.states[change.Position] = change.Before
		} else {
			delete(r.states, change.Position)
		}
	}
	r.chain = changes.NewChain(r.question, r.proven, r.states)
	r.pending = Progress{}
	r.pendingBytes = 0
}
