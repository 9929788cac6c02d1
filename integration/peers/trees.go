package main

import (
	"cmp"
	"context"
	"maps"
	"runtime"

	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/publisher"
)

var reads = section{title: "reading one of 12,000 keys, one core", measure: (*lab).reads, figures: []figure{
	{name: "verify_vs_big_exp", what: "our check against one math/big exponentiation", least: 0.8},
	{name: "verify_big_exp_us", what: "that exponentiation"},
	{name: "check_us", what: "ours: decoding, signature and three steps, nothing cached"},
	{name: "check_iavl_us", what: "IAVL: decoding, root's signature and path"},
	{name: "check_iavl_path_us", what: "IAVL, with the root already trusted"},
	{name: "check_ed25519_us", what: "a signature per key"},
	{name: "proof_uncached_us", what: "ours, every witness computed"},
	{name: "proof_cached_us", what: "ours, every witness cached"},
	{name: "proof_iavl_us", what: "IAVL"},
	{name: "proof_bytes", what: "ours: the whole reply, less key and value"},
	{name: "proof_iavl_bytes", what: "IAVL: proof and signed root, less key and value"},
	{name: "proof_ed25519_bytes", what: "a signature per key, and its expiry"},
	{name: "sign_ed25519_us", what: "signing one key"},
	{name: "resign_ed25519_cores_1m", what: "cores kept busy signing 1,000,000 keys every 10 s"},
}}

var updates = section{title: "updating 12,000 keys, in epochs of 1,000", measure: (*lab).updates, figures: []figure{
	{name: "updates_vs_iavl_12k", what: "our publisher against IAVL", least: 0.3},
	{name: "updates_per_s_12k", what: "ours, encoded and signed, all cores"},
	{name: "updates_iavl_per_s_12k", what: "IAVL, saved and signed"},
}}

var millionInMemory = section{title: "1,000,000 keys in memory", million: true, measure: (*lab).millionInMemory, figures: []figure{
	{name: "updates_vs_iavl_1m", what: "our publisher against IAVL", least: 0.6},
	{name: "updates_per_s_1m", what: "ours, encoded and signed, all cores"},
	{name: "updates_iavl_per_s_1m", what: "IAVL, saved and signed"},
	{name: "check_1m_over_1k", what: "our check time over that at 1,000 keys", most: 1.1},
	{name: "check_us_1m", what: "our check, one core, as are the rows below"},
	{name: "check_us_1k", what: "the same at 1,000 keys"},
	{name: "check_iavl_us_1m", what: "IAVL's check"},
	{name: "proof_uncached_us_1m", what: "our proof, every witness computed"},
	{name: "proof_iavl_us_1m", what: "IAVL's proof"},
	{name: "proof_bytes_1m", what: "ours"},
	{name: "proof_iavl_bytes_1m", what: "IAVL"},
}}

// readKeys is how many random keys a round of reads takes.
const readKeys = 32

func (l *lab) loadOurs(keys int) (*bench.Publisher, error) {
	ours, err := bench.NewPublisher(l.trapdoor, "", publisher.Scheme{})
	if err == nil {
		_, err = ours.Publish(bench.NewWorkload(keys).Writes(keys))
	}
	return ours, err
}

// A pair is the same dictionary as our tree and as IAVL's.
type pair struct {
	keys   int
	ours   *bench.Publisher
	theirs *merkle
}

func (l *lab) loadPair(ctx context.Context, keys int) (p pair, err error) {
	p.keys = keys
	if p.ours, err = l.loadOurs(keys); cmp.Or(err, ctx.Err()) != nil {
		return p, cmp.Or(err, ctx.Err())
	}
	if p.theirs, err = newMerkle(keys); err != nil {
		return p, err
	}
	_, err = p.theirs.publish(bench.NewWorkload(keys).Writes(keys))
	runtime.GC() // or one side's rounds pay for collecting after both loads
	return p, err
}

// race gives both sides the same epochs of new values for distinct random keys. Either
// may use every core, though IAVL's updates run on one, and its garbage collection on
// the others. Neither touches a disk.
func (l *lab) race(ctx context.Context, p pair, size string) (results, error) {
	work := bench.NewWorkload(p.keys)
	work.Writes(p.keys) // past the values that were loaded
	writes := work.Writes(bench.EpochSize)
	plan := l.plan
	plan.Most = min(plan.Most, 100) // IAVL keeps every version
	times, err := plan.Medians(ctx, func() (float64, error) {
		_, seconds, err := p.ours.Timed(writes)
		return seconds, err
	}, func() (float64, error) {
		defer func() { writes = work.Writes(bench.EpochSize) }()
		return p.theirs.publish(writes)
	})
	if err != nil {
		return nil, err
	}
	return results{"updates_vs_iavl_" + size: times[1] / times[0], "updates_per_s_" + size: 1 / times[0], "updates_iavl_per_s_" + size: 1 / times[1]}, nil
}

func (l *lab) updates(ctx context.Context) (results, error) {
	p, err := l.loadPair(ctx, l.usual)
	if err != nil {
		return nil, err
	}
	return l.race(ctx, p, "12k")
}

func (p pair) reads(ctx context.Context) (*bench.Reads, *merkleReads, error) {
	keys := bench.NewWorkload(p.keys).Keys(readKeys)
	ours, err := p.ours.Reads(ctx, keys)
	if err != nil {
		return nil, nil, err
	}
	theirs, err := p.theirs.reads(keys)
	return ours, theirs, err
}

// timeEach runs trials on one core, and returns their microseconds under their names.
func (l *lab) timeEach(ctx context.Context, named ...namedTrial) (results, error) {
	defer bench.OneCore()()
	trials := make([]bench.Trial, len(named))
	for i, n := range named {
		trials[i] = n.trial
	}
	times, err := l.plan.Medians(ctx, trials...)
	r := make(results)
	for i, seconds := range times {
		r[named[i].name] = 1e6 * seconds
	}
	return r, err
}

type namedTrial struct {
	name  string
	trial bench.Trial
}

// reads times proofs from key to encoded bytes, and checks from those bytes to a verdict.
func (l *lab) reads(ctx context.Context) (results, error) {
	p, err := l.loadPair(ctx, l.usual)
	if err != nil {
		return nil, err
	}
	ours, theirs, err := p.reads(ctx)
	if err != nil {
		return nil, err
	}
	sign, checkSignature, err := signatures(bench.NewWorkload(l.usual).Writes(readKeys))
	if err != nil {
		return nil, err
	}
	powers, modulus := l.randomPowers(readKeys), l.trapdoor.Group().Modulus()
	r, err := l.timeEach(ctx,
		namedTrial{"check_us", ours.Check},
		namedTrial{"verify_big_exp_us", bench.Each(len(powers), func(i int) error {
			mathBig.power(powers[i].Element, modulus, powers[i].Exponents)
			return nil
		})},
		namedTrial{"proof_uncached_us", ours.Uncached}, namedTrial{"proof_cached_us", ours.Cached},
		namedTrial{"proof_iavl_us", theirs.prove}, namedTrial{"check_iavl_us", theirs.check}, namedTrial{"check_iavl_path_us", theirs.checkPath},
		namedTrial{"sign_ed25519_us", sign}, namedTrial{"check_ed25519_us", checkSignature})
	if err != nil {
		return nil, err
	}
	r["verify_vs_big_exp"] = r["verify_big_exp_us"] / r["check_us"]
	r["proof_bytes"], r["proof_iavl_bytes"], r["proof_ed25519_bytes"] = ours.ProofBytes, theirs.proofBytes, stampSize
	r["resign_ed25519_cores_1m"] = r["sign_ed25519_us"] * 1_000_000 / float64(validFor.Microseconds())
	return r, nil
}

func (l *lab) millionInMemory(ctx context.Context) (results, error) {
	p, err := l.loadPair(ctx, l.huge)
	if err != nil {
		return nil, err
	}
	raced, err := l.race(ctx, p, "1m")
	if err != nil {
		return nil, err
	}
	ours, theirs, err := p.reads(ctx)
	if err != nil {
		return nil, err
	}
	small, err := l.loadOurs(l.small)
	if err != nil {
		return nil, err
	}
	few, err := small.Reads(ctx, bench.NewWorkload(l.small).Keys(readKeys))
	if err != nil {
		return nil, err
	}
	r, err := l.timeEach(ctx,
		namedTrial{"check_us_1m", ours.Check}, namedTrial{"check_us_1k", few.Check}, namedTrial{"check_iavl_us_1m", theirs.check},
		namedTrial{"proof_uncached_us_1m", ours.Uncached}, namedTrial{"proof_iavl_us_1m", theirs.prove})
	if err != nil {
		return nil, err
	}
	maps.Copy(r, raced)
	r["check_1m_over_1k"] = r["check_us_1m"] / r["check_us_1k"]
	r["proof_bytes_1m"], r["proof_iavl_bytes_1m"] = ours.ProofBytes, theirs.proofBytes
	return r, nil
}
