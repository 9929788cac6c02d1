package eventlog

import (
	"errors"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

// Successor returns the first state of the next generation, and its snapshot. t holds the
// same entries as s, under the signer's parameters. All else carries over as it is.
//
// Terms and epochs go on counting, so that they still order the two generations' answers.
// Like a dictionary's epoch 0, the first state expires as it is issued, so no answer rests on it.
func (s *State) Successor(signer *events.Signer, t *tree.Tree, issued time.Time) (*State, *events.Record) {
	next := *s
	next.Tree = t
	next.beforeClaim = nil
	next.senders = make(map[events.Sender]events.LastWrite, len(s.senders))
	for sender, last := range s.senders {
		last.Hash = [32]byte{} // See [events.LastWrite.Is].
		next.senders[sender] = last
	}
	stamp := events.Stamp{Term: s.Basis.Term + 1, Epoch: s.Basis.Epoch + 1}
	next.Basis = signer.SignEpoch(&s.Basis, events.Basis{Stamp: stamp, Issued: issued, Expires: issued, Root: t.Root()}, nil).Basis
	return &next, next.Snapshot(signer)
}

// isFirst reports whether a basis is that of a generation's first state.
func isFirst(basis *events.Basis) bool { return basis.Expires.Equal(basis.Issued) }

// Advance returns the journal's newest state, given an earlier one of its history. Unlike
// [Store.Load], it reads only the epochs in between, and the two trees share their groups.
func (s *Store) Advance(state *State) (*State, error) {
	numbers, err := s.list(kindEpoch, state.Basis.Epoch+1)
	if err != nil {
		return nil, err
	}
	for _, number := range numbers {
		epoch, err := s.record(kindEpoch, number)
		if err != nil {
			return nil, err
		}
		if state, err = state.apply(s.dictionary, epoch); err != nil {
			return nil, err
		}
	}
	return state, nil
}

// CreateSuccessor makes the next generation's journal at path, from its first snapshot. The
// new journal leads that snapshot's term, and looks for the stream where this one found it.
func (s *Store) CreateSuccessor(path string, d *events.Dictionary, first *events.Record) (err error) {
	home, err := s.home()
	if err != nil {
		return err
	}
	next, err := OpenStore(path, d, StoreOptions{Create: true})
	if err != nil {
		return err
	}
	if home.prefix != "" {
		err = next.setHome(home)
	}
	return errors.Join(err, next.Reset(first), next.SetTerm(first.Basis.Term), next.Close())
}
