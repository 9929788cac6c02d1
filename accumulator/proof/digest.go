package proof

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"

	"github.com/vouch/vouch/accumulator"
)

// The limits of a dictionary and of one question.
const (
	MaxKey   = 1024
	MaxValue = 256 << 10
	MaxKeys  = 1000 // keys in one question, and results in one page of a range
	MaxDepth = 6
)

// Params are a dictionary's public parameters.
type Params struct {
	ID         [32]byte
	Group      *accumulator.Group
	Suite      *accumulator.Suite
	HashedKeys bool
	// PositionSalt, unless zero, stands in for ID when a key is hashed. A publisher holds
	// only the positions of hashed keys, so a dictionary must keep them when its id changes.
	PositionSalt [32]byte
}

// Hash is the one hash construction of vouch: SHA-256 over a versioned label
// for the purpose, the dictionary's id, and parts. Parts are concatenated as
// they are, so all but the last must be of fixed length or carry their own.
func (p *Params) Hash(purpose string, parts ...[]byte) (digest [32]byte) {
	h := sha256.New()
	var buffer [64]byte
	label := append(buffer[:0], "vouch/v1/"...)
	label = append(label, purpose...)
	h.Write(append(label, 0))
	h.Write(p.ID[:])
	for _, part := range parts {
		h.Write(part)
	}
	h.Sum(digest[:0])
	return digest
}

// Position returns the key under which a user's key is stored and ordered: the
// key itself, or its hash (§2.2). Everything else in this package and in
// package tree deals in positions.
func (p *Params) Position(key string) string {
	if !p.HashedKeys {
		return key
	}
	salted := Params{ID: cmp.Or(p.PositionSalt, p.ID)}
	digest := salted.Hash("key", []byte(key))
	return string(digest[:])
}

// ValueHash returns the hash by which an entry commits to its value.
func (p *Params) ValueHash(value []byte) [32]byte { return p.Hash("value", value) }

// EntryDigest returns the digest behind an entry's representative.
func (p *Params) EntryDigest(e *Entry) [32]byte {
	valueHash := e.ValueHash
	if e.Shown {
		valueHash = p.ValueHash(e.Value)
	}
	b := make([]byte, 0, 128)
	b = appendKey(b, e.Key)
	b = append(b, valueHash[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(e.Updated))
	b = appendKey(b, e.Next)
	return p.Hash("entry", b, noExtension)
}

// GroupDigest returns the digest of a group's accumulation. Groups of entries
// are at level 0, and the digest of the top group is the root.
func (p *Params) GroupDigest(level int, accumulation []byte) [32]byte {
	return p.Hash("group", []byte{byte(level)}, accumulation)
}

// noExtension is an entry's extension field, which this version leaves empty.
var noExtension = []byte{0, 0}

func appendKey(b []byte, key string) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(key))), key...)
}
