package main

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/cosmos/iavl"
	"github.com/cosmos/iavl/db"
	ics23 "github.com/cosmos/ics23/go"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/internal/bench"
)

// validFor is how long a signature lasts, the publisher's default.
const validFor = 10 * time.Second

// A notary signs statements with an expiry, which is the least that makes one fresh.
type notary struct {
	public  ed25519.PublicKey
	private ed25519.PrivateKey
}

const stampSize = 8 + ed25519.SignatureSize

func newNotary() (n notary, err error) {
	n.public, n.private, err = ed25519.GenerateKey(nil)
	return n, err
}

// stamp returns the statement, followed by an expiry and the signature of both.
func (n notary) stamp(statement []byte) []byte {
	signed := binary.BigEndian.AppendUint64(slices.Clip(statement), uint64(time.Now().Add(validFor).UnixMilli()))
	return append(signed, ed25519.Sign(n.private, signed)...)
}

func (n notary) open(stamped []byte) (statement []byte, err error) {
	cut := len(stamped) - ed25519.SignatureSize
	if len(stamped) < stampSize || !ed25519.Verify(n.public, stamped[:cut], stamped[cut:]) {
		return nil, errors.New("a signature does not verify")
	}
	return stamped[:len(stamped)-stampSize], nil
}

// A merkle is an IAVL tree at its quickest: in memory, with room for every node in its
// cache, without the second index that speeds up plain reads, and never pruned. It
// signs each version's root, but unlike our publisher encodes no log for mirrors.
type merkle struct {
	notary
	tree *iavl.MutableTree
	root []byte // stamped
}

func newMerkle(keys int) (*merkle, error) {
	n, err := newNotary()
	const skipFastIndex = true
	// A tree has two nodes per key, and the rest is for those that later versions replace.
	return &merkle{notary: n, tree: iavl.NewMutableTree(db.NewMemDB(), 4*keys+1<<18, skipFastIndex, iavl.NewNopLogger())}, err
}

// publish saves the writes as one version, and returns the seconds that each took.
func (m *merkle) publish(writes []tree.Write) (float64, error) {
	keys, values := make([][]byte, len(writes)), make([][]byte, len(writes))
	for i, w := range writes {
		keys[i], values[i] = []byte(w.Key), []byte(w.Value)
	}
	return bench.Time(len(writes), func() error {
		for i := range keys {
			if _, err := m.tree.Set(keys[i], values[i]); err != nil {
				return err
			}
		}
		root, _, err := m.tree.SaveVersion()
		m.root = m.stamp(root)
		return err
	})
}

// prove returns an encoded ICS23 proof, which holds the key and its value.
func (m *merkle) prove(key string) ([]byte, error) {
	proof, err := m.tree.GetMembershipProof([]byte(key))
	if err != nil {
		return nil, err
	}
	return proof.Marshal()
}

func checkMerkle(root []byte, key string, encoded []byte) error {
	var proof ics23.CommitmentProof
	if err := proof.Unmarshal(encoded); err != nil {
		return err
	}
	if proof.GetExist() == nil || !ics23.VerifyMembership(ics23.IavlSpec, root, &proof, []byte(key), proof.GetExist().Value) {
		return errors.New("an ICS23 proof does not verify")
	}
	return nil
}

// merkleReads is the counterpart of [bench.Reads].
type merkleReads struct {
	// check includes the root's signature, as ours does, and checkPath leaves it out.
	prove, check, checkPath bench.Trial
	proofBytes              float64 // with the stamped root, less key and value
}

func (m *merkle) reads(keys []string) (*merkleReads, error) {
	proofs, size := make([][]byte, len(keys)), 0
	prove := bench.Each(len(keys), func(i int) (err error) {
		proofs[i], err = m.prove(keys[i])
		return err
	})
	if _, err := prove(); err != nil {
		return nil, err
	}
	for _, proof := range proofs {
		size += len(m.root) + len(proof) - bench.KeySize - bench.ValueSize
	}
	known, err := m.open(m.root)
	return &merkleReads{
		prove: prove,
		check: bench.Each(len(keys), func(i int) error {
			root, err := m.open(m.root)
			if err != nil {
				return err
			}
			return checkMerkle(root, keys[i], proofs[i])
		}),
		checkPath:  bench.Each(len(keys), func(i int) error { return checkMerkle(known, keys[i], proofs[i]) }),
		proofBytes: float64(size) / float64(len(keys)),
	}, err
}

// signatures returns trials of the scheme that stamps every key and value anew in each
// validity period. Its proof is the stamp, so a mirror computes nothing. It cannot prove
// a key absent.
func signatures(writes []tree.Write) (sign, check bench.Trial, err error) {
	n, err := newNotary()
	stamped := make([][]byte, len(writes))
	sign = bench.Each(len(writes), func(i int) error {
		stamped[i] = n.stamp([]byte(writes[i].Key + writes[i].Value))
		return nil
	})
	check = bench.Each(len(writes), func(i int) error {
		_, err := n.open(stamped[i])
		return err
	})
	return sign, check, err
}
