package main

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/internal/bench"
)

// validFor is how long a signature lasts, the publisher's default.
const validFor = 10 * time.Second

// A signer signs statements with an expiry, which is the least that makes one fresh.
type signer struct {
	public  ed25519.PublicKey
	private ed25519.PrivateKey
}

// signatureOverhead is what signing adds to a statement: the expiry and the signature.
const signatureOverhead = 8 + ed25519.SignatureSize

func newSigner() (s signer, err error) {
	s.public, s.private, err = ed25519.GenerateKey(nil)
	return s, err
}

// sign returns the statement, followed by an expiry and the signature of both.
func (s signer) sign(statement []byte) []byte {
	message := binary.BigEndian.AppendUint64(slices.Clip(statement), uint64(time.Now().Add(validFor).UnixMilli()))
	return append(message, ed25519.Sign(s.private, message)...)
}

func (s signer) open(signed []byte) (statement []byte, err error) {
	cut := len(signed) - ed25519.SignatureSize
	if len(signed) < signatureOverhead || !ed25519.Verify(s.public, signed[:cut], signed[cut:]) {
		return nil, errors.New("a signature does not verify")
	}
	return signed[:len(signed)-signatureOverhead], nil
}

// A hashTree is another library's authenticated dictionary.
type hashTree interface {
	// update sets each key to its value, and returns the new root.
	update(keys, values [][]byte) (root []byte, err error)
	// prove returns an encoded proof that a key is present, which holds its value.
	prove(key string) ([]byte, error)
	check(root []byte, key string, proof []byte) error
	// payloadSize is how much of a proof is the key and value themselves.
	payloadSize() int
}

// A baseline is a hash tree whose roots are signed. Unlike our publisher, it encodes
// no log for mirrors.
type baseline struct {
	name string // as it appears in the names of figures
	hashTree
	signer
	signedRoot []byte
}

// newBaselines returns each hash tree, empty, with room for so many keys.
func newBaselines(keys int) ([]*baseline, error) {
	s, err := newSigner()
	return []*baseline{
		{name: "iavl", hashTree: newIAVLTree(keys), signer: s},
		{name: "geth", hashTree: newGethTrie(), signer: s},
	}, err
}

// publish applies the writes as one version, and returns the seconds that each took.
func (b *baseline) publish(writes []tree.Write) (float64, error) {
	keys := make([][]byte, len(writes))
	values := make([][]byte, len(writes))
	for i, w := range writes {
		keys[i] = []byte(w.Key)
		values[i] = []byte(w.Value)
	}
	return bench.Time(len(writes), func() error {
		root, err := b.update(keys, values)
		b.signedRoot = b.sign(root)
		return err
	})
}

// baselineReads is the counterpart of [bench.Reads].
type baselineReads struct {
	// check includes the root's signature, as ours does, and checkPath leaves it out.
	prove, check, checkPath bench.Trial
	proofBytes              float64 // with the signed root, less key and value
}

func (b *baseline) reads(keys []string) (*baselineReads, error) {
	proofs := make([][]byte, len(keys))
	prove := bench.Each(len(keys), func(i int) (err error) {
		proofs[i], err = b.prove(keys[i])
		return err
	})
	if _, err := prove(); err != nil {
		return nil, err
	}
	size := 0
	for _, proof := range proofs {
		size += len(b.signedRoot) + len(proof) - b.payloadSize()
	}
	trustedRoot, err := b.open(b.signedRoot)
	if err != nil {
		return nil, err
	}
	return &baselineReads{
		prove: prove,
		check: bench.Each(len(keys), func(i int) error {
			root, err := b.open(b.signedRoot)
			if err != nil {
				return err
			}
			return b.check(root, keys[i], proofs[i])
		}),
		checkPath:  bench.Each(len(keys), func(i int) error { return b.check(trustedRoot, keys[i], proofs[i]) }),
		proofBytes: float64(size) / float64(len(keys)),
	}, nil
}

// signatureTrials returns trials of the scheme that signs every key and value anew in
// each validity period. Its proof is the signature, so a mirror computes nothing. It
// cannot prove a key absent.
func signatureTrials(writes []tree.Write) (sign, check bench.Trial, err error) {
	s, err := newSigner()
	signed := make([][]byte, len(writes))
	sign = bench.Each(len(writes), func(i int) error {
		signed[i] = s.sign([]byte(writes[i].Key + writes[i].Value))
		return nil
	})
	check = bench.Each(len(writes), func(i int) error {
		_, err := s.open(signed[i])
		return err
	})
	return sign, check, err
}
