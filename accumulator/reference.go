// Package accumulator implements the RSA accumulator.
package accumulator

import (
	"context"
	"crypto/rand"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"log/slog"
	"math/big"
)

// Kernel names the arithmetic in use.
func Kernel() string { return "portable" }

// Find returns the prime representative of each digest.
func (s *Suite) Find(digests [][32]byte) []Representative {
	out := make([]Representative, len(digests))
	for i, d := range digests {
		for n := uint32(1); out[i] == ""; n += 2 {
			nonce := []byte{byte(n >> 8), byte(n)}
			if s.matrix != nil {
				h := sha512.Sum512(binary.BigEndian.AppendUint32(d[:], n))
				h[0] |= 0x80
				nonce = h[:]
			}
			if r, err := s.Build(d, nonce); err == nil && product([]Representative{r}).ProbablyPrime(0) {
				out[i] = r
			}
		}
	}
	return out
}

func product(set []Representative) *big.Int {
	switch len(set) {
	case 0:
		return big.NewInt(1)
	case 1:
		return new(big.Int).SetBytes([]byte(set[0]))
	}
	x := product(set[:len(set)/2])
	return x.Mul(x, product(set[len(set)/2:]))
}

// A Group is the public side of an accumulator.
type Group struct{ n, base *big.Int }

// NewGroup returns the group with the given modulus and base.
func NewGroup(modulus, base []byte) (*Group, error) {
	g := &Group{new(big.Int).SetBytes(modulus), new(big.Int).SetBytes(base)}
	if b := g.n.BitLen(); b != 8*len(modulus) || b != 2048 && b != 3072 && b != 4096 || g.n.Bit(0) == 0 {
		return nil, errors.New("accumulator: modulus must be odd and have 2048, 3072 or 4096 bits")
	}
	if len(base) != len(modulus) || g.base.BitLen() < 2 || g.base.Cmp(new(big.Int).Sub(g.n, big.NewInt(1))) >= 0 {
		return nil, errors.New("accumulator: base out of range")
	}
	return g, nil
}

// Modulus returns N.
func (g *Group) Modulus() []byte { return g.n.Bytes() }

// Base returns the base.
func (g *Group) Base() []byte { return g.base.FillBytes(make([]byte, g.Size())) }

// Size returns the length of an element.
func (g *Group) Size() int { return g.n.BitLen() / 8 }

func (g *Group) exp(x, e *big.Int) []byte {
	return new(big.Int).Exp(x, e, g.n).FillBytes(make([]byte, g.Size()))
}

// Accumulate returns the accumulation of each set.
func (g *Group) Accumulate(sets [][]Representative) [][]byte {
	out := make([][]byte, len(sets))
	for i, set := range sets {
		out[i] = g.exp(g.base, product(set))
	}
	return out
}

// A Power is an element and the exponents to raise it to.
type Power struct {
	Element   []byte
	Exponents []Representative
}

// Raise evaluates each power.
func (g *Group) Raise(powers []Power) ([][]byte, error) {
	out := make([][]byte, len(powers))
	for i, p := range powers {
		x := new(big.Int).SetBytes(p.Element)
		if len(p.Element) != g.Size() || x.Sign() == 0 || x.Cmp(g.n) >= 0 {
			return nil, errors.New("accumulator: element out of range")
		}
		out[i] = g.exp(x, product(p.Exponents))
	}
	return out, nil
}

// Merge returns one witness for all the parts.
func (g *Group) Merge(parts []Power) ([]byte, error) {
	if len(parts) == 0 {
		return nil, errors.New("accumulator: nothing to merge")
	}
	w, x := new(big.Int).SetBytes(parts[0].Element), product(parts[0].Exponents)
	for _, p := range parts[1:] {
		y, a, b := product(p.Exponents), new(big.Int), new(big.Int)
		if new(big.Int).GCD(a, b, x, y).BitLen() != 1 {
			return nil, errors.New("accumulator: parts share an exponent")
		}
		v := new(big.Int).SetBytes(p.Element)
		if w.Exp(w, b, g.n) == nil || v.Exp(v, a, g.n) == nil {
			return nil, errors.New("accumulator: element has no inverse")
		}
		w.Mul(w, v).Mod(w, g.n)
		x.Mul(x, y)
	}
	return w.FillBytes(make([]byte, g.Size())), nil
}

// ErrFault reports that two computations of one value disagreed.
var ErrFault = errors.New("accumulator: computation fault")

// A Trapdoor holds the factors of the modulus.
type Trapdoor struct {
	group       *Group
	p, q, order *big.Int
}

// GenerateTrapdoor returns a new trapdoor.
func GenerateTrapdoor(ctx context.Context, bits int) (*Trapdoor, error) {
	if bits != 2048 && bits != 3072 && bits != 4096 {
		return nil, errors.New("accumulator: modulus must have 2048, 3072 or 4096 bits")
	}
	var found []*big.Int
	for len(found) < 2 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		b := make([]byte, bits/16)
		rand.Read(b)
		b[0] |= 0xc0
		b[len(b)-1] |= 3
		p := new(big.Int).SetBytes(b)
		var composite [1 << 16]bool
		for s := int64(3); s < 1<<16; s += 2 {
			r := new(big.Int).Mod(p, big.NewInt(s)).Int64()
			quarter := (s + 1) / 2 * ((s + 1) / 2) % s
			for bad := range int64(2) {
				for k := (s + bad - r) * quarter % s; k < 1<<16; k += s {
					composite[k] = true
				}
			}
		}
		for k := range composite {
			if !composite[k] && new(big.Int).Rsh(p, 1).ProbablyPrime(20) && p.ProbablyPrime(20) {
				found = append(found, p)
				break
			}
			p.Add(p, big.NewInt(4))
		}
	}
	n := new(big.Int).Mul(found[0], found[1])
	r, err := rand.Int(rand.Reader, n)
	if err != nil {
		return nil, err
	}
	return NewTrapdoor(found[0].Bytes(), found[1].Bytes(), r.Mul(r, r).Mod(r, n).FillBytes(make([]byte, bits/8)))
}

// NewTrapdoor returns the trapdoor with the given factors and base.
func NewTrapdoor(p, q, base []byte) (*Trapdoor, error) {
	t := &Trapdoor{p: new(big.Int).SetBytes(p), q: new(big.Int).SetBytes(q)}
	var err error
	if t.group, err = NewGroup(new(big.Int).Mul(t.p, t.q).Bytes(), base); err != nil {
		return nil, err
	}
	t.order = new(big.Int).Mul(new(big.Int).Rsh(t.p, 1), new(big.Int).Rsh(t.q, 1))
	if new(big.Int).Exp(t.group.base, t.order, t.group.n).BitLen() != 1 {
		return nil, errors.New("accumulator: factors and base do not fit together")
	}
	return t, nil
}

// Factors returns the secret factors.
func (t *Trapdoor) Factors() (p, q []byte) { return t.p.Bytes(), t.q.Bytes() }

// Group returns the public group.
func (t *Trapdoor) Group() *Group { return t.group }

func (t *Trapdoor) String() string { return "accumulator.Trapdoor(redacted)" }

// GoString hides the secret.
func (t *Trapdoor) GoString() string { return t.String() }

// LogValue hides the secret.
func (t *Trapdoor) LogValue() slog.Value { return slog.StringValue(t.String()) }

// A Product is a product of representatives modulo the base's order.
type Product struct{ x *big.Int }

// A Change describes From × Add ÷ Remove.
type Change struct {
	From        *Product
	Add, Remove []Representative
}

// Products applies each change.
func (t *Trapdoor) Products(changes []Change) ([]*Product, error) {
	out := make([]*Product, len(changes))
	for i, c := range changes {
		x := product(c.Add)
		if c.From != nil {
			x.Mul(x, c.From.x)
		}
		if len(c.Remove) > 0 {
			x.Mul(x, new(big.Int).ModInverse(product(c.Remove), t.order))
		}
		out[i] = &Product{new(big.Int).Mod(x, t.order)}
	}
	return out, nil
}

// Combine multiplies products.
func (t *Trapdoor) Combine(parts []*Product) (*Product, error) {
	x := big.NewInt(1)
	for _, p := range parts {
		x.Mul(x, p.x).Mod(x, t.order)
	}
	return &Product{x}, nil
}

// Accumulate raises the base to each product.
func (t *Trapdoor) Accumulate(products []*Product) ([][]byte, error) {
	out := make([][]byte, len(products))
	for i, p := range products {
		a := new(big.Int).Exp(t.group.base, new(big.Int).Mod(p.x, new(big.Int).Rsh(t.p, 1)), t.p)
		b := new(big.Int).Exp(t.group.base, new(big.Int).Mod(p.x, new(big.Int).Rsh(t.q, 1)), t.q)
		a.Sub(a, b).Mul(a, new(big.Int).ModInverse(t.q, t.p)).Mod(a, t.p).Mul(a, t.q).Add(a, b)
		out[i] = a.FillBytes(make([]byte, t.group.Size()))
	}
	return out, nil
}

// Witnesses returns the concatenated witnesses of each group's members.
func (t *Trapdoor) Witnesses(groups [][]*Product) ([][]byte, error) {
	out := make([][]byte, len(groups))
	for i, members := range groups {
		all, _ := t.Combine(members)
		for _, m := range members {
			x := new(big.Int).ModInverse(m.x, t.order)
			w, _ := t.Accumulate([]*Product{{x.Mul(x, all.x)}})
			out[i] = append(out[i], w[0]...)
		}
	}
	return out, nil
}
