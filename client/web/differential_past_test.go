package web

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
	"github.com/vouch/vouch/internal/past/pasttest"
)

// pastKey is the key that every receipt here is about.
const pastKey = "A"

// A branch is one leader's line of epochs.
type branch struct {
	*pasttest.Log
	// states has, for each epoch that is not a claim, a receipt of the key without evidence.
	states map[uint64]events.Receipt
}

// branches returns the lines of three terms. Each takes over from an earlier one, whose leader writes on.
func (m mutator) branches() (branches []branch) {
	log := pasttest.NewLog(changestest.Signer("main", "plain"))
	for term := uint64(1); term <= 3; term++ {
		if term > 1 {
			deposed := pick(m, branches)
			log = deposed.TakeOver(uint64(len(deposed.Epochs)-1-m.IntN(5)), term)
		}
		for range 6 {
			log.Pace = pick(m, []time.Duration{0, 500 * time.Millisecond, time.Second})
			log.Write(pick(m, []string{pastKey, pastKey + "=1", pastKey + "=2", "B=1", "B"}))
		}
		branches = append(branches, newBranch(log))
	}
	return branches
}

func newBranch(log *pasttest.Log) branch {
	b := branch{Log: log, states: make(map[uint64]events.Receipt)}
	for _, e := range log.Epochs {
		if !e.Basis.IsClaim() {
			reading := must(log.Signer.NewVerifier().ReadKeys([]string{pastKey}))
			b.states[e.Basis.Epoch] = *log.Receipt(e.Basis.Epoch, events.Moment{}, reading)
		}
	}
	return b
}

// inForce returns the epoch that was in force at a moment.
func (b branch) inForce(at events.Moment) (epoch uint64) {
	for _, e := range b.Epochs {
		if !e.Basis.IsClaim() && !at.Precedes(e.Basis.Epoch, e.Basis.Issued) {
			epoch = e.Basis.Epoch
		}
	}
	return epoch
}

// changedIn reports whether an epoch that is not a claim changed the key.
func (b branch) changedIn(epoch uint64) bool {
	before := b.inForce(events.AtEpoch(epoch - 1))
	return !reflect.DeepEqual(b.states[before].Facts, b.states[epoch].Facts)
}

// keyChanges returns the changes after one epoch, up to a moment.
func (b branch) keyChanges(after uint64, until events.Moment) (list []events.KeyChange) {
	for epoch := after + 1; epoch <= b.inForce(until); epoch++ {
		if state, ok := b.states[epoch]; ok && b.changedIn(epoch) {
			list = append(list, events.KeyChange{Fact: state.Facts[0], Epoch: epoch, Issued: state.Basis.Issued})
		}
	}
	return list
}

// changeProofs returns the proof of each epoch after one, up to another. With useSpans, it
// returns those of the key's changes and of the spans, up to the end of a span.
func (b branch) changeProofs(after, last uint64, useSpans bool) (proofs [][]byte) {
	for _, e := range b.Epochs[after+1:] {
		epoch := e.Basis.Epoch
		if e.Basis.IsClaim() {
			continue
		}
		if !useSpans || b.changedIn(epoch) {
			proofs = append(proofs, b.EpochProof(pastKey, epoch))
		}
		endsSpan := must(changes.ParseHeader(e.Changes)).Span != nil
		if useSpans && endsSpan {
			proofs = append(proofs, b.SpanProof(pastKey, epoch))
		}
		if epoch >= last && (endsSpan || !useSpans) {
			break
		}
	}
	return proofs
}

// A liar makes receipts from parts that are truly signed, but need not belong together.
type liar struct {
	mutator
	branches []branch
}

func (l liar) lies() bool { return l.IntN(10) == 0 }

// source returns the branch from which to take a part, which is mostly the given one.
func (l liar) source(honest branch) branch {
	if l.lies() {
		return pick(l.mutator, l.branches)
	}
	return honest
}

// near returns mostly the given epoch, and never the branch's last.
func (l liar) near(b branch, epoch uint64) uint64 {
	if l.lies() {
		epoch = max(1, epoch) - 1 + 2*uint64(l.IntN(2))
	}
	return min(epoch, uint64(len(b.Epochs)-2))
}

// moment names an epoch by its number, or by a time within a millisecond of its issue.
func (l liar) moment(b branch, epoch uint64) events.Moment {
	if l.IntN(2) == 0 {
		return events.AtEpoch(epoch)
	}
	offset := pick(l.mutator, []time.Duration{-time.Millisecond, 0, 0, time.Millisecond})
	return events.AtTime(b.Epochs[epoch].Basis.Issued.Add(offset))
}

// withOneWrong sometimes drops or repeats an element.
func withOneWrong[T any](l liar, list []T) []T {
	if len(list) == 0 || !l.lies() {
		return list
	}
	i := l.IntN(len(list))
	return slices.Concat(list[:i], slices.Repeat(list[i:i+1], 2*l.IntN(2)), list[i+1:])
}

func (l liar) receipt() *events.Receipt {
	b := pick(l.mutator, l.branches)
	epoch := b.inForce(events.AtEpoch(uint64(l.IntN(len(b.Epochs) - 1))))
	r := b.states[epoch]
	r.At = l.moment(b, l.near(b, epoch))
	witness := l.source(b)
	r.Evidence = witness.Evidence(l.near(witness, epoch))
	if l.IntN(3) == 0 {
		// This makes the head that of a leader who may have abandoned the epoch.
		other := pick(l.mutator, l.branches)
		r.Evidence.Lineage = other.Evidence(0).Lineage
	}
	r.Evidence.Takeovers = withOneWrong(l, r.Evidence.Takeovers)
	if l.IntN(2) == 0 {
		r.History = l.history(l.source(b), epoch)
	}
	return &r
}

func (l liar) history(b branch, after uint64) *events.History {
	last := l.near(b, after+1+uint64(l.IntN(5)))
	h := &events.History{Until: l.moment(b, last)}
	h.Changes = withOneWrong(l, b.keyChanges(after, h.Until))
	h.Proofs = withOneWrong(l, b.changeProofs(l.near(b, after), last+uint64(l.IntN(2)), l.IntN(2) == 0))
	return h
}

// isTrue reports whether a receipt's state is that of its head's branch, and its history that of some branch.
func (l liar) isTrue(r *events.Receipt) bool {
	hasState := func(b branch) bool { return b.Epochs[b.inForce(r.At)].Basis.Equal(r.Basis) }
	isOfHead := func(b branch) bool { return b.Head().Basis.Equal(&r.Evidence.Head) && hasState(b) }
	hasHistory := func(b branch) bool {
		return hasState(b) && describeChanges(b.keyChanges(r.Basis.Epoch, r.History.Until)) == describeChanges(r.History.Changes)
	}
	return slices.ContainsFunc(l.branches, isOfHead) && (r.History == nil || slices.ContainsFunc(l.branches, hasHistory))
}

func TestBothVerifiersTakeOnlyTheTruthFromMutatedPasts(t *testing.T) {
	const receiptsPerLiar = 100
	node := needNode(t)
	m := mutator{rand.New(rand.NewPCG(*seed, 0))}
	var l liar
	var inputs []input
	var isTrue []bool
	for i := range *mutants {
		if i%receiptsPerLiar == 0 {
			l = liar{m, m.branches()}
		}
		r := l.receipt()
		inputs = append(inputs, input{Kind: "past", Trust: vectorTrust("trust-main.json"), Receipt: []byte(pasttest.File(r))})
		isTrue = append(isTrue, l.isTrue(r))
	}
	verdicts := agreedVerdicts(t, node, inputs)
	for i, verdict := range verdicts {
		if strings.HasPrefix(verdict, "valid") && !isTrue[i] {
			t.Errorf("a false receipt is %s\n%s", verdict, inputs[i].Receipt)
		}
	}
	checkEachIsGiven(t, verdicts, "valid", "valid history", "forged")
}
