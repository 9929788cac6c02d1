package changes_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

const onePage = 1 << 19

var signer = changestest.Signer("main", "plain")

func keys(list ...string) proof.Question { return proof.Question{Keys: list} }

// add opens a proof and adds it to a chain. It returns the step in words.
func add(t *testing.T, chain *changes.Chain, page []byte) (string, error) {
	t.Helper()
	opened, err := changes.OpenProof(signer.Dictionary, page)
	if err != nil {
		t.Fatal(err)
	}
	step, err := chain.Add(opened)
	var words []string
	for _, c := range step.Changes {
		if c.After.Present {
			words = append(words, c.Position+"="+c.Value)
		} else {
			words = append(words, c.Position)
		}
	}
	if step.Renewed {
		words = append(words, "renewed")
	}
	if step.Partial {
		words = append(words, "partial")
	}
	return strings.Join(words, " "), err
}

// story has a span of epoch 1, one of epochs 2 to 5, and one of epochs 6 to 9.
func story() *changestest.Log {
	log := changestest.NewLog(signer)
	log.Write("a=1", "b=1")
	log.Write("other=2")
	log.Write("a=3", "b=3")
	log.Write("c=4")
	log.Write("a=5")
	log.Write("gone=6")
	log.Write("gone")
	log.Write("b")
	log.Write()
	return log
}

func TestAChainAppliesOnlyWhatFollowsAndExposesWhatIsWithheld(t *testing.T) {
	t.Parallel()
	type push struct {
		kind  string
		epoch uint64
		want  string
		err   error
	}
	for name, c := range map[string]struct {
		start  uint64
		pushes []push
	}{
		"each epoch in turn renews": {0, []push{
			{"epoch", 1, "a=1 b=1 renewed", nil}, {"epoch", 2, "renewed", nil}, {"epoch", 3, "a=3 b=3 renewed", nil}}},
		"lone changes do not renew, and the span does": {1, []push{
			{"epoch", 3, "a=3 b=3", nil}, {"epoch", 4, "c=4", nil}, {"epoch", 5, "a=5", nil}, {"span", 5, "renewed", nil}}},
		"repeats change nothing": {1, []push{
			{"epoch", 3, "a=3 b=3", nil}, {"epoch", 3, "", nil}, {"epoch", 1, "", nil}, {"span", 1, "", nil}}},
		"epochs that were applied alone can be proven later": {1, []push{
			{"epoch", 3, "a=3 b=3", nil}, {"epoch", 2, "renewed", nil}, {"epoch", 3, "renewed", nil}}},
		"a change to a key waits for the one before, so half a write never shows": {1, []push{
			{"epoch", 5, "", changes.ErrMissing}, {"epoch", 3, "a=3 b=3", nil}}},
		"the span exposes a last change that was held back": {1, []push{
			{"epoch", 3, "a=3 b=3", nil}, {"epoch", 4, "c=4", nil}, {"span", 5, "", changes.ErrMissing},
			{"epoch", 5, "a=5", nil}, {"span", 5, "renewed", nil}}},
		"the span exposes a change that was skipped": {1, []push{
			{"epoch", 4, "c=4", nil}, {"span", 5, "", changes.ErrWithheld}}},
		"a skipped change is not applied out of order": {1, []push{
			{"epoch", 4, "c=4", nil}, {"epoch", 3, "", changes.ErrWithheld}}},
		"a key that came and went is exposed too": {5, []push{
			{"epoch", 8, "b", nil}, {"span", 9, "", changes.ErrWithheld}}},
		"a chain may start within a span": {3, []push{
			{"epoch", 4, "c=4 renewed", nil}, {"span", 5, "", changes.ErrMissing}, {"epoch", 5, "a=5 renewed", nil}}},
		"a span connects although it began before the chain": {8, []push{{"span", 9, "renewed", nil}}},
		"a span that leaves one out does not renew": {4, []push{
			{"epoch", 6, "gone=6", nil}, {"epoch", 7, "gone", nil}, {"epoch", 8, "b", nil}, {"span", 9, "", nil}}},
	} {
		t.Run(name, func(t *testing.T) {
			log := story()
			q := keys("a", "b", "c", "gone")
			chain := log.Chain(q, c.start)
			for _, p := range c.pushes {
				prove := log.EpochProof
				if p.kind == "span" {
					prove = log.SpanProof
				}
				got, err := add(t, chain, prove(q, p.epoch, onePage)[0])
				if got != p.want || !errors.Is(err, p.err) {
					t.Fatalf("%s %d gives %q and %v, want %q and %v", p.kind, p.epoch, got, err, p.want, p.err)
				}
			}
		})
	}
}

func TestAChainEntersANewTermOnlyFromTheEpochThatItBuildsOn(t *testing.T) {
	t.Parallel()
	q := keys("a", "b", "c")
	for name, c := range map[string]struct {
		start, lone uint64
		want        string
		err         error
	}{
		"from that epoch":           {start: 3, want: "a=new renewed"},
		"from before it":            {start: 2, err: changes.ErrMissing},
		"with that epoch lone":      {start: 1, lone: 3, err: changes.ErrMissing},
		"from an abandoned epoch":   {start: 4, err: changes.ErrAbandoned},
		"after an abandoned change": {start: 1, lone: 4, err: changes.ErrAbandoned},
	} {
		t.Run(name, func(t *testing.T) {
			log := story()
			chain := log.Chain(q, c.start)
			if c.lone != 0 {
				if _, err := add(t, chain, log.EpochProof(q, c.lone, onePage)[0]); err != nil {
					t.Fatal(err)
				}
			}
			log.TakeOver(3)
			log.Write("a=new")
			log.Write("c=new")
			if got, err := add(t, chain, log.EpochProof(q, 6, onePage)[0]); got != "" || !errors.Is(err, changes.ErrMissing) {
				t.Errorf("a lone epoch of the new term gives %q and %v", got, err)
			}
			if got, err := add(t, chain, log.EpochProof(q, 5, onePage)[0]); got != c.want || !errors.Is(err, c.err) {
				t.Errorf("got %q and %v, want %q and %v", got, err, c.want, c.err)
			}
		})
	}
}

func TestAProofForAnotherQuestionProvesOnlyWhatItCovers(t *testing.T) {
	t.Parallel()
	log := story()
	for _, asked := range []proof.Question{keys("a", "b"), {}} {
		for _, answered := range []proof.Question{keys("a"), keys("b"), keys("a0", "b0"), {From: "b"}, {From: "z", To: "a"}} {
			chain := log.Chain(asked, 2)
			got, err := add(t, chain, log.EpochProof(answered, 3, onePage)[0])
			if err != nil || got != "" && got != "partial" || chain.Proven().Epoch != 2 {
				t.Errorf("the answer to %v gives %q and %v for %v", answered, got, err, asked)
			}
		}
	}
}

func TestRangesSeeExactlyTheirKeys(t *testing.T) {
	t.Parallel()
	log := changestest.NewLog(signer)
	log.Write("\x00=0", "b=1", "ba=2", "c=3", "\xff=4")
	for _, c := range []struct{ from, to, want string }{
		{"", "", "\x00=0 b=1 ba=2 c=3 \xff=4 renewed"},
		{"b", "c", "b=1 ba=2 renewed"},
		{"b\x00", "c\x00", "ba=2 c=3 renewed"},
		{"", "b", "\x00=0 renewed"},
		{"d", "e", "renewed"},
		{"c", "b", "renewed"},
	} {
		q := proof.Question{From: c.from, To: c.to}
		if got, err := add(t, log.Chain(q, 0), log.EpochProof(q, 1, onePage)[0]); got != c.want || err != nil {
			t.Errorf("%q to %q gives %q and %v, want %q", c.from, c.to, got, err, c.want)
		}
		touches := changes.NewEpochTree(signer.Params, 1, log.Head().Changes).Touches(&q)
		if touches != (c.want != "renewed") {
			t.Errorf("%q to %q: touches is %v", c.from, c.to, touches)
		}
	}
}

func TestALargeEpochComesInPagesAndShowsOnlyWhenWhole(t *testing.T) {
	t.Parallel()
	log := changestest.NewLog(signer)
	var writes []string
	for i := range 100 {
		writes = append(writes, fmt.Sprintf("k%03d=%d", i, i))
	}
	log.Write(writes...)
	const limit = 2000
	q := proof.Question{}
	pages := log.EpochProof(q, 1, limit)
	otherCut := log.EpochProof(q, 1, 700)
	chain := log.Chain(q, 0)
	for i, page := range pages {
		if len(page) > changes.StatementSize+limit {
			t.Errorf("page %d has %d bytes", i, len(page))
		}
		// Another mirror's pages, early or late, do not get in the way.
		for _, stray := range [][]byte{otherCut[0], otherCut[len(otherCut)-1]} {
			if got, err := add(t, chain, stray); err != nil || strings.Contains(got, "=") {
				t.Fatalf("a stray page gives %q and %v", got, err)
			}
		}
		want := "partial"
		if i == len(pages)-1 {
			want = strings.Join(slices.Concat(writes, []string{"renewed"}), " ")
		}
		if got, err := add(t, chain, page); got != want || err != nil {
			t.Fatalf("page %d of %d gives %q and %v", i, len(pages), got, err)
		}
		if resumes := chain.Resume().Position != ""; resumes != (want == "partial") {
			t.Errorf("after page %d it resumes at %v", i, chain.Resume())
		}
	}
}

func TestAPageWithoutItsValuesDoesNotSpoilAnHonestProof(t *testing.T) {
	t.Parallel()
	log := story()
	q := keys("a", "b", "c")
	chain := log.Chain(q, 2)
	honest := log.EpochProof(q, 3, onePage)[0]
	// A span of one epoch has the same root as the epoch, and its proof shows no values.
	span := changes.NewSpanTree(signer.Params, []*changes.Tree{changes.NewEpochTree(signer.Params, 3, log.Epochs[3].Changes)})
	bare, _, err := span.Prove(slices.Clone(honest[:changes.StatementSize]), new(keys("a")), "", onePage)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := add(t, chain, bare); !errors.Is(err, changes.ErrMissing) {
		t.Errorf("the page without a value gives %v", err)
	}
	if got, err := add(t, chain, honest); got != "a=3 b=3 renewed" {
		t.Errorf("the honest proof then gives %q, %v", got, err)
	}
}

func TestATermThatBuildsOnAnEarlierTermAbandonsTheOneBetween(t *testing.T) {
	t.Parallel()
	q := keys("a")
	log := changestest.NewLog(signer)
	log.Write("a=1")
	log.TakeOver(1)
	log.Write("a=2")
	chain := log.Chain(q, 3)
	log.TakeOver(2)
	log.Write("a=3")
	if _, err := add(t, chain, log.EpochProof(q, 4, onePage)[0]); !errors.Is(err, changes.ErrAbandoned) {
		t.Errorf("it gives %v", err)
	}
}
