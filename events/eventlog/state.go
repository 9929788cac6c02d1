package eventlog

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

// A State is a dictionary at one epoch. It is immutable. Its tree is as the log
// states it: see [tree.Tree.Verify].
type State struct {
	Basis events.Basis
	Tree  *tree.Tree

	writers   map[events.PublicKey]events.Writer
	senders   map[events.Sender]events.LastWrite
	deadlines Deadlines
	// secondFormat says that some epoch so far has used the log's second format.
	secondFormat bool
	// beforeClaim, in the state at a claim, is the epoch on which the claim builds, if known.
	beforeClaim *events.Stamp
}

// LastNonClaim returns the state's own stamp or, for a claim, that of the epoch on which the
// new term builds. A snapshot of a claim does not record that, and gives its own.
func (s *State) LastNonClaim() events.Stamp {
	if s.beforeClaim != nil {
		return *s.beforeClaim
	}
	return s.Basis.Stamp
}

// apply returns the state after an epoch, or that of a snapshot, for which s may be nil.
func (s *State) apply(d *events.Dictionary, r *events.Record) (*State, error) {
	if r.Snapshot {
		s = &State{Tree: tree.New(d.Params)}
	} else if !d.Follows(r, &s.Basis) {
		return nil, fmt.Errorf("epoch %d breaks the hash chain: it does not follow from epoch %d", r.Basis.Epoch, s.Basis.Epoch)
	}
	t, body, err := events.ApplyBody(s.Tree, r.Body)
	if err == nil && t.Root() != r.Basis.Root {
		err = tree.ErrMismatch
	}
	if err != nil {
		return nil, fmt.Errorf("epoch %d: %w", r.Basis.Epoch, err)
	}
	return s.Next(r.Basis, t, body), nil
}

// Next returns the state at basis, given its tree and the changes that body
// makes to the writers' state and the deadlines.
func (s *State) Next(basis events.Basis, t *tree.Tree, body *events.Body) *State {
	next := &State{Basis: basis, Tree: t, writers: s.writers, senders: s.senders}
	next.deadlines = s.deadlines.With(body.Deadlines)
	next.secondFormat = s.secondFormat || body.InSecondFormat()
	if basis.IsClaim() && s.Basis.Term != 0 {
		next.beforeClaim = new(s.LastNonClaim())
	}
	if len(body.Writers) > 0 {
		next.writers = make(map[events.PublicKey]events.Writer)
		maps.Copy(next.writers, s.writers)
		for _, w := range body.Writers {
			if w.Removed {
				delete(next.writers, w.Key)
			} else {
				next.writers[w.Key] = w
			}
		}
	}
	if len(body.Senders) > 0 {
		next.senders = make(map[events.Sender]events.LastWrite, len(s.senders)+len(body.Senders))
		for sender, last := range s.senders {
			if !next.senderExpired(&last) {
				next.senders[sender] = last
			}
		}
		for _, last := range body.Senders {
			last.Outcome.Epoch = cmp.Or(last.Outcome.Epoch, basis.Epoch)
			next.senders[last.Sender] = last
		}
	}
	return next
}

// senderExpired reports whether a sender's last write may be forgotten. Issued never
// runs backwards, so no later publisher will accept a replay of that write.
func (s *State) senderExpired(last *events.LastWrite) bool {
	return s.Basis.Issued.After(last.Deadline.Add(events.Remembered))
}

// Writer returns the listed writer with the given key.
func (s *State) Writer(key events.PublicKey) (events.Writer, bool) {
	w, ok := s.writers[key]
	return w, ok
}

// Writers returns the listed writers, by name.
func (s *State) Writers() []events.Writer {
	return slices.SortedFunc(maps.Values(s.writers), func(a, b events.Writer) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), bytes.Compare(a.Key[:], b.Key[:]))
	})
}

// Deadlines returns the deadlines of the keys that have a time to live.
func (s *State) Deadlines() Deadlines { return s.deadlines }

// InSecondFormat reports whether the log has ever held a deadline or a writer's prefix.
// From then on every snapshot is in the second format, so that a mirror or standby which
// reads only the first can neither follow the log nor start again further on.
func (s *State) InSecondFormat() bool { return s.secondFormat }

// snapshotBytes returns about how large the state's snapshot is.
func (s *State) snapshotBytes() int64 { return s.Tree.Bytes() + s.deadlines.Bytes() }

// LastWrite returns what is remembered of a sender.
func (s *State) LastWrite(sender events.Sender) (events.LastWrite, bool) {
	last, ok := s.senders[sender]
	return last, ok
}

// Snapshot returns the state as a record. One state always gives the same body,
// so parts of two attempts to store it fit together. Without a signer the record
// has no manifest, and serves only a local store.
func (s *State) Snapshot(signer *events.Signer) *events.Record {
	body := events.Body{Delta: s.Tree.Snapshot(), Writers: s.Writers(), SecondFormat: s.secondFormat}
	body.Deadlines = slices.Collect(s.deadlines.All())
	for _, last := range s.senders {
		if !s.senderExpired(&last) {
			body.Senders = append(body.Senders, last)
		}
	}
	slices.SortFunc(body.Senders, func(a, b events.LastWrite) int {
		return cmp.Or(bytes.Compare(a.Writer[:], b.Writer[:]), bytes.Compare(a.ID[:], b.ID[:]))
	})
	data := body.Encode(int(s.snapshotBytes()))
	if signer == nil {
		return &events.Record{Snapshot: true, Basis: s.Basis, Body: data, Seal: s.Basis.Bytes()}
	}
	return signer.SignSnapshot(s.Basis, data)
}

// minLogBytes is the least that the log grows by between two snapshots.
const minLogBytes = 1 << 20

// needsSnapshot reports whether that many bytes of epochs call for a snapshot. Waiting
// until they match the dictionary's size bounds both the space and the rewriting.
//
// The margin is for one large write into a small dictionary. That epoch is as good as a
// snapshot, and making one at once would hold yet another copy of it in memory.
func (s *State) needsSnapshot(logBytes int64) bool {
	margin := s.snapshotBytes() / 64
	return logBytes > max(minLogBytes, s.snapshotBytes()+margin)
}
