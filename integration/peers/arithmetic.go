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
		x := new(big.Int)
		product := big.NewInt(1)
		for _, e := range exponents {
			product.Mul(product, x.SetBytes([]byte(e)))
		}
		return x.Exp(x.SetBytes(element), product, new(big.Int).SetBytes(modulus)).FillBytes(make([]byte, len(modulus)))
	},
	firstPrime: func(from []byte) []byte {
		x := new(big.Int).SetBytes(from)
		two := big.NewInt(2)
		for !x.ProbablyPrime(0) {
			x.Add(x, two)
		}
		return x.Bytes()
	},
}

var exponentiation = section{title: "one exponentiation, 2048 by 256 bits, one core", measure: (*measurer).exponentiation, figures: []figure{
	{name: "exp_vs_big", what: "against math/big", least: lowerBounds{ifma: 3, adx: 1.4, portable: 1}},
	{name: "exp_vs_gmp", what: "against mpz_powm", least: lowerBounds{ifma: 2}},
	{name: "exp_vs_openssl", what: "against BN_mod_exp_mont, its modulus prepared"},
	{name: "exp_us", what: "ours, one per call"},
	{name: "exp_big_us", what: "math/big"},
	{name: "exp_gmp_us", what: "GMP"},
	{name: "exp_openssl_us", what: "OpenSSL"},
	{name: "exp_batch_us", what: "ours, each of 16 in one call"},
	{name: "exp_batch_vs_big", what: "that against math/big"},
	{name: "exp_batch_vs_gmp", what: "that against GMP"},
	{name: "exp_batch_vs_openssl", what: "that against OpenSSL"},
}}

var primeSearch = section{title: "one representative, one core", measure: (*measurer).primeSearch, figures: []figure{
	{name: "prime_vs_big", what: "against a ProbablyPrime(0) loop", least: lowerBounds{ifma: 15, adx: 12, portable: 3}},
	{name: "prime_vs_gmp", what: "against mpz_nextprime", least: lowerBounds{ifma: 3}},
	{name: "prime_us", what: "ours, one per call"},
	{name: "prime_big_us", what: "math/big"},
	{name: "prime_gmp_us", what: "GMP"},
	{name: "prime_batch_us", what: "ours, each of 128 in one call"},
	{name: "prime_batch_vs_big", what: "that against math/big"},
	{name: "prime_batch_vs_gmp", what: "that against GMP"},
}}

var groupAccumulation = section{title: "a group of 32 without the trapdoor, one core", measure: (*measurer).groupAccumulation, figures: []figure{
	{name: "group_vs_big", what: "against math/big's Exp of the product", least: lowerBounds{ifma: 25, adx: 14, portable: 3}},
	{name: "group_vs_gmp", what: "against mpz_powm of the product"},
	{name: "group_vs_openssl", what: "against BN_mod_exp_mont of the product"},
	{name: "group_us", what: "ours, one per call, tables built"},
	{name: "group_big_us", what: "math/big"},
	{name: "group_gmp_us", what: "GMP"},
	{name: "group_openssl_us", what: "OpenSSL"},
	{name: "group_batch_us", what: "ours, each of 8 in one call"},
	{name: "group_batch_vs_big", what: "that against math/big"},
	{name: "group_batch_vs_gmp", what: "that against GMP"},
	{name: "group_batch_vs_openssl", what: "that against OpenSSL"},
}}

// A comparison is some problems that we and each library solve.
type comparison struct {
	name     string
	problems int
	// libraries has nil for each one that this build leaves out.
	libraries []*library
	// prepare makes new problems, so that no round finds the last one's in a processor's cache.
	prepare func() error
	ours    func(from, to int) ([][]byte, error)
	theirs  func(with *library, problem int) []byte
}

// compare gives everyone the same problems, on one core, and requires the same answers.
// The headline figures give us one problem per call. A batch can fill the vector
// lanes, as an epoch does, and is reported apart.
func (m *measurer) compare(ctx context.Context, c comparison) (results, error) {
	defer bench.OneCore()()
	var batch [][]byte
	trials := []bench.Trial{func() (float64, error) {
		if err := c.prepare(); err != nil {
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
	libraries := slices.DeleteFunc(c.libraries, func(with *library) bool { return with == nil })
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
	times, err := m.plan.Medians(ctx, trials...)
	if err != nil {
		return nil, err
	}
	batched := times[0]
	single := times[len(times)-1]
	r := results{c.name + "_us": 1e6 * single, c.name + "_batch_us": 1e6 * batched}
	for i, with := range libraries {
		theirs := times[1+i]
		r[c.name+"_"+with.name+"_us"] = 1e6 * theirs
		r[c.name+"_vs_"+with.name] = theirs / single
		r[c.name+"_batch_vs_"+with.name] = theirs / batched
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
func (m *measurer) randomPowers(n int) []accumulator.Power {
	powers := make([]accumulator.Power, n)
	for i, prime := range accumulator.NonceSuite().Find(randomDigests(n)) {
		element := make([]byte, m.trapdoor.Group().Size())
		rand.Read(element)
		element[0] >>= 1 // below the modulus, whose top bit is set
		powers[i] = accumulator.Power{Element: element, Exponents: []accumulator.Representative{prime}}
	}
	return powers
}

func (m *measurer) exponentiation(ctx context.Context) (results, error) {
	const problems = 16
	group := m.trapdoor.Group()
	modulus := group.Modulus()
	var powers []accumulator.Power
	return m.compare(ctx, comparison{name: "exp", problems: problems, libraries: []*library{mathBig, gmp, openSSL},
		prepare: func() error {
			powers = m.randomPowers(problems)
			return nil
		},
		ours:   func(from, to int) ([][]byte, error) { return group.Raise(powers[from:to]) },
		theirs: func(with *library, i int) []byte { return with.power(powers[i].Element, modulus, powers[i].Exponents) },
	})
}

// Searches differ much in length, so a round has many. All start from a digest's first
// candidate, and end at the same prime by the Baillie-PSW test.
func (m *measurer) primeSearch(ctx context.Context) (results, error) {
	const problems = 128
	suite := accumulator.NonceSuite()
	var digests [][32]byte
	starts := make([]accumulator.Representative, problems)
	return m.compare(ctx, comparison{name: "prime", problems: problems, libraries: []*library{mathBig, gmp},
		prepare: func() (err error) {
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
func (m *measurer) groupAccumulation(ctx context.Context) (results, error) {
	const problems, members = 8, 32
	group := m.trapdoor.Group()
	base := group.Base()
	modulus := group.Modulus()
	var sets [][]accumulator.Representative
	return m.compare(ctx, comparison{name: "group", problems: problems, libraries: []*library{mathBig, gmp, openSSL},
		prepare: func() error {
			sets = slices.Collect(slices.Chunk(accumulator.NonceSuite().Find(randomDigests(problems*members)), members))
			return nil
		},
		ours:   func(from, to int) ([][]byte, error) { return group.Accumulate(sets[from:to]), nil },
		theirs: func(with *library, i int) []byte { return with.power(base, modulus, sets[i]) },
	})
}
