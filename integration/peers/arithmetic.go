package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"math/big"
	"slices"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
)

// A library is another implementation of our arithmetic. Like ours, it takes and
// returns big-endian bytes.
type library struct {
	name string
	// power raises element to the product of the exponents.
	power func(element, modulus []byte, exponents []accumulator.Representative) []byte
	// firstPrime returns the least prime that is not below an odd number.
	firstPrime func(from []byte) []byte
}

var mathBig = &library{
	name: "big",
	power: func(element, modulus []byte, exponents []accumulator.Representative) []byte {
		x, product := new(big.Int), big.NewInt(1)
		for _, e := range exponents {
			product.Mul(product, x.SetBytes([]byte(e)))
		}
		return x.Exp(x.SetBytes(element), product, new(big.Int).SetBytes(modulus)).FillBytes(make([]byte, len(modulus)))
	},
	firstPrime: func(from []byte) []byte {
		x, two := new(big.Int).SetBytes(from), big.NewInt(2)
		for !x.ProbablyPrime(0) {
			x.Add(x, two)
		}
		return x.Bytes()
	},
}

var exponentiation = section{title: "one exponentiation, 2048 by 256 bits, one core", measure: (*lab).exponentiation, figures: []figure{
	{name: "exp_vs_big", what: "against math/big", least: 3, portable: 1},
	{name: "exp_vs_gmp", what: "against mpz_powm", least: 2},
	{name: "exp_us", what: "ours, one per call"},
	{name: "exp_big_us", what: "math/big"},
	{name: "exp_gmp_us", what: "GMP"},
	{name: "exp_batch_us", what: "ours, each of 16 in one call"},
	{name: "exp_batch_vs_big", what: "that against math/big"},
	{name: "exp_batch_vs_gmp", what: "that against GMP"},
}}

var primeSearch = section{title: "one representative, one core", measure: (*lab).primeSearch, figures: []figure{
	{name: "prime_vs_big", what: "against a ProbablyPrime(0) loop", least: 15, portable: 3},
	{name: "prime_vs_gmp", what: "against mpz_nextprime", least: 3},
	{name: "prime_us", what: "ours, one per call"},
	{name: "prime_big_us", what: "math/big"},
	{name: "prime_gmp_us", what: "GMP"},
	{name: "prime_batch_us", what: "ours, each of 128 in one call"},
	{name: "prime_batch_vs_big", what: "that against math/big"},
	{name: "prime_batch_vs_gmp", what: "that against GMP"},
}}

var groupAccumulation = section{title: "a group of 32 without the trapdoor, one core", measure: (*lab).groupAccumulation, figures: []figure{
	{name: "group_vs_big", what: "against math/big's Exp of the product", least: 25, portable: 3},
	{name: "group_vs_gmp", what: "against mpz_powm of the product"},
	{name: "group_us", what: "ours, one per call, tables built"},
	{name: "group_big_us", what: "math/big"},
	{name: "group_gmp_us", what: "GMP"},
	{name: "group_batch_us", what: "ours, each of 8 in one call"},
	{name: "group_batch_vs_big", what: "that against math/big"},
	{name: "group_batch_vs_gmp", what: "that against GMP"},
}}

// A contest is some problems that we and each library solve.
type contest struct {
	name     string
	problems int
	// fresh makes new problems, so that no round finds the last one's in a processor's cache.
	fresh  func() error
	ours   func(from, to int) ([][]byte, error)
	theirs func(with *library, problem int) []byte
}

// hold gives everyone the same problems, on one core, and requires the same answers.
// The headline figures give us one problem per call. A batch can fill the vector
// lanes, as an epoch does, and is reported apart.
func (l *lab) hold(ctx context.Context, c contest) (results, error) {
	defer bench.OneCore()()
	var batch [][]byte
	trials := []bench.Trial{func() (float64, error) {
		if err := c.fresh(); err != nil {
			return 0, err
		}
		return bench.Time(c.problems, func() (err error) {
			batch, err = c.ours(0, c.problems)
			return err
		})
	}}
	agree := func(who string, problem int, answer []byte) error {
		if !bytes.Equal(answer, batch[problem]) {
			return fmt.Errorf("%s got %x where our batch got %x", who, answer, batch[problem])
		}
		return nil
	}
	libraries := slices.DeleteFunc([]*library{mathBig, gmp}, func(with *library) bool { return with == nil })
	for _, with := range libraries {
		trials = append(trials, bench.Each(c.problems, func(i int) error { return agree(with.name, i, c.theirs(with, i)) }))
	}
	trials = append(trials, bench.Each(c.problems, func(i int) error {
		answers, err := c.ours(i, i+1)
		if err != nil {
			return err
		}
		return agree("a single call", i, answers[0])
	}))
	times, err := l.plan.Medians(ctx, trials...)
	if err != nil {
		return nil, err
	}
	batched, single := times[0], times[len(times)-1]
	r := results{c.name + "_us": 1e6 * single, c.name + "_batch_us": 1e6 * batched}
	for i, with := range libraries {
		theirs := times[1+i]
		r[c.name+"_"+with.name+"_us"] = 1e6 * theirs
		r[c.name+"_vs_"+with.name], r[c.name+"_batch_vs_"+with.name] = theirs/single, theirs/batched
	}
	return r, nil
}

func randomDigests(n int) [][32]byte {
	digests := make([][32]byte, n)
	for i := range digests {
		rand.Read(digests[i][:])
	}
	return digests
}

// randomPowers returns random elements, for which no table exists, each with one prime.
func (l *lab) randomPowers(n int) []accumulator.Power {
	powers := make([]accumulator.Power, n)
	for i, prime := range accumulator.NonceSuite().Find(randomDigests(n)) {
		element := make([]byte, l.trapdoor.Group().Size())
		rand.Read(element)
		element[0] >>= 1 // below the modulus, whose top bit is set
		powers[i] = accumulator.Power{Element: element, Exponents: []accumulator.Representative{prime}}
	}
	return powers
}

func (l *lab) exponentiation(ctx context.Context) (results, error) {
	const problems = 16
	group := l.trapdoor.Group()
	modulus := group.Modulus()
	var powers []accumulator.Power
	return l.hold(ctx, contest{name: "exp", problems: problems,
		fresh:  func() error { powers = l.randomPowers(problems); return nil },
		ours:   func(from, to int) ([][]byte, error) { return group.Raise(powers[from:to]) },
		theirs: func(with *library, i int) []byte { return with.power(powers[i].Element, modulus, powers[i].Exponents) },
	})
}

// Searches differ much in length, so a round has many. All start from a digest's first
// candidate, and end at the same prime by the Baillie-PSW test.
func (l *lab) primeSearch(ctx context.Context) (results, error) {
	const problems = 128
	suite := accumulator.NonceSuite()
	var digests [][32]byte
	starts := make([]accumulator.Representative, problems)
	return l.hold(ctx, contest{name: "prime", problems: problems,
		fresh: func() (err error) {
			digests = randomDigests(problems)
			for i := 0; i < problems && err == nil; i++ {
				starts[i], err = suite.Build(digests[i], []byte{0, 1})
			}
			return err
		},
		ours: func(from, to int) (primes [][]byte, _ error) {
			for _, prime := range suite.Find(digests[from:to]) {
				primes = append(primes, []byte(prime))
			}
			return primes, nil
		},
		theirs: func(with *library, i int) []byte { return with.firstPrime([]byte(starts[i])) },
	})
}

// Both sides multiply the members together and raise the base. Our fixed-base tables are
// built in the round that does not count, as a mirror builds them once.
func (l *lab) groupAccumulation(ctx context.Context) (results, error) {
	const problems, members = 8, 32
	group := l.trapdoor.Group()
	base, modulus := group.Base(), group.Modulus()
	var sets [][]accumulator.Representative
	return l.hold(ctx, contest{name: "group", problems: problems,
		fresh: func() error {
			sets = slices.Collect(slices.Chunk(accumulator.NonceSuite().Find(randomDigests(problems*members)), members))
			return nil
		},
		ours:   func(from, to int) ([][]byte, error) { return group.Accumulate(sets[from:to]), nil },
		theirs: func(with *library, i int) []byte { return with.power(base, modulus, sets[i]) },
	})
}
