package proof

import (
	"bytes"
	"errors"
)

// This file holds the checks of a proof's steps that take no exponentiation.

var (
	errUnproved     = errors.New("the proof leaves an item unproved")
	errInnerWitness = errors.New("a group in the middle of a range has a witness, although all its members must be in the proof")
)

// checkShape checks that the steps of each level use up the items of that level,
// and end in one group. isRun says that the entries are an unbroken run.
func (p *Params) checkShape(f *Proof, isRun bool) error {
	base := p.Group.Base()
	items := len(f.Entries)
	for level, steps := range f.Levels {
		for i, step := range steps {
			if step.Count < 1 || step.Count > items {
				return errMalformed
			}
			items -= step.Count
			// A run can leave out members of its first and last groups only.
			mustBeWhole := isRun && 0 < i && i < len(steps)-1
			if err := p.checkWitness(step, base, mustBeWhole); err != nil {
				return err
			}
			if level < len(f.Levels)-1 && !p.isPlausibleNonce(step.Nonce) {
				return errMalformed
			}
		}
		if items > 0 {
			return errUnproved
		}
		items = len(steps)
	}
	if items != 1 {
		return errWrongRoot
	}
	return nil
}

// checkWitness checks a step's witness. A step that holds its whole group has the
// base as its witness, which is sent for one member and left out for several.
func (p *Params) checkWitness(step Step, base []byte, mustBeWhole bool) error {
	switch {
	case step.Witness == nil && step.Count > 1:
		return nil
	case bytes.Equal(step.Witness, base) && step.Count == 1:
		return nil
	case step.Witness == nil || bytes.Equal(step.Witness, base):
		return errMalformed
	case mustBeWhole:
		return errInnerWitness
	}
	return p.Group.CheckElement(step.Witness)
}

// isPlausibleNonce checks what can be known of a group's nonce before the group's digest
// is. A two-byte nonce is the end of its representative, so it must be odd.
func (p *Params) isPlausibleNonce(nonce []byte) bool {
	return len(nonce) == p.Suite.NonceSize() && (len(nonce) != 2 || nonce[1]&1 == 1)
}
