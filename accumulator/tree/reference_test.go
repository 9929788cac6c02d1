package tree

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"math/big"
	"math/bits"
	"slices"
	"testing"
)

// A reference computes a root from the format's description, with math/big and
// none of the product's hashing or arithmetic. It takes from a tree only what a
// publisher is free to choose: nonces and group sizes.
type reference struct {
	t       testing.TB
	id      [32]byte
	matrix  [][64]byte // nil in the nonce suite
	numbers map[string]*big.Int
	powers  map[string][]byte
}

func newReference(t testing.TB, id [32]byte, twoUniversal bool) *reference {
	r := &reference{t: t, id: id, numbers: map[string]*big.Int{}, powers: map[string][]byte{}}
	for i := 0; twoUniversal && i < 256; i++ {
		r.matrix = append(r.matrix, sha512.Sum512(slices.Concat([]byte("vouch/v1/matrix\x00"), id[:], []byte{byte(i)})))
	}
	return r
}

func (r *reference) hash(purpose string, parts ...[]byte) []byte {
	digest := sha256.Sum256(slices.Concat([]byte("vouch/v1/"+purpose+"\x00"), r.id[:], slices.Concat(parts...)))
	return digest[:]
}

func (r *reference) number(digest, nonce []byte) *big.Int {
	id := string(digest) + string(nonce)
	if x := r.numbers[id]; x != nil {
		return x
	}
	x, n := new(big.Int).SetBytes(digest), new(big.Int).SetBytes(nonce)
	if r.matrix == nil {
		x.Rsh(x, 17).Lsh(x, 16).SetBit(x, 255, 1).Or(x, n)
	} else {
		for i, row := range r.matrix {
			ones := 0
			for j := range row {
				ones += bits.OnesCount8(row[j] & nonce[j])
			}
			x.SetBit(x, 255-i, x.Bit(255-i)^uint(ones&1))
		}
		x.Or(x, n.Lsh(n, 256))
	}
	if new(big.Int).Exp(big.NewInt(3), x, x).Cmp(big.NewInt(3)) != 0 {
		r.t.Fatalf("the representative %x is not prime", x)
	}
	r.numbers[id] = x
	return x
}

// accumulate works modulo each factor, which keeps large groups affordable.
func (r *reference) accumulate(members []*big.Int) []byte {
	e := big.NewInt(1)
	for _, x := range members {
		e.Mul(e, x)
	}
	id := string(e.Bytes())
	if r.powers[id] == nil {
		pBytes, qBytes := Trapdoor().Factors()
		p, q := new(big.Int).SetBytes(pBytes), new(big.Int).SetBytes(qBytes)
		half := func(prime *big.Int) *big.Int {
			x := new(big.Int).SetBytes(Trapdoor().Group().Base())
			return x.Exp(x, new(big.Int).Mod(e, new(big.Int).Sub(prime, big.NewInt(1))), prime)
		}
		a, b := half(p), half(q)
		a.Sub(a, b).Mul(a, new(big.Int).ModInverse(q, p)).Mod(a, p).Mul(a, q).Add(a, b)
		r.powers[id] = a.FillBytes(make([]byte, len(pBytes)+len(qBytes)))
	}
	return r.powers[id]
}

func (r *reference) root(m model, tree *Tree) [32]byte {
	sized := func(s string) []byte { return append(binary.BigEndian.AppendUint16(nil, uint16(len(s))), s...) }
	snapshot := newDraft(tree.Snapshot())
	chain := slices.Concat([]string{""}, m.keys(), []string{""})
	var members []*big.Int
	for i, k := range chain[:len(chain)-1] {
		digest := r.hash("entry", sized(k), r.hash("value", []byte(m[k].Value)),
			binary.BigEndian.AppendUint64(nil, uint64(m[k].Updated)), sized(chain[i+1]), sized(""))
		members = append(members, r.number(digest, snapshot.entries[i].Nonce))
	}
	level := 0
	for ; level < snapshot.shape.Depth-1 && !snapshot.shape.Flat; level++ {
		var above []*big.Int
		for _, size := range tree.groupSizes(level) {
			stated := snapshot.groups[0].Representative
			nonce := stated[len(stated)-2:]
			if r.matrix != nil {
				nonce = stated[:64]
			}
			above = append(above, r.number(r.hash("group", []byte{byte(level)}, r.accumulate(members[:size])), nonce))
			members, snapshot.groups = members[size:], snapshot.groups[1:]
		}
		members = above
	}
	return [32]byte(r.hash("group", []byte{byte(level)}, r.accumulate(members)))
}
