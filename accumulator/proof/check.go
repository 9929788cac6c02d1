package proof

import (
	"errors"

	"github.com/vouch/vouch/accumulator"
)

// A Memo remembers the outcome of steps, so that one which recurs costs a hash
// instead of an exponentiation. It holds results of a pure function, keyed by a
// hash of all its inputs, so a rejected proof cannot poison it.
type Memo interface {
	Get(step [32]byte) (digest [32]byte, ok bool)
	Add(step, digest [32]byte) (evicted bool)
}

var errWrongRoot = errors.New("the proof does not lead to the signed root")

// Check returns the facts that f proves about q in the dictionary with the
// given root, in key order, and the part of q that f leaves for another page,
// if any. The caller must have authenticated root. memo may be nil.
func (p *Params) Check(root [32]byte, q *Question, f *Proof, memo Memo) (facts []Fact, rest *Question, err error) {
	checker, err := p.BeginCheck(root, q, f, memo)
	if err != nil {
		return nil, nil, err
	}
	for done := false; !done; {
		if done, err = checker.Continue(); err != nil {
			return nil, nil, err
		}
	}
	facts, rest = checker.Stated()
	return facts, rest, nil
}

// A Checker does the exponentiations of one proof in short turns, so that its
// caller can meet a deadline, or share its time among several proofs.
//
// Representatives need no primality test. If a witness raised to some numbers
// gives an accumulation then, under the strong RSA assumption, each of them
// divides the product of the accumulated primes (Theorem 6.1); and Suite.Build
// only makes numbers above 1 and below any product of two such primes.
type Checker struct {
	params *Params
	memo   Memo
	root   [32]byte
	levels [][]Step
	facts  []Fact
	rest   *Question

	level   int        // the level being checked; len(levels) once the root is reached
	digests [][32]byte // of that level's groups; set as their steps finish
	open    []openStep // that level's unfinished steps
	err     error
}

// An openStep is a step whose witness has yet to be raised to some of its members.
type openStep struct {
	accumulator.Power          // the result so far, and the members that remain
	index             int      // within its level
	id                [32]byte // in the memo
}

// BeginCheck takes the arguments of [Params.Check], and makes every check that
// needs no exponentiation. [Checker.Continue] makes the others.
func (p *Params) BeginCheck(root [32]byte, q *Question, f *Proof, memo Memo) (*Checker, error) {
	if err := p.CheckQuestion(q); err != nil {
		return nil, err
	}
	if len(f.Entries) == 0 || len(f.Levels) == 0 || len(f.Levels) > MaxDepth {
		return nil, errMalformed
	}
	isRange := len(q.Keys) == 0
	read := readKeys
	if isRange {
		read = readRange
	}
	facts, rest, err := read(q, f.Entries)
	if err != nil {
		return nil, err
	}
	if f.More != (rest != nil) {
		return nil, errors.New("the answer is cut short without saying so, or says so wrongly")
	}
	if err := p.checkShape(f, isRange); err != nil {
		return nil, err
	}
	members := make([]accumulator.Representative, len(f.Entries))
	for i := range f.Entries {
		entry := &f.Entries[i]
		if members[i], err = p.Suite.Build(p.EntryDigest(entry), entry.Nonce); err != nil {
			return nil, err
		}
	}
	c := &Checker{params: p, memo: memo, root: root, levels: f.Levels, facts: facts, rest: rest}
	c.openLevel(members)
	return c, nil
}

// Stated returns what the proof says, as [Params.Check] would. None of it is
// proven until Continue has reported that the check is done.
func (c *Checker) Stated() (facts []Fact, rest *Question) { return c.facts, c.rest }

// Work returns the most exponentiations that the check can still take.
func (c *Checker) Work() int {
	work := 0
	for _, step := range c.open {
		work += len(step.Exponents)
	}
	// Each group below the top is a member at the next level.
	for level := c.level; level < len(c.levels)-1; level++ {
		work += len(c.levels[level])
	}
	return work
}

// Continue does at most 256 exponentiations. It reports done once the proof has
// led to the root. After an error it keeps returning that error.
func (c *Checker) Continue() (done bool, err error) {
	budget := c.params.turnWork()
	for c.err == nil && c.level < len(c.levels) {
		switch {
		case len(c.open) == 0:
			c.err = c.closeLevel()
		case budget == 0:
			return false, nil
		default:
			var spent int
			spent, c.err = c.raise(budget)
			budget -= spent
		}
	}
	return c.err == nil, c.err
}

// turnWork returns how many exponentiations make one turn. Longer numbers get
// fewer, so that a turn takes about the same time in every dictionary.
func (p *Params) turnWork() int {
	const defaultTurn, defaultCost = 256, 32 * 256 * 256
	const enoughToFillLanes = 32
	cost := p.Suite.Size() * p.Group.Size() * p.Group.Size()
	return max(defaultTurn*defaultCost/cost, enoughToFillLanes)
}

// openLevel divides the current level's members among its steps. A step that the
// memo knows is finished at once.
func (c *Checker) openLevel(members []accumulator.Representative) {
	steps := c.levels[c.level]
	c.digests = make([][32]byte, len(steps))
	for i, step := range steps {
		open := openStep{index: i, Power: accumulator.Power{Element: step.Witness, Exponents: members[:step.Count]}}
		members = members[step.Count:]
		if step.Witness == nil {
			open.Element = c.params.Group.Base()
		}
		if c.memo != nil {
			open.id = c.params.stepID(c.level, open.Power)
			if digest, known := c.memo.Get(open.id); known {
				c.digests[i] = digest
				continue
			}
		}
		c.open = append(c.open, open)
	}
}

// raise spends up to budget exponentiations on the open steps. It spreads them
// over many steps, because the arithmetic can raise several elements at once.
func (c *Checker) raise(budget int) (spent int, err error) {
	steps := c.open[:min(len(c.open), budget)]
	powers := make([]accumulator.Power, len(steps))
	for i, step := range steps {
		count := min(len(step.Exponents), budget/len(steps))
		powers[i] = accumulator.Power{Element: step.Element, Exponents: step.Exponents[:count]}
		spent += count
	}
	results, err := c.params.Group.Raise(powers)
	if err != nil {
		return spent, err
	}
	var unfinished []openStep
	for i, step := range steps {
		step.Element = results[i]
		step.Exponents = step.Exponents[len(powers[i].Exponents):]
		if len(step.Exponents) > 0 {
			unfinished = append(unfinished, step)
		} else if err := c.finishStep(step); err != nil {
			return spent, err
		}
	}
	c.open = append(unfinished, c.open[len(steps):]...)
	return spent, nil
}

// finishStep records the digest of a step whose element is its group's accumulation.
func (c *Checker) finishStep(step openStep) error {
	if err := c.params.Group.CheckElement(step.Element); err != nil {
		return err
	}
	digest := c.params.GroupDigest(c.level, step.Element)
	c.digests[step.index] = digest
	if c.memo != nil {
		c.memo.Add(step.id, digest)
	}
	return nil
}

// closeLevel makes the current level's groups the members of the next. At the top
// level, where checkShape allows just one group, it compares that with the root.
func (c *Checker) closeLevel() error {
	steps := c.levels[c.level]
	c.level++
	if c.level == len(c.levels) {
		if c.digests[0] != c.root {
			return errWrongRoot
		}
		return nil
	}
	members := make([]accumulator.Representative, len(steps))
	for i, step := range steps {
		var err error
		if members[i], err = c.params.Suite.Build(c.digests[i], step.Nonce); err != nil {
			return err
		}
	}
	c.openLevel(members)
	return nil
}

// stepID names a step in the memo. Its input has only one reading, because elements
// and representatives have fixed sizes.
func (p *Params) stepID(level int, power accumulator.Power) [32]byte {
	members := make([]byte, 0, len(power.Exponents)*p.Suite.Size())
	for _, r := range power.Exponents {
		members = append(members, r...)
	}
	return p.Hash("step", []byte{byte(level)}, power.Element, members)
}
