package events

import (
	"crypto/ed25519"
	"crypto/sha512"
	"math/big"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

// trivialElements adds answers from a faulty publisher, which has signed the
// accumulation 1 or N-1. The same number as a witness then leads any entry to the root.
func (l *answerList) trivialElements() {
	s, q := newState(plain(), tree.Shape{Depth: 1}, quotes), keys("AAPL")
	minusOne := new(big.Int).Sub(number(s.Params.Group.Modulus()), big.NewInt(1))
	add := func(name string, n *big.Int) {
		f := must(s.Params.Parse(s.answer(q)[BasisSize:]))
		f.Entries[0].Value = []byte("991.24")
		f.Levels[0][0].Witness = element(s.Signer, n)
		faulty := s.resigned(func(b *Basis) { b.Root = s.Params.GroupDigest(0, element(s.Signer, n)) })
		l.forged(name, q, f.Append(faulty.basis.Bytes()))
	}
	add("signed accumulation 1, with the witness 1", big.NewInt(1))
	add("signed accumulation N-1, with the witness N-1", minusOne)
}

// innerWitness adds a range whose every step is true, but which has a witness in the
// middle. No tree gives such a proof, so its root is computed and signed to suit.
func (l *answerList) innerWitness() {
	s, q := newState(plain(), tree.Shape{Depth: 1}, quotes), span("GOOG", "MMM")
	f := must(s.Params.Parse(s.answer(q)[BasisSize:]))
	modulus := number(s.Params.Group.Modulus())
	witness := f.Levels[0][0].Witness
	top := number(s.Params.Group.Base())
	var steps []proof.Step
	for _, e := range f.Entries {
		member := must(s.Params.Suite.Build(s.Params.EntryDigest(&e), e.Nonce))
		accumulation := new(big.Int).Exp(number(witness), number([]byte(member)), modulus)
		group := s.Params.Suite.Find([][32]byte{s.Params.GroupDigest(0, element(s.Signer, accumulation))})[0]
		top.Exp(top, number([]byte(group)), modulus)
		steps = append(steps, proof.Step{Count: 1, Witness: witness, Nonce: s.Params.Suite.Nonce(group)})
	}
	f.Levels = [][]proof.Step{steps, {{Count: len(steps)}}}
	signed := s.resigned(func(b *Basis) { b.Root = s.Params.GroupDigest(1, element(s.Signer, top)) })
	l.forged("range: a witness for a group in the middle", q, f.Append(signed.basis.Bytes()))
}

// signatureVariants adds signatures on which implementations of Ed25519 differ.
func (l *answerList) signatureVariants() {
	s, q := newState(plain(), tree.Shape{Depth: 1}, quotes), keys("AAPL")
	good := s.answer(q)
	r, scalar := good[basisFields:basisFields+32], littleEndian(good[basisFields+32:BasisSize])
	withSignature := func(r []byte, scalar *big.Int) []byte {
		return slices.Concat(good[:basisFields], r, toLittleEndian(scalar), good[BasisSize:])
	}
	order, _ := new(big.Int).SetString("7237005577332262213973186563042994240857116359379907606001950938285454250989", 10)
	l.forged("signature whose S is not reduced", q, withSignature(r, new(big.Int).Add(scalar, order)))

	// Adding the point of order 2 to R = (x, y) gives (-x, -y).
	prime := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))
	y := littleEndian(r)
	y.SetBit(y, 255, 0)
	shifted := toLittleEndian(y.Sub(prime, y))
	shifted[31] |= ^r[31] & 0x80

	// S = r + k·a, so S moves by a times the change in the challenge k.
	message := s.Params.Hash("basis", good[:basisFields])
	public := publisherKey.Public()
	challenge := func(r []byte) *big.Int {
		digest := sha512.Sum512(slices.Concat(r, public[:], message[:]))
		return littleEndian(digest[:])
	}
	change := new(big.Int).Sub(challenge(shifted), challenge(r))
	change.Mul(change, secretScalar(publisherKey.private()))
	change.Add(change, scalar)
	l.forged("signature that holds only with the cofactor", q, withSignature(shifted, change.Mod(change, order)))
}

// secretScalar follows RFC 8032, section 5.1.5.
func secretScalar(key ed25519.PrivateKey) *big.Int {
	digest := sha512.Sum512(key.Seed())
	digest[0] &= 248
	digest[31] = digest[31]&127 | 64
	return littleEndian(digest[:32])
}

func littleEndian(b []byte) *big.Int {
	b = slices.Clone(b)
	slices.Reverse(b)
	return number(b)
}

func toLittleEndian(n *big.Int) []byte {
	b := n.FillBytes(make([]byte, 32))
	slices.Reverse(b)
	return b
}
