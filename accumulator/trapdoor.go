package accumulator

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"slices"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/prime"
)

// A Trapdoor holds the factors of the modulus (§2.4), with which exponents can
// be reduced. Whoever learns them can forge any witness. A Trapdoor is safe for
// concurrent use, and shows nothing of them when formatted or logged.
type Trapdoor struct {
	group *Group
	// The fmt package follows pointers, even in unexported fields, but it cannot
	// look into a function.
	secret func() *secret
}

type secret struct {
	p, q nat.Nat // as given; everywhere else p is the larger
	// orders has lanes modulo (p-1)/2 and (q-1)/2, in the order of a Product's
	// residues, for as many Products as the kernel takes at once.
	orders *mont.Ring
	// main computes every result. check, which has its own copy of every
	// constant, computes again those that are published in the clear.
	main, check *crt
}

// GenerateTrapdoor returns a trapdoor whose modulus has 2048, 3072 or 4096 bits
// and is the product of two random safe primes. The base is the square of a
// random value, which is discarded. The search uses all cores, for around a
// second at 2048 bits and far longer at 4096, or until ctx ends.
func GenerateTrapdoor(ctx context.Context, bits int) (*Trapdoor, error) {
	if !supported(bits) {
		return nil, errors.New("accumulator: modulus must have 2048, 3072 or 4096 bits")
	}
	p, err := prime.SafeVarTime(ctx, bits/128)
	if err != nil {
		return nil, err
	}
	q, err := prime.SafeVarTime(ctx, bits/128)
	if err != nil {
		return nil, err
	}
	n := make(nat.Nat, bits/64)
	root := make(nat.Nat, bits/64)
	random := make([]byte, bits/8)
	n.MulAdd(p, q, nil)
	for inRange := false; !inRange; inRange = root.Less(n) == 1 {
		_, _ = rand.Read(random) // never fails
		root.SetBytes(random)
	}
	r := mont.NewRing(n)
	base := r.EnterLanes(root)
	r.Mul(base, base, base)
	return NewTrapdoor(p.Bytes(), q.Bytes(), r.LeaveLanes(base)[0].Bytes())
}

var errFactors = errors.New("accumulator: factors and base do not fit together")

// NewTrapdoor returns the trapdoor with the given big-endian factors and base.
// The factors must be distinct safe primes of one length, their product and the
// base must suit [NewGroup], and the base must generate the group of squares.
// The primality test catches damage; it is no defence against a crafted key.
func NewTrapdoor(p, q, base []byte) (*Trapdoor, error) {
	if len(p) != len(q) || !supported(16*len(p)) {
		return nil, errors.New("accumulator: factors must both have 1024, 1536 or 2048 bits")
	}
	s := &secret{p: nat.FromBytes(p), q: nat.FromBytes(q)}
	n := make(nat.Nat, 2*len(s.p))
	n.MulAdd(s.p, s.q, nil)
	group, err := NewGroup(n.Bytes(), base)
	if err != nil {
		return nil, err
	}
	// A full-length, odd product shows that the factors suit mont.NewRing. So do
	// their halves, if those are odd.
	halvesAreOdd := (s.p[0] & s.q[0]) >> 1 & 1
	distinct := s.p.Equal(s.q) ^ 1
	if halvesAreOdd&distinct == 0 || generates(s.p, s.q, group.base) == 0 {
		return nil, errFactors
	}
	// With the factors sorted, a Product suits every Trapdoor for its modulus.
	large, small := make(nat.Nat, len(s.p)), make(nat.Nat, len(s.p))
	large.Select(s.p, s.q, s.p.Less(s.q))
	small.Select(s.q, s.p, s.p.Less(s.q))
	var orders []nat.Nat
	for len(orders) < max(residues, mont.Lanes()) {
		orders = append(orders, large.Shifted(1), small.Shifted(1), small.Shifted(1), large.Shifted(1))
	}
	s.orders = mont.NewRing(orders...)
	windows := mont.TableWindows()
	s.main = newCRT(large, small, group.base, windows[0])
	s.check = newCRT(small, large, group.base, windows[1])
	return &Trapdoor{group, func() *secret { return s }}, nil
}

// generates reports whether, for both factors f, f' = (f-1)/2 passes Fermat's
// test and the base has order f' modulo f. If f' is prime, only a prime f has
// an element of that order.
func generates(p, q, base nat.Nat) uint64 {
	one := nat.Small(1, len(p))
	moduli := []nat.Nat{p, q, p.Shifted(1), q.Shifted(1)}
	exponents := []nat.Nat{moduli[2], moduli[3], slices.Clone(moduli[2]), slices.Clone(moduli[3])}
	exponents[2][0]--
	exponents[3][0]--
	modP, modQ := reduce(base, p), reduce(base, q)

	r := mont.NewRing(moduli...)
	z := r.EnterLanes(modP, modQ, nat.Nat{2}, nat.Nat{2})
	r.Exp(z, z, exponents)
	ok := 1 &^ modP.Equal(one) &^ modQ.Equal(one)
	for _, power := range r.LeaveLanes(z) {
		ok &= power.Equal(one)
	}
	return ok
}

// Factors returns copies of the secret factors, as NewTrapdoor takes them.
func (t *Trapdoor) Factors() (p, q []byte) { return t.secret().p.Bytes(), t.secret().q.Bytes() }

// Group returns the public group.
func (t *Trapdoor) Group() *Group { return t.group }

// String returns a fixed text, in place of the secret.
func (t *Trapdoor) String() string { return "accumulator.Trapdoor(redacted)" }

// GoString is String for the %#v verb.
func (t *Trapdoor) GoString() string { return t.String() }

// LogValue is String for package slog.
func (t *Trapdoor) LogValue() slog.Value { return slog.StringValue(t.String()) }
