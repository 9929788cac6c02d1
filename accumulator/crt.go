package accumulator

import (
	"slices"
	"sync"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

// A crt raises the base to secret exponents modulo each factor, and joins the
// halves by the Chinese remainder theorem. It shares no memory with another.
type crt struct {
	p, q     half
	qInverse func() mont.Vec // modulo p, in Montgomery form
}

// A half is the arithmetic modulo one factor.
type half struct {
	factor nat.Nat
	ring   *mont.Ring
	table  func() *mont.Table
}

func newCRT(p, q, base nat.Nat, window int) *crt {
	c := &crt{p: newHalf(p, base, window), q: newHalf(q, base, window)}
	c.qInverse = sync.OnceValue(func() mont.Vec {
		z := c.p.inEveryLane(c.q.factor)
		c.p.ring.Invert(z, z)
		return z
	})
	return c
}

func newHalf(factor, base nat.Nat, window int) half {
	h := half{factor: slices.Clone(factor)}
	h.ring = mont.Repeat(h.factor, mont.Lanes())
	x := h.inEveryLane(reduce(base, factor))
	h.table = sync.OnceValue(func() *mont.Table { return mont.NewTable(h.ring, x, window) })
	return h
}

// inEveryLane returns x in every lane, in Montgomery form.
func (h half) inEveryLane(x nat.Nat) mont.Vec {
	z := h.ring.NewVec()
	h.ring.LoadAll(z, x)
	h.ring.Enter(z, z)
	return z
}

// reduce returns x mod m, for an x twice as long as m, without the division
// that would leak m.
func reduce(x, m nat.Nat) nat.Nat {
	radix := make(nat.Nat, len(m))
	radix.Sub(radix, m)
	r := mont.NewRing(m)
	z := r.EnterLanes(x[len(m):])
	r.Mul(z, z, r.EnterLanes(radix))
	r.Add(z, z, r.EnterLanes(x[:len(m)]))
	return r.LeaveLanes(z)[0]
}

// powers returns count powers of the base, one after another. exponent gives
// each one's exponent, modulo the base's order in p and in q.
func (c *crt) powers(count int, exponent func(i int) (forP, forQ nat.Nat)) []byte {
	r := c.p.ring
	lanes := c.p.ring.Lanes()
	words := len(c.p.factor)
	size := 16 * words
	out := make([]byte, count*size)
	parallel.Ranges(count, parallel.Grain(count, mont.TableLanes(), 32*lanes), func(start, end int) {
		forP, forQ := make([]nat.Nat, end-start), make([]nat.Nat, end-start)
		for i := range forP {
			forP[i], forQ[i] = exponent(start + i)
		}
		modP, modQ := c.p.table().Exp(forP), c.q.table().Exp(forQ)

		// Garner's formula: the power is b + q × ((a-b)/q mod p).
		z := r.NewVec()
		reduced := make(nat.Nat, words)
		power := make(nat.Nat, 2*words)
		for v := range modP {
			a, b := r.LeaveLanes(modP[v]), c.q.ring.LeaveLanes(modQ[v])
			for lane := range lanes {
				copy(reduced, b[lane])
				reduced.Reduce(0, c.p.factor) // q < 2p, as they have one length
				a[lane].SubMod(a[lane], reduced, c.p.factor)
				r.Load(z, lane, a[lane])
			}
			r.Mul(z, z, c.qInverse())
			first := start + v*lanes
			for lane := range min(lanes, end-first) {
				r.Store(reduced, z, lane)
				power.MulAdd(c.q.factor, reduced, b[lane])
				power.Append(out[(first+lane)*size:][:0])
			}
		}
	})
	return out
}
