package main

import (
	"errors"

	"github.com/cosmos/iavl"
	"github.com/cosmos/iavl/db"
	ics23 "github.com/cosmos/ics23/go"

	"github.com/vouch/vouch/internal/bench"
)

// An iavlTree is Cosmos's Merkle tree at its quickest: in memory, with room for every
// node in its cache, without the second index that speeds up plain reads, and never
// pruned. Its proofs are in the ICS23 format.
type iavlTree struct{ tree *iavl.MutableTree }

func newIAVLTree(keys int) iavlTree {
	const skipFastIndex = true
	// A tree has two nodes per key, and the rest is for those that later versions replace.
	cacheSize := 4*keys + 1<<18
	return iavlTree{iavl.NewMutableTree(db.NewMemDB(), cacheSize, skipFastIndex, iavl.NewNopLogger())}
}

func (t iavlTree) update(keys, values [][]byte) ([]byte, error) {
	for i := range keys {
		if _, err := t.tree.Set(keys[i], values[i]); err != nil {
			return nil, err
		}
	}
	root, _, err := t.tree.SaveVersion()
	return root, err
}

func (t iavlTree) prove(key string) ([]byte, error) {
	proof, err := t.tree.GetMembershipProof([]byte(key))
	if err != nil {
		return nil, err
	}
	return proof.Marshal()
}

func (iavlTree) check(root []byte, key string, encoded []byte) error {
	var proof ics23.CommitmentProof
	if err := proof.Unmarshal(encoded); err != nil {
		return err
	}
	if proof.GetExist() == nil || !ics23.VerifyMembership(ics23.IavlSpec, root, &proof, []byte(key), proof.GetExist().Value) {
		return errors.New("an ICS23 proof does not verify")
	}
	return nil
}

func (iavlTree) payloadSize() int { return bench.KeySize + bench.ValueSize }
