package main

import (
	"context"
	"maps"
	"runtime"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/publisher"
)

var reads = section{title: "reading one of 12,000 keys, one core", measure: (*measurer).reads, figures: []figure{
	{name: "verify_vs_big_exp", what: "our check against one math/big exponentiation", least: lowerBounds{ifma: 0.8, adx: 0.42}},
	{name: "verify_big_exp_us", what: "that exponentiation"},
	{name: "check_us", what: "ours: decoding, signature and three steps, nothing cached"},
	{name: "check_iavl_us", what: "IAVL: decoding, root's signature and path"},
	{name: "check_iavl_path_us", what: "IAVL, with the root already trusted"},
	{name: "check_geth_us", what: "go-ethereum: decoding, root's signature and path"},
	{name: "check_geth_path_us", what: "go-ethereum, with the root already trusted"},
	{name: "check_ed25519_us", what: "a signature per key"},
	{name: "proof_uncached_us", what: "ours, every witness computed"},
	{name: "proof_cached_us", what: "ours, every witness cached"},
	{name: "proof_iavl_us", what: "IAVL"},
	{name: "proof_geth_us", what: "go-ethereum"},
	{name: "proof_bytes", what: "ours: the whole reply, less key and value"},
	{name: "proof_iavl_bytes", what: "IAVL: proof and signed root, less key and value"},
	{name: "proof_geth_bytes", what: "go-ethereum: proof and signed root, less the value"},
	{name: "proof_ed25519_bytes", what: "a signature per key, and its expiry"},
	{name: "sign_ed25519_us", what: "signing one key"},
	{name: "updates_ed25519_per_core", what: "keys signed a second"},
	{name: "resign_ed25519_cores_1m", what: "cores kept busy signing 1,000,000 keys every 10 s"},
}}

var updates = section{title: "updating 12,000 keys, in epochs of 1,000", measure: (*measurer).updates, figures: []figure{
	{name: "updates_vs_iavl_12k", what: "our publisher against IAVL", least: lowerBounds{ifma: 0.6, adx: 0.15}},
	{name: "updates_per_s_12k", what: "ours, encoded and signed, all cores"},
	{name: "updates_iavl_per_s_12k", what: "IAVL, saved and signed"},
	{name: "updates_vs_geth_12k", what: "our publisher against go-ethereum's trie, all cores"},
	{name: "updates_geth_per_s_12k", what: "go-ethereum, hashed and signed, all cores"},
	{name: "updates_vs_iavl_per_core_12k", what: "against IAVL, each on one core"},
	{name: "updates_vs_geth_per_core_12k", what: "against go-ethereum, each on one core"},
	{name: "updates_per_core_12k", what: "ours, a second on one core"},
	{name: "updates_iavl_per_core_12k", what: "IAVL"},
	{name: "updates_geth_per_core_12k", what: "go-ethereum"},
}}

var millionInMemory = section{title: "1,000,000 keys in memory", million: true, measure: (*measurer).millionInMemory, figures: []figure{
	{name: "updates_vs_iavl_1m", what: "our publisher against IAVL", least: lowerBounds{ifma: 0.6}},
	{name: "updates_per_s_1m", what: "ours, encoded and signed, all cores"},
	{name: "updates_iavl_per_s_1m", what: "IAVL, saved and signed"},
	{name: "updates_vs_geth_1m", what: "our publisher against go-ethereum's trie, all cores"},
	{name: "updates_geth_per_s_1m", what: "go-ethereum, hashed and signed, all cores"},
	{name: "updates_vs_iavl_per_core_1m", what: "against IAVL, each on one core"},
	{name: "updates_vs_geth_per_core_1m", what: "against go-ethereum, each on one core"},
	{name: "updates_per_core_1m", what: "ours, a second on one core"},
	{name: "updates_iavl_per_core_1m", what: "IAVL"},
	{name: "updates_geth_per_core_1m", what: "go-ethereum"},
	{name: "check_1m_over_1k", what: "our check time over that at 1,000 keys", most: 1.1},
	{name: "check_us_1m", what: "our check, one core, as are the rows below"},
	{name: "check_us_1k", what: "the same at 1,000 keys"},
	{name: "check_iavl_us_1m", what: "IAVL's check"},
	{name: "check_geth_us_1m", what: "go-ethereum's check"},
	{name: "proof_uncached_us_1m", what: "our proof, every witness computed"},
	{name: "proof_iavl_us_1m", what: "IAVL's proof"},
	{name: "proof_geth_us_1m", what: "go-ethereum's proof"},
	{name: "proof_bytes_1m", what: "ours"},
	{name: "proof_iavl_bytes_1m", what: "IAVL"},
	{name: "proof_geth_bytes_1m", what: "go-ethereum"},
}}

// readKeys is how many random keys a round of reads takes.
const readKeys = 32

func (m *measurer) loadOurs(keys int) (*bench.Publisher, error) {
	ours, err := bench.NewPublisher(m.trapdoor, "", publisher.Scheme{})
	if err == nil {
		_, err = ours.Publish(bench.NewWorkload(keys).Writes(keys))
	}
	return ours, err
}

// contenders holds one dictionary as our tree and as each baseline's.
type contenders struct {
	keys      int
	ours      *bench.Publisher
	baselines []*baseline
	work      *bench.Workload // makes values that none of the trees has held
}

func (m *measurer) loadContenders(ctx context.Context, keys int) (c *contenders, err error) {
	c = &contenders{keys: keys, work: bench.NewWorkload(keys)}
	if c.ours, err = m.loadOurs(keys); err != nil {
		return nil, err
	}
	if c.baselines, err = newBaselines(keys); err != nil {
		return nil, err
	}
	writes := c.work.Writes(keys)
	for _, b := range c.baselines {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if _, err := b.publish(writes); err != nil {
			return nil, err
		}
	}
	runtime.GC() // or the first one's rounds pay for collecting after all the loads
	return c, nil
}

// timeUpdates gives all contenders the same epochs of new values for distinct random
// keys, and returns the seconds for one update: ours first, and then each baseline's.
// None of them touches a disk.
func (m *measurer) timeUpdates(ctx context.Context, c *contenders) ([]float64, error) {
	var writes []tree.Write
	trials := []bench.Trial{func() (float64, error) {
		writes = c.work.Writes(bench.EpochSize)
		_, seconds, err := c.ours.Timed(writes)
		return seconds, err
	}}
	for _, b := range c.baselines {
		trials = append(trials, func() (float64, error) { return b.publish(writes) })
	}
	plan := m.plan
	plan.Most = min(plan.Most, 100) // IAVL keeps every version
	return plan.Medians(ctx, trials...)
}

// updatesOnAllCores lets each contender use what it can. IAVL's updates run on one core,
// and its garbage collection on the others.
func (m *measurer) updatesOnAllCores(ctx context.Context, c *contenders, size string, r results) error {
	times, err := m.timeUpdates(ctx, c)
	if err != nil {
		return err
	}
	r["updates_per_s_"+size] = 1 / times[0]
	for i, b := range c.baselines {
		r["updates_"+b.name+"_per_s_"+size] = 1 / times[1+i]
		r["updates_vs_"+b.name+"_"+size] = times[1+i] / times[0]
	}
	return nil
}

func (m *measurer) updatesOnOneCore(ctx context.Context, c *contenders, size string, r results) error {
	defer bench.OneCore()()
	times, err := m.timeUpdates(ctx, c)
	if err != nil {
		return err
	}
	r["updates_per_core_"+size] = 1 / times[0]
	for i, b := range c.baselines {
		r["updates_"+b.name+"_per_core_"+size] = 1 / times[1+i]
		r["updates_vs_"+b.name+"_per_core_"+size] = times[1+i] / times[0]
	}
	return nil
}

// updates loads the trees afresh for the second measurement, so that the versions which
// IAVL has kept from the first do not slow the garbage collector.
func (m *measurer) updates(ctx context.Context) (results, error) {
	r := make(results)
	for _, measure := range []func(context.Context, *contenders, string, results) error{m.updatesOnAllCores, m.updatesOnOneCore} {
		c, err := m.loadContenders(ctx, m.usual)
		if err != nil {
			return nil, err
		}
		if err := measure(ctx, c, "12k", r); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// reads returns trials on the same keys: ours, and each baseline's by its name.
func (c *contenders) reads(ctx context.Context) (*bench.Reads, map[string]*baselineReads, error) {
	keys := bench.NewWorkload(c.keys).Keys(readKeys)
	ours, err := c.ours.Reads(ctx, keys)
	if err != nil {
		return nil, nil, err
	}
	theirs := make(map[string]*baselineReads)
	for _, b := range c.baselines {
		if theirs[b.name], err = b.reads(keys); err != nil {
			return nil, nil, err
		}
	}
	return ours, theirs, nil
}

// timeEach runs trials on one core, and returns their microseconds under their names.
func (m *measurer) timeEach(ctx context.Context, named ...namedTrial) (results, error) {
	defer bench.OneCore()()
	trials := make([]bench.Trial, len(named))
	for i, n := range named {
		trials[i] = n.trial
	}
	times, err := m.plan.Medians(ctx, trials...)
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
func (m *measurer) reads(ctx context.Context) (results, error) {
	c, err := m.loadContenders(ctx, m.usual)
	if err != nil {
		return nil, err
	}
	ours, theirs, err := c.reads(ctx)
	if err != nil {
		return nil, err
	}
	sign, checkSignature, err := signatureTrials(bench.NewWorkload(m.usual).Writes(readKeys))
	if err != nil {
		return nil, err
	}
	powers := m.randomPowers(readKeys)
	modulus := m.trapdoor.Group().Modulus()
	exponentiate := bench.Each(len(powers), func(i int) error {
		mathBig.power(powers[i].Element, modulus, powers[i].Exponents)
		return nil
	})
	trials := []namedTrial{
		{"check_us", ours.Check},
		{"verify_big_exp_us", exponentiate},
		{"proof_uncached_us", ours.Uncached},
		{"proof_cached_us", ours.Cached},
		{"sign_ed25519_us", sign},
		{"check_ed25519_us", checkSignature},
	}
	for _, b := range c.baselines {
		trials = append(trials,
			namedTrial{"proof_" + b.name + "_us", theirs[b.name].prove},
			namedTrial{"check_" + b.name + "_us", theirs[b.name].check},
			namedTrial{"check_" + b.name + "_path_us", theirs[b.name].checkPath})
	}
	r, err := m.timeEach(ctx, trials...)
	if err != nil {
		return nil, err
	}
	r["verify_vs_big_exp"] = r["verify_big_exp_us"] / r["check_us"]
	r["proof_bytes"] = ours.ProofBytes
	for name, reads := range theirs {
		r["proof_"+name+"_bytes"] = reads.proofBytes
	}
	r["proof_ed25519_bytes"] = signatureOverhead
	r["updates_ed25519_per_core"] = 1e6 / r["sign_ed25519_us"]
	r["resign_ed25519_cores_1m"] = r["sign_ed25519_us"] * 1_000_000 / float64(validFor.Microseconds())
	return r, nil
}

func (m *measurer) millionInMemory(ctx context.Context) (results, error) {
	c, err := m.loadContenders(ctx, m.huge)
	if err != nil {
		return nil, err
	}
	updates := make(results)
	if err := m.updatesOnAllCores(ctx, c, "1m", updates); err != nil {
		return nil, err
	}
	if err := m.updatesOnOneCore(ctx, c, "1m", updates); err != nil {
		return nil, err
	}
	ours, theirs, err := c.reads(ctx)
	if err != nil {
		return nil, err
	}
	small, err := m.loadOurs(m.small)
	if err != nil {
		return nil, err
	}
	smallReads, err := small.Reads(ctx, bench.NewWorkload(m.small).Keys(readKeys))
	if err != nil {
		return nil, err
	}
	trials := []namedTrial{
		{"check_us_1m", ours.Check},
		{"check_us_1k", smallReads.Check},
		{"proof_uncached_us_1m", ours.Uncached},
	}
	for _, b := range c.baselines {
		trials = append(trials,
			namedTrial{"check_" + b.name + "_us_1m", theirs[b.name].check},
			namedTrial{"proof_" + b.name + "_us_1m", theirs[b.name].prove})
	}
	r, err := m.timeEach(ctx, trials...)
	if err != nil {
		return nil, err
	}
	maps.Copy(r, updates)
	r["check_1m_over_1k"] = r["check_us_1m"] / r["check_us_1k"]
	r["proof_bytes_1m"] = ours.ProofBytes
	for name, reads := range theirs {
		r["proof_"+name+"_bytes_1m"] = reads.proofBytes
	}
	return r, nil
}
