package tree

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vouch/vouch/accumulator"
)

// ErrMismatch reports an accumulation or a sent witness that does not agree
// with the representative or root that the log states.
var ErrMismatch = errors.New("root mismatch")

// Verify recomputes, without the trapdoor, the accumulation of each group that
// t does not share with since, an already verified tree or nil. If it succeeds,
// t's entries lead to t's root.
//
// A group that carries witnesses is the exception: one of them gives its
// accumulation, and a [Prover] checks the others when it first uses them.
func (t *Tree) Verify(ctx context.Context, since *Tree) error { return t.verify(ctx, since, false) }

// Audit is like Verify, but recomputes every such group from its members and
// checks every witness.
func (t *Tree) Audit(ctx context.Context, since *Tree) error { return t.verify(ctx, since, true) }

// verifyBatch bounds the memory of a batch, and the time between checks of ctx.
const verifyBatch = 256

func (t *Tree) verify(ctx context.Context, since *Tree, audit bool) error {
	groups := []*node{t.root}
	for level := t.shape.top(); level >= 0 && t.shape.hashed(level); level-- {
		if since != nil && since.shape == t.shape {
			groups = slices.DeleteFunc(groups, func(g *node) bool { return since.floor(level, g.key) == g })
		}
		var below []*node
		for batch := range slices.Chunk(groups, verifyBatch) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if audit || !t.shape.witnessed(level) {
				if err := t.recompute(level, batch); err != nil {
					return err
				}
			}
			if t.shape.witnessed(level) {
				if err := t.checkWitnesses(level, batch, audit); err != nil {
					return err
				}
			}
			for _, g := range batch {
				if level > 0 {
					below = append(below, g.members...)
				}
			}
		}
		groups = below
	}
	return nil
}

// recompute accumulates each group from its members, and checks the result.
func (t *Tree) recompute(level int, groups []*node) error {
	sets := make([][]accumulator.Representative, len(groups))
	for i, g := range groups {
		sets[i] = exponents(nil, g.members)
	}
	return t.checkAccumulations(level, groups, t.params.Group.Accumulate(sets))
}

// checkWitnesses checks one of each group's sent witnesses, or all of them.
func (t *Tree) checkWitnesses(level int, groups []*node, all bool) error {
	var owners []*node
	var powers []accumulator.Power
	for _, g := range groups {
		// The representative picks the member, so that it varies between epochs.
		pick := int(g.rep[8])<<16 | int(g.rep[9])<<8 | int(g.rep[10])
		for i, m := range g.members {
			if all || i == pick%len(g.members) {
				owners = append(owners, g)
				powers = append(powers, accumulator.Power{Element: t.sentWitness(g, i), Exponents: m.exponents(nil)})
			}
		}
	}
	return t.checkPowers(level, owners, powers)
}

// checkPowers checks that each power is the accumulation of its group.
func (t *Tree) checkPowers(level int, groups []*node, powers []accumulator.Power) error {
	accumulations, err := t.params.Group.Raise(powers)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrMismatch, err)
	}
	return t.checkAccumulations(level, groups, accumulations)
}

func (t *Tree) sentWitness(g *node, member int) []byte {
	size := t.params.Group.Size()
	return g.witnesses[member*size : (member+1)*size]
}

// checkAccumulations checks that each accumulation hashes to the representative,
// or the root, that the log states for its group.
func (t *Tree) checkAccumulations(level int, groups []*node, accumulations [][]byte) error {
	for i, g := range groups {
		digest := t.params.GroupDigest(t.shape.proofLevel(level), accumulations[i])
		rep := accumulator.Representative(digest[:])
		err := t.params.Group.CheckElement(accumulations[i])
		if err == nil && level < t.shape.top() {
			rep, err = t.params.Suite.Build(digest, t.params.Suite.Nonce(g.rep))
		}
		if err != nil || rep != g.rep {
			return fmt.Errorf("%w: the group at level %d that starts at %.40q does not accumulate to what the log states", ErrMismatch, level, g.key)
		}
	}
	return nil
}
