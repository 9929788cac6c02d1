package prime

import (
	"context"
	"crypto/rand"
	"runtime"
	"slices"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
	"github.com/vouch/vouch/accumulator/internal/parallel"
)

const (
	safeSieveLimit = 1 << 22
	safeSpan       = 1 << 19
	safeRounds     = 20 // of Miller-Rabin, on top of Baillie-PSW
)

// SafeVarTime returns a random safe prime of the given length, searching on all cores.
// Its top two bits are set, so that a product of two has the full length.
func SafeVarTime(ctx context.Context, words int) (nat.Nat, error) {
	search, stop := context.WithCancel(ctx)
	defer stop()
	primes := oddPrimes(safeSieveLimit)
	found := make(chan nat.Nat, runtime.GOMAXPROCS(0))
	parallel.Each(cap(found), func(int) {
		for search.Err() == nil {
			if p := firstSafe(search, randomStart(words), primes); p != nil {
				found <- p
				stop()
			}
		}
	})
	if len(found) == 0 {
		return nil, ctx.Err()
	}
	return <-found, nil
}

func random(words int) nat.Nat {
	b := make([]byte, 8*words)
	_, _ = rand.Read(b) // never fails
	return nat.FromBytes(b)
}

// randomStart returns a number that is 3 mod 4, as every large safe prime is.
func randomStart(words int) nat.Nat {
	start := random(words)
	start[words-1] |= 3 << 62
	start[0] |= 3
	return start
}

// isSafe tests both p and (p-1)/2.
func isSafe(p nat.Nat) bool {
	const both = 0b11
	t := newTester([]nat.Nat{p, p.Shifted(1)})
	if t.strongBaseTwo() != both || t.extraStrongLucas() != both {
		return false
	}
	for range safeRounds {
		if t.strongRandom() != both {
			return false
		}
	}
	return true
}

// firstSafe returns the first safe prime start+4i with i below safeSpan, or nil
// if there is none or ctx ends.
func firstSafe(ctx context.Context, start nat.Nat, primes []uint64) nat.Nat {
	var candidates []nat.Nat
	for i, struck := range sieveSafe(start, primes) {
		if !struck {
			if p := nat.Small(4*uint64(i), len(start)); p.Add(p, start) == 0 {
				candidates = append(candidates, p)
			}
		}
	}
	for batch := range slices.Chunk(candidates, mont.FermatLanes(len(start))) {
		if ctx.Err() != nil {
			break
		}
		passed := mont.FermatVarTime(batch)
		for lane, p := range batch {
			if passed>>lane&1 == 1 && isSafe(p) {
				return p
			}
		}
	}
	return nil
}

// sieveSafe strikes each i for which one of primes divides p = start+4i or
// (p-1)/2, that is, for which p is 0 or 1 modulo that prime.
func sieveSafe(start nat.Nat, primes []uint64) []bool {
	struck := make([]bool, safeSpan)
	for _, p := range primes {
		remainder := start.RemVarTime(p)
		half := (p + 1) / 2
		quarter := half * half % p
		for residue := range uint64(2) {
			for i := (p + residue - remainder) * quarter % p; i < safeSpan; i += p {
				struck[i] = true
			}
		}
	}
	return struck
}
