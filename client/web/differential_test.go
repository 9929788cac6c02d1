package web

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

var (
	seed    = flag.Uint64("seed", 1, "the seed of the differential test")
	mutants = flag.Int("mutants", 600, "how many inputs of each kind the differential test makes")
)

const (
	vectorDir  = "../../docs/vectors"
	releaseDir = "../../integration/compatibility/testdata/stored/v1"
)

// An input is a trust file alone, or with a receipt, or with a question and its answers.
// In one of the kind root, a root file takes the trust file's place. test/verdicts.js reads it too.
type input struct {
	Kind    string            `json:"kind"` // trust, receipt, past, root or answers
	Trust   []byte            `json:"trust"`
	Receipt []byte            `json:"receipt,omitempty"`
	Keys    []string          `json:"keys,omitempty"`  // in hexadecimal
	Range   map[string]string `json:"range,omitempty"` // likewise
	Answers [][]byte          `json:"answers"`
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// goVerdict describes all that the Go verifier concludes, as test/verdicts.js does.
func goVerdict(in input) string {
	if in.Kind == "root" {
		return goVerdictUnderRoot(in)
	}
	dictionary, err := events.ParseTrust(in.Trust)
	if err != nil {
		return "malformed"
	}
	var receipt *events.Receipt
	switch in.Kind {
	case "trust":
		return fmt.Sprintf("valid: %x", dictionary.Params.ID)
	case "receipt":
		receipt, err = dictionary.NewVerifier().OpenReceipt(in.Receipt)
	case "past":
		receipt, err = dictionary.NewVerifier().OpenAnyReceipt(in.Receipt, past.CheckHistory)
	default:
		receipt, err = checkAnswers(dictionary.NewVerifier(), in)
	}
	if errors.Is(err, events.ErrNotReceipt) {
		return "malformed"
	}
	if err != nil {
		return "forged"
	}
	return describe(receipt)
}

func goVerdictUnderRoot(in input) string {
	answer, err := client.Verify(in.Trust, in.Receipt)
	switch {
	case errors.Is(err, client.ErrExpired):
		return "expired"
	case errors.Is(err, client.ErrCompromised):
		return "compromised"
	case err != nil:
		return "refused"
	}
	return describe(answer.Receipt)
}

func describe(r *events.Receipt) string {
	state := fmt.Sprintf("epoch %d, next %x:", r.Basis.Epoch, r.Next)
	for _, fact := range r.Facts {
		state += describeFact(fact)
	}
	if r.Evidence != nil {
		state += fmt.Sprintf("; until %d, head %d", r.Evidence.Next.Issued.UnixMilli(), r.Evidence.Head.Epoch)
	}
	if r.History == nil {
		return "valid: " + state
	}
	return fmt.Sprintf("valid history: %s; complete to %d%s", state, r.History.Complete.Epoch, describeChanges(r.History.Changes))
}

func describeFact(fact events.Fact) string {
	if !fact.Present {
		return fmt.Sprintf(" %x", fact.Key)
	}
	return fmt.Sprintf(" %x=%x@%d", fact.Key, fact.Value, fact.Updated.UnixMilli())
}

func describeChanges(changes []events.KeyChange) (text string) {
	for _, change := range changes {
		text += fmt.Sprintf("; in %d%s", change.Epoch, describeFact(change.Fact))
	}
	return text
}

func checkAnswers(verifier *events.Verifier, in input) (*events.Receipt, error) {
	unhex := func(s string) string { return string(must(hex.DecodeString(s))) }
	var keys []string
	for _, key := range in.Keys {
		keys = append(keys, unhex(key))
	}
	reading, err := verifier.ReadKeys(keys)
	if in.Range != nil {
		reading, err = verifier.ReadRange(unhex(in.Range["from"]), unhex(in.Range["to"]))
	}
	if err != nil {
		return nil, err
	}
	var pages []*events.Page
	for _, answer := range in.Answers {
		page, err := reading.Check(answer)
		if err != nil {
			return nil, err
		}
		reading.Advance(page)
		pages = append(pages, page)
	}
	return reading.Receipt(pages)
}

// agreedVerdicts returns the verdict on each input, and fails unless both verifiers give it.
func agreedVerdicts(t *testing.T, node string, inputs []input) []string {
	t.Helper()
	readScripts(t)
	cmd := exec.CommandContext(t.Context(), node, "test/verdicts.js")
	cmd.Stdin = bytes.NewReader(must(json.Marshal(inputs)))
	cmd.Stderr = t.Output()
	var verdicts []string
	if err := json.Unmarshal(must(cmd.Output()), &verdicts); err != nil || len(verdicts) != len(inputs) {
		t.Fatalf("%d verdicts on %d inputs: %v", len(verdicts), len(inputs), err)
	}
	for i, in := range inputs {
		if got := goVerdict(in); got != verdicts[i] {
			t.Fatalf("input %d:\nGo:         %s\nJavaScript: %s\ntrust %q\nreceipt %q\nkeys %v, range %v, answers %x",
				i, got, verdicts[i], in.Trust, in.Receipt, in.Keys, in.Range, in.Answers)
		}
	}
	return verdicts
}

func TestWhatTheReleaseWroteVerifiesInBothVerifiers(t *testing.T) {
	trust := must(os.ReadFile(filepath.Join(releaseDir, "trust.json")))
	receipt := must(os.ReadFile(filepath.Join(releaseDir, "receipt.json")))
	inputs := []input{{Kind: "trust", Trust: trust}, {Kind: "receipt", Trust: trust, Receipt: receipt}}
	for i, verdict := range agreedVerdicts(t, needNode(t), inputs) {
		if !strings.HasPrefix(verdict, "valid") {
			t.Errorf("the %s file is %s", inputs[i].Kind, verdict)
		}
	}
}

func vectorTrust(file string) []byte { return must(os.ReadFile(filepath.Join(vectorDir, file))) }

// readVectors decodes a file of vectors into the slice that cases points to.
func readVectors(file string, cases any) {
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(vectorDir, file))), cases); err != nil {
		panic(err)
	}
}

// validVectors returns the valid cases of a file of vectors, except the few that are slow to check.
func validVectors(file, kind string) (inputs []input) {
	var vectors []struct {
		Trust, Expect, Receipt string
		Keys                   []string
		Range                  map[string]string
		Answers                [][]byte
	}
	readVectors(file, &vectors)
	for _, v := range vectors {
		if v.Expect == "valid" && len(v.Keys) < 100 {
			inputs = append(inputs, input{Kind: kind, Trust: vectorTrust(v.Trust), Receipt: []byte(v.Receipt), Keys: v.Keys, Range: v.Range, Answers: v.Answers})
		}
	}
	return inputs
}

// rootVectors returns the receipts under a root, whether they are valid or not.
func rootVectors() (inputs []input) {
	for _, file := range []string{"delegations/receipts.json", "history/delegated.json"} {
		var vectors []struct{ Root, Receipt string }
		readVectors(file, &vectors)
		for _, v := range vectors {
			inputs = append(inputs, input{Kind: "root", Trust: []byte(v.Root), Receipt: []byte(v.Receipt)})
		}
	}
	return inputs
}

func TestBothVerifiersAgreeOnMutatedInputs(t *testing.T) {
	node := needNode(t)
	for _, c := range []struct {
		name      string
		originals []input
		mutate    func(mutator, input) input
		verdicts  []string
	}{
		{"trust files", validVectors("answers.json", "trust"), mutator.trust, []string{"valid", "malformed"}},
		{"receipts", validVectors("receipts.json", "receipt"), mutator.receipt, []string{"valid", "malformed", "forged"}},
		{"receipts of the past", validVectors("history/receipts.json", "past"), mutator.receipt, []string{"valid", "valid history", "malformed", "forged"}},
		{"root files", rootVectors(), mutator.trust, []string{"valid", "expired", "refused"}},
		{"receipts under a root", rootVectors(), mutator.receipt, []string{"valid", "expired", "refused"}},
		{"answers", validVectors("answers.json", "answers"), mutator.answers, []string{"valid", "forged"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			m := mutator{rand.New(rand.NewPCG(*seed, 0))}
			inputs := make([]input, *mutants)
			for i := range inputs {
				inputs[i] = c.mutate(m, pick(m, c.originals))
			}
			checkEachIsGiven(t, agreedVerdicts(t, node, inputs), c.verdicts...)
		})
	}
}

// checkEachIsGiven fails unless each kind of verdict is given often enough to count as tested.
func checkEachIsGiven(t *testing.T, verdicts []string, kinds ...string) {
	t.Helper()
	counts := make(map[string]int)
	for _, verdict := range verdicts {
		kind, _, _ := strings.Cut(verdict, ":")
		counts[kind]++
	}
	t.Log(counts)
	for _, kind := range kinds {
		if counts[kind] < len(verdicts)/100 {
			t.Errorf("only %d of %d inputs were %s", counts[kind], len(verdicts), kind)
		}
	}
}
