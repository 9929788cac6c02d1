package past_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes/changestest"
	"github.com/vouch/vouch/internal/past"
	"github.com/vouch/vouch/internal/past/pasttest"
)

var update = flag.Bool("update", false, "write docs/vectors/history anew")

const vectorFile = "../../docs/vectors/history/receipts.json"

type vector struct {
	Name    string `json:"name"`
	Trust   string `json:"trust"`
	Expect  string `json:"expect"`
	Receipt string `json:"receipt"`

	// words are in the error of the rule that the case breaks.
	words string
}

// A story is a dictionary with two takeovers. Its spans end at epochs 1, 5, 8 and 12.
//
//	term 1   0  1 A=1  2 B=1  3 A=2  4  5  6 A=lost  7 A=gone  8
//	term 2                                 6 claim
//	term 3                                           7 claim   8 B=2  9 -A  10 A=3  11 -A  12
type story struct {
	kept      *pasttest.Log
	abandoned *pasttest.Log // term 1, as its leader went on
	lostRace  *pasttest.Log // a claim for epoch 3 that never got into the log
	vectors   []vector
}

func newStory(signer *events.Signer) *story {
	old := pasttest.NewLog(signer)
	old.Write("A=1")
	old.Write("B=1")
	old.Write("A=2")
	old.Write()
	old.Write()
	s := &story{abandoned: old, lostRace: old.TakeOver(2, 9), kept: old.TakeOver(5, 2).TakeOver(6, 3)}
	old.Write("A=lost")
	old.Write("A=gone")
	old.Write()
	for _, write := range []string{"B=2", "A", "A=3", "A", "C=1"} {
		s.kept.Write(write)
	}
	return s
}

func state(l *pasttest.Log, epoch uint64, at events.Moment, keys ...string) *events.Receipt {
	reading, err := l.Signer.NewVerifier().ReadKeys(keys)
	if err != nil {
		panic(err)
	}
	return l.Receipt(epoch, at, reading)
}

func atEpoch(l *pasttest.Log, epoch uint64) *events.Receipt {
	return state(l, epoch, events.AtEpoch(epoch), "A")
}

func (s *story) add(name, expect, words, file string) {
	trust := "trust-" + s.kept.Signer.Name() + ".json"
	s.vectors = append(s.vectors, vector{Name: name, Trust: trust, Expect: expect, Receipt: file, words: words})
}

func (s *story) valid(name string, r *events.Receipt) { s.add(name, "valid", "", pasttest.File(r)) }

// forged adds a receipt whose readable part agrees with its edited evidence.
func (s *story) forged(name, words string, r *events.Receipt, edit func(*events.Evidence)) {
	if edit != nil {
		edit(r.Evidence)
	}
	s.add(name, "forged", words, pasttest.File(r))
}

func (s *story) edited(name, expect, words string, r *events.Receipt, old, replacement string) {
	file := pasttest.File(r)
	if !strings.Contains(file, old) {
		panic(name + ": the receipt lacks " + old)
	}
	s.add(name, expect, words, strings.Replace(file, old, replacement, 1))
}

func (s *story) issued(epoch uint64, offset time.Duration) events.Moment {
	return events.AtTime(s.kept.Epochs[epoch].Basis.Issued.Add(offset))
}

func (s *story) addStates() {
	kept, old := s.kept, s.abandoned
	s.valid("a value by epoch", atEpoch(kept, 10))
	s.valid("an absence", atEpoch(kept, 9))
	s.valid("the first epoch", atEpoch(kept, 0))
	s.valid("the head is the next epoch", atEpoch(kept, 11))
	s.valid("the moment of issue", state(kept, 3, s.issued(3, 0), "A", "B", "C"))
	s.valid("the last millisecond in force", state(kept, 3, s.issued(4, -time.Millisecond), "A"))
	s.valid("a time during two takeovers", state(kept, 5, s.issued(7, 0), "A"))
	s.valid("a claim's number gives the epoch before it", state(kept, 5, events.AtEpoch(6), "A"))
	everything, _ := kept.Signer.NewVerifier().ReadRange("", "")
	s.valid("a range", kept.Receipt(8, events.AtEpoch(8), everything))

	const notInForce = "was not the one in force"
	s.forged("the epoch before", notInForce, state(kept, 2, events.AtEpoch(3), "A"), nil)
	s.forged("the epoch after", notInForce, state(kept, 3, events.AtEpoch(2), "A"), nil)
	s.forged("a millisecond before the issue", notInForce, state(kept, 3, s.issued(3, -time.Millisecond), "A"), nil)
	s.forged("the moment at which the next epoch was issued", notInForce, state(kept, 2, s.issued(3, 0), "A"), nil)
	s.forged("an epoch left out before the next", "is not the next", state(kept, 2, events.AtEpoch(3), "A"), func(e *events.Evidence) {
		*e = *kept.Evidence(3)
	})
	s.forged("an altered body hash", "is not the next", atEpoch(kept, 2), func(e *events.Evidence) { e.BodyHash[0] ^= 1 })
	s.forged("the head comes before the next epoch", "comes before", atEpoch(kept, 10), func(e *events.Evidence) { e.Head = kept.Epochs[9].Basis })

	withLineage := func(e *events.Evidence) { e.Lineage = kept.Evidence(5).Lineage }
	s.forged("an abandoned epoch", "abandoned", atEpoch(old, 6), withLineage)
	s.forged("a kept epoch with an abandoned one as the next", "is not the next", atEpoch(old, 5), withLineage)
	s.forged("an abandoned epoch, with no takeover", "nothing leads", atEpoch(old, 6), func(e *events.Evidence) { e.Head = kept.Head().Basis })
	s.forged("the first takeover is left out", "does not go on", atEpoch(kept, 2), func(e *events.Evidence) { e.Takeovers = e.Takeovers[1:] })
	s.forged("the last takeover is left out", "nothing leads", atEpoch(kept, 2), func(e *events.Evidence) { e.Takeovers = e.Takeovers[:1] })
	s.forged("a takeover that the epoch comes after", "does not go on", atEpoch(kept, 9), withLineage)
	s.forged("a takeover from another epoch than the claim's", "is not a claim that follows", atEpoch(old, 6), func(e *events.Evidence) {
		withLineage(e)
		e.Takeovers[0].Previous = old.Epochs[7].Basis
	})
	s.forged("an ordinary epoch as a takeover's claim", "is not a claim that follows", atEpoch(old, 2), func(e *events.Evidence) {
		e.Takeovers = []events.Takeover{old.Takeover(5)}
	})

	lost := s.lostRace.Takeover(3)
	afterLoss := events.AtTime(lost.Claim.Issued.Add(-time.Millisecond))
	s.forged("a claim that lost its race as the next epoch", "only a claim", state(old, 2, afterLoss, "A"), func(e *events.Evidence) {
		e.Next = lost.Claim
		e.BodyHash = lost.BodyHash
	})
	s.forged("a claim that lost its race as the head", "only a claim", atEpoch(old, 1), func(e *events.Evidence) {
		e.Lineage = events.Lineage{Takeovers: []events.Takeover{lost}, Head: lost.Claim}
	})
	claim := atEpoch(kept, 5)
	claim.At = events.AtEpoch(7)
	claim.Basis = &kept.Epochs[7].Basis
	claim.Evidence = kept.Evidence(7)
	claim.Pages[0].Answer = slices.Concat(claim.Basis.Bytes(), claim.Pages[0].Answer[events.BasisSize:])
	s.forged("a claim as the epoch in force", "only a claim", claim, nil)

	const misstated = "states something other"
	s.edited("a misstated end", "forged", misstated, atEpoch(kept, 2), `"until":"2026`, `"until":"2027`)
	s.edited("a misstated head", "forged", misstated, atEpoch(kept, 2), `"head":{"term":3`, `"head":{"term":4`)
	s.edited("a moment with both fields", "forged", misstated, atEpoch(kept, 2), `"at":{`, `"at":{"time":"2026-12-21T14:30:01.000Z",`)
	s.edited("a moment with no field", "forged", "neither a time nor an epoch", atEpoch(kept, 2), `"at":{"epoch":2}`, `"at":{}`)
	s.edited("a time in another form", "forged", misstated, state(kept, 2, s.issued(2, 0), "A"), `"time":"2026-12-21T14:30:01.000Z"`, `"time":"2026-12-21T14:30:01Z"`)
	s.edited("evidence of a later version", "forged", "malformed", atEpoch(kept, 2), `"evidence":"AQ`, `"evidence":"Ag`)
	s.edited("an unknown field", "malformed", "unknown field", atEpoch(kept, 2), `"past":{`, `"past":{"note":"x",`)
}

// history returns a receipt for key A that states the changes of the given epochs.
func history(l *pasttest.Log, after uint64, until events.Moment, proofs [][]byte, changed ...uint64) *events.Receipt {
	r := atEpoch(l, after)
	r.History = &events.History{Until: until, Proofs: proofs}
	for _, epoch := range changed {
		basis := l.Epochs[epoch].Basis
		r.History.Changes = append(r.History.Changes, events.KeyChange{Fact: atEpoch(l, epoch).Facts[0], Epoch: epoch, Issued: basis.Issued})
	}
	return r
}

// proofs takes an epoch's number for its own proof, and its negative for that of the span it ends.
func proofs(l *pasttest.Log, epochs ...int) (list [][]byte) {
	for _, epoch := range epochs {
		if epoch < 0 {
			list = append(list, l.SpanProof("A", uint64(-epoch)))
		} else {
			list = append(list, l.EpochProof("A", uint64(epoch)))
		}
	}
	return list
}

func (s *story) addHistories() {
	kept, old := s.kept, s.abandoned
	end := events.AtEpoch(12)
	whole := func() *events.Receipt {
		return history(kept, 0, end, proofs(kept, 1, 3, -5, 8, 9, 10, 11, -12), 1, 3, 9, 10, 11)
	}
	s.valid("a history across two takeovers", whole())
	s.valid("a history of single epochs", history(kept, 1, events.AtEpoch(4), proofs(kept, 2, 3, 4), 3))
	s.valid("a history that starts within a span", history(kept, 3, events.AtEpoch(5), proofs(kept, -5)))
	s.valid("a history that ends within a span", history(kept, 1, s.issued(2, 0), proofs(kept, 3, -5)))
	s.valid("the last epoch of a span", history(kept, 4, events.AtEpoch(5), proofs(kept, 5)))
	s.valid("a history of no epoch", history(kept, 3, events.AtEpoch(3), nil))

	const missing = "is missing"
	s.forged("a change is dropped", missing, history(kept, 1, events.AtEpoch(5), proofs(kept, -5)), nil)
	s.forged("a deletion is dropped", missing, history(kept, 8, end, proofs(kept, 9, 10, -12), 9, 10), nil)
	s.forged("a value that came and went is dropped", missing, history(kept, 9, end, proofs(kept, -12)), nil)
	s.forged("a span is dropped", missing, history(kept, 1, events.AtEpoch(8), proofs(kept, 8)), nil)
	s.forged("no span confirms the changes", "complete only up to", history(kept, 1, events.AtEpoch(3), proofs(kept, 3), 3), nil)
	s.forged("the proofs stop early", "complete only up to", history(kept, 0, end, proofs(kept, 1, 3, -5), 1, 3), nil)
	s.forged("a later epoch may share the last millisecond", "complete only up to", history(kept, 1, s.issued(3, 0), proofs(kept, 2, 3), 3), nil)
	s.forged("a proof after the end", "follows the history's end", history(kept, 1, events.AtEpoch(2), proofs(kept, 2, 3)), nil)
	s.forged("a proof that is not needed", "nothing new", history(kept, 1, events.AtEpoch(3), proofs(kept, 2, 2, 3), 3), nil)
	s.forged("a proven change is not stated", "states something other", history(kept, 1, events.AtEpoch(3), proofs(kept, 2, 3)), nil)
	s.forged("an abandoned change", "abandoned", history(old, 4, events.AtEpoch(6), proofs(old, 5, 6), 6), func(e *events.Evidence) { *e = *kept.Evidence(4) })
	twoKeys := state(kept, 3, events.AtEpoch(3), "A", "B")
	twoKeys.History = &events.History{Until: events.AtEpoch(3)}
	s.forged("a history of two keys", "of one key", twoKeys, nil)
	present := history(kept, 3, events.AtEpoch(3), nil)
	present.Evidence = nil
	s.forged("a history without evidence", "of one key", present, nil)
	s.edited("an altered value", "forged", "states something other", whole(), `"value":"3"`, `"value":"4"`)
}

func vectors() []vector {
	plain := newStory(changestest.Signer("main", "plain"))
	plain.addStates()
	plain.addHistories()
	hashed := newStory(changestest.Signer("hashed", "hashed"))
	hashed.valid("a history in hashed order", history(hashed.kept, 1, events.AtEpoch(5), proofs(hashed.kept, 3, -5), 3))
	return append(plain.vectors, hashed.vectors...)
}

func open(t testing.TB, v vector) (*events.Receipt, error) {
	trust, err := os.ReadFile("../../docs/vectors/" + v.Trust)
	if err != nil {
		t.Fatal(err)
	}
	d, err := events.ParseTrust(trust)
	if err != nil {
		t.Fatal(err)
	}
	return d.NewVerifier().OpenAnyReceipt([]byte(v.Receipt), past.CheckHistory)
}

func TestVectorsAreCurrent(t *testing.T) { checkCurrent(t, vectorFile, vectors()) }

func checkCurrent[V any](t *testing.T, path string, vectors []V) {
	t.Helper()
	var lines [][]byte
	for _, v := range vectors {
		line, _ := json.Marshal(v)
		lines = append(lines, line)
	}
	file := slices.Concat([]byte("[\n"), bytes.Join(lines, []byte(",\n")), []byte("\n]\n"))
	if *update {
		if err := os.WriteFile(path, file, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if stored, _ := os.ReadFile(path); !bytes.Equal(stored, file) {
		t.Fatal("the vectors are not current; if the change is meant, run go test ./internal/past -run Vectors -update")
	}
}

func TestVectorsFailByTheRuleThatTheyBreak(t *testing.T) {
	for _, v := range vectors() {
		receipt, err := open(t, v)
		switch {
		case v.Expect == "valid" && (err != nil || pasttest.File(receipt) != v.Receipt):
			t.Errorf("%s: %v", v.Name, err)
		case v.Expect == "valid":
		case err == nil || !strings.Contains(err.Error(), v.words) || errors.Is(err, events.ErrNotReceipt) != (v.Expect == "malformed"):
			t.Errorf("%s: got %v, want a %s receipt and %q", v.Name, err, v.Expect, v.words)
		}
	}
}

func TestAHistoryIsNotOpenedWithoutItsCheck(t *testing.T) {
	l := newStory(changestest.Signer("main", "plain")).kept
	file := pasttest.File(history(l, 3, events.AtEpoch(12), nil))
	if _, err := l.Signer.NewVerifier().OpenReceipt([]byte(file)); err == nil {
		t.Error("a history with no proofs was accepted")
	}
}

func TestAPastAnswerIsNoAnswerToAQuestionAboutThePresent(t *testing.T) {
	l := newStory(changestest.Signer("main", "plain")).kept
	reading, _ := l.Signer.NewVerifier().ReadKeys([]string{"A"})
	bare := l.Answer(3, &reading.Next().Question)
	withEvidence := append(l.Evidence(3).Append(nil), bare...)
	if _, err := reading.Check(withEvidence); err == nil {
		t.Error("a reading of the present took evidence")
	}
	reading.SetMoment(events.AtEpoch(3))
	if _, err := reading.Check(bare); err == nil {
		t.Error("a reading of the past did without evidence")
	}
	if _, err := reading.Check(withEvidence); err != nil {
		t.Fatal(err)
	}
	for i := range len(withEvidence) - len(bare) {
		altered := bytes.Clone(withEvidence)
		altered[i] ^= 1 << (i % 8)
		if _, err := reading.Check(altered); err == nil {
			t.Errorf("the evidence holds with byte %d changed", i)
		}
	}
}

func FuzzReceipt(f *testing.F) {
	for _, v := range vectors() {
		f.Add(v.Receipt)
	}
	verifier := changestest.Signer("main", "plain").NewVerifier()
	f.Fuzz(func(t *testing.T, file string) {
		receipt, err := verifier.OpenAnyReceipt([]byte(file), past.CheckHistory)
		if err != nil {
			return
		}
		if _, err := verifier.OpenAnyReceipt([]byte(pasttest.File(receipt)), past.CheckHistory); err != nil {
			t.Errorf("a receipt that opened does not open again: %v", err)
		}
	})
}
