package main

import (
	"crypto/rand"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

// An operation is something to time.
type operation struct {
	name string
	// control marks an operation that is meant to leak.
	control bool
	// prepare makes the inputs for one run, and returns the run. It must allocate
	// alike for both classes, or the cache would tell them apart.
	prepare func(fixed bool) func()
}

// secrets makes the inputs. Each fixed one is as far from random as it can be:
// nearly all its bits are zero.
type secrets struct {
	trapdoor *accumulator.Trapdoor
	words    int // of a factor
}

// number returns 1, or a random number below every modulus.
func (s secrets) number(fixed bool) nat.Nat {
	b := make([]byte, 8*s.words)
	_, _ = rand.Read(b) // never fails
	x := nat.FromBytes(b)
	x[s.words-1] >>= 1
	var condition uint64
	if fixed {
		condition = 1
	}
	x.Select(x, nat.Small(1, s.words), condition)
	return x
}

// modulus stands in for a factor. Primes would take too long to find, and the
// arithmetic takes the same steps for any odd number.
func (s secrets) modulus(fixed bool) nat.Nat {
	m := s.number(fixed)
	m[0] |= 1
	m[s.words-1] |= 1 << 63
	return m
}

// ring has as many lanes as the trapdoor's own, so that it runs the same code.
func (s secrets) ring(fixed bool) *mont.Ring { return mont.Repeat(s.modulus(fixed), mont.Lanes()) }

func (s secrets) operand(r *mont.Ring, fixed bool) mont.Vec {
	x := r.NewVec()
	r.LoadAll(x, s.number(fixed))
	return x
}

// product returns the product 1, or one of enough members to be random modulo
// the base's order.
func (s secrets) product(fixed bool) *accumulator.Product {
	members := make([]accumulator.Representative, s.words/4+2)
	for i := range members {
		members[i] = accumulator.Representative(s.number(fixed)[:4].Bytes())
	}
	return must(s.trapdoor.Products([]accumulator.Change{{Add: members}}))[0]
}

func (s secrets) products(fixed bool) []*accumulator.Product {
	return []*accumulator.Product{s.product(fixed), s.product(fixed)}
}

// must is for errors that only a fault in this command could cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// operations lists what to time with a trapdoor of the active kernel. Its methods
// get secret products. Its factors cannot vary from run to run, so secret moduli
// go straight to the arithmetic that it applies to them.
func operations(trapdoor *accumulator.Trapdoor) []operation {
	s := secrets{trapdoor: trapdoor, words: trapdoor.Group().Size() / 16}
	public := accumulator.NonceSuite().Find([][32]byte{{1}, {2}})
	return []operation{
		{name: "Trapdoor.Products", prepare: func(fixed bool) func() {
			changes := []accumulator.Change{{From: s.product(fixed), Add: public}}
			return func() { must(trapdoor.Products(changes)) }
		}},
		{name: "Trapdoor.Products, dividing", prepare: func(fixed bool) func() {
			changes := []accumulator.Change{{From: s.product(fixed), Remove: public}}
			return func() { must(trapdoor.Products(changes)) }
		}},
		{name: "Trapdoor.Combine", prepare: func(fixed bool) func() {
			parts := s.products(fixed)
			return func() { must(trapdoor.Combine(parts)) }
		}},
		{name: "Trapdoor.Accumulate", prepare: func(fixed bool) func() {
			products := []*accumulator.Product{s.product(fixed)}
			return func() { must(trapdoor.Accumulate(products)) }
		}},
		{name: "Trapdoor.Accumulate, a batch", prepare: func(fixed bool) func() {
			products := append(s.products(fixed), s.products(fixed)...)
			return func() { must(trapdoor.Accumulate(products)) }
		}},
		{name: "Trapdoor.Witnesses", prepare: func(fixed bool) func() {
			groups := [][]*accumulator.Product{s.products(fixed)}
			return func() { must(trapdoor.Witnesses(groups)) }
		}},
		{name: "secret modulus: set-up", prepare: func(fixed bool) func() {
			m := s.modulus(fixed)
			return func() { mont.Repeat(m, mont.Lanes()) }
		}},
		{name: "secret modulus: product, square", prepare: func(fixed bool) func() {
			r := s.ring(fixed)
			x, y := s.operand(r, fixed), s.operand(r, fixed)
			return func() {
				r.Mul(x, x, y)
				r.Mul(y, y, y)
			}
		}},
		{name: "secret modulus: batch product", prepare: func(fixed bool) func() {
			// A Pair's batch runs the same product as a batch of table look-ups does.
			long := secrets{words: 32}
			r := mont.NewPair(long.modulus(fixed)).Batch
			x := long.operand(r, fixed)
			y := long.operand(r, fixed)
			return func() { r.Mul(x, x, y) }
		}},
		{name: "secret modulus: inversion", prepare: func(fixed bool) func() {
			r := s.ring(fixed)
			x := s.operand(r, fixed)
			return func() { r.Invert(x, x) }
		}},
		{name: "control: sliding windows", control: true, prepare: func(fixed bool) func() {
			r := s.ring(false)
			x := s.operand(r, false)
			exponent := s.number(fixed)
			exponent[s.words-1] |= 1 << 63 // so that the length gives nothing away
			return func() { r.ExpVarTime(x, x, exponent) }
		}},
		{name: "control: product, then trimming", control: true, prepare: func(fixed bool) func() {
			r := s.ring(false)
			x := s.operand(r, false)
			secret := s.number(fixed)
			return func() {
				r.Mul(x, x, x)
				secret = secret.TrimVarTime()
			}
		}},
	}
}
