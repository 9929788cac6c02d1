package main

import (
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/trie/trienode"

	"github.com/vouch/vouch/internal/bench"
)

// A gethTrie is go-ethereum's Merkle Patricia trie at its quickest: in memory, hashed
// but never committed to a database, so it keeps only its latest version. Keys are
// hashed first, as in Ethereum's state. Inserting and hashing both use every core.
type gethTrie struct{ trie *trie.Trie }

func newGethTrie() gethTrie { return gethTrie{trie.NewEmpty(nil)} }

func (t gethTrie) update(keys, values [][]byte) ([]byte, error) {
	paths := make([][]byte, len(keys))
	for i, key := range keys {
		paths[i] = crypto.Keccak256(key)
	}
	if err := t.trie.UpdateBatch(paths, values); err != nil {
		return nil, err
	}
	return t.trie.Hash().Bytes(), nil
}

// prove returns the nodes on the key's path, as one RLP list.
func (t gethTrie) prove(key string) ([]byte, error) {
	var nodes trienode.ProofList
	if err := t.trie.Prove(crypto.Keccak256([]byte(key)), &nodes); err != nil {
		return nil, err
	}
	return rlp.EncodeToBytes(nodes)
}

func (gethTrie) check(root []byte, key string, encoded []byte) error {
	var nodes trienode.ProofList
	if err := rlp.DecodeBytes(encoded, &nodes); err != nil {
		return err
	}
	value, err := trie.VerifyProof(common.BytesToHash(root), crypto.Keccak256([]byte(key)), nodes.Set())
	if err == nil && value == nil {
		return errors.New("a key that was put is proven absent")
	}
	return err
}

// payloadSize leaves out the key, because a proof holds only part of its hash.
func (gethTrie) payloadSize() int { return bench.ValueSize }
