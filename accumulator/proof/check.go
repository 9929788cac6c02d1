package proof

import (
	"bytes"
	"errors"

	"github.com/vouch/vouch/accumulator"
)

// A Memo remembers the outcome of steps, so that one which recurs costs a hash
// instead of an exponentiation. It holds results of a pure function, keyed by a
// hash of all its inputs, so a rejected proof cannot poison it.
type Memo interface {
	Get(step [32]byte) (digest [32]byte, ok bool)
	Add(step, digest [32]byte) (evicted bool)
}

// Check returns the facts that f proves about q in the dictionary with the
// given root, in key order, and the part of q that f leaves for another page,
// if any. The caller must have authenticated root. memo may be nil.
func (p *Params) Check(root [32]byte, q *Question, f *Proof, memo Memo) (facts []Fact, rest *Question, err error) {
	if err := p.CheckQuestion(q); err != nil {
		return nil, nil, err
	}
	if len(f.Entries) == 0 || len(f.Levels) == 0 || len(f.Levels) > MaxDepth {
		return nil, nil, errMalformed
	}
	read := readKeys
	if len(q.Keys) == 0 {
		read = readRange
	}
	if facts, rest, err = read(q, f.Entries); err != nil {
		return nil, nil, err
	}
	if f.More != (rest != nil) {
		return nil, nil, errors.New("the answer is cut short without saying so, or says so wrongly")
	}
	if err := p.checkMembers(root, f, memo); err != nil {
		return nil, nil, err
	}
	return facts, rest, nil
}

// checkMembers checks that every entry of f is in the dictionary.
//
// Representatives need no primality test. If a witness raised to some numbers
// gives an accumulation then, under the strong RSA assumption, each of them
// divides the product of the accumulated primes (Theorem 6.1); and Suite.Build
// only makes numbers above 1 and below any product of two such primes.
func (p *Params) checkMembers(root [32]byte, f *Proof, memo Memo) error {
	digests := make([][32]byte, len(f.Entries))
	nonces := make([][]byte, len(f.Entries))
	for i := range f.Entries {
		digests[i], nonces[i] = p.EntryDigest(&f.Entries[i]), f.Entries[i].Nonce
	}
	for level, steps := range f.Levels {
		members := make([]accumulator.Representative, len(digests))
		var err error
		for i := range members {
			if members[i], err = p.Suite.Build(digests[i], nonces[i]); err != nil {
				return err
			}
		}
		if digests, err = p.climb(level, steps, members, memo); err != nil {
			return err
		}
		nonces = nonces[:len(steps)]
		for i := range steps {
			nonces[i] = steps[i].Nonce
		}
	}
	if len(digests) != 1 || digests[0] != root {
		return errors.New("the proof does not lead to the signed root")
	}
	return nil
}

// climb divides members among the steps and returns each step's group digest.
func (p *Params) climb(level int, steps []Step, members []accumulator.Representative, memo Memo) ([][32]byte, error) {
	digests := make([][32]byte, len(steps))
	var powers []accumulator.Power
	var pending []int
	for i, step := range steps {
		if step.Count < 1 || step.Count > len(members) {
			return nil, errMalformed
		}
		power := accumulator.Power{Element: step.Witness, Exponents: members[:step.Count]}
		members = members[step.Count:]
		if step.Count > 1 {
			base := p.Group.Base()
			if bytes.Equal(step.Witness, base) {
				return nil, errMalformed // its one encoding is to leave it out
			}
			if step.Witness == nil {
				power.Element = base
			}
		}
		if len(power.Element) != p.Group.Size() {
			return nil, errMalformed
		}
		if memo != nil {
			known := false
			if digests[i], known = memo.Get(p.stepID(level, power)); known {
				continue
			}
		}
		powers, pending = append(powers, power), append(pending, i)
	}
	if len(members) > 0 {
		return nil, errors.New("the proof leaves an item unproved")
	}
	accumulations, err := p.Group.Raise(powers)
	if err != nil {
		return nil, err
	}
	for j, i := range pending {
		digests[i] = p.GroupDigest(level, accumulations[j])
		if memo != nil {
			memo.Add(p.stepID(level, powers[j]), digests[i])
		}
	}
	return digests, nil
}

// stepID is unambiguous because elements and representatives have fixed sizes.
func (p *Params) stepID(level int, power accumulator.Power) [32]byte {
	members := make([]byte, 0, len(power.Exponents)*p.Suite.Size())
	for _, r := range power.Exponents {
		members = append(members, r...)
	}
	return p.Hash("step", []byte{byte(level)}, power.Element, members)
}
