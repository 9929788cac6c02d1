package changes_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

var update = flag.Bool("update", false, "write docs/vectors/changes anew")

const vectorDir = "../../docs/vectors"

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// currentVectors fails unless a file holds the given cases, one to a line. It returns them as
// read back from the file, which is all that another implementation has.
func currentVectors[T any](t *testing.T, file string, cases []T) (read []T) {
	t.Helper()
	var lines [][]byte
	for _, c := range cases {
		line, err := json.Marshal(c)
		noError(t, err)
		lines = append(lines, line)
	}
	want := fmt.Appendf(nil, "[\n%s\n]\n", bytes.Join(lines, []byte(",\n")))
	path := filepath.Join(vectorDir, "changes", file)
	if *update {
		noError(t, os.WriteFile(path, want, 0o644))
	}
	got, err := os.ReadFile(path)
	noError(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s is not current; if the change is meant, run go test ./internal/changes -run Vectors -update", file)
	}
	noError(t, json.Unmarshal(got, &read))
	return read
}

func trustFile(s *events.Signer) string { return "trust-" + s.Name() + ".json" }

func readTrust(t *testing.T, file string) *events.Dictionary {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(vectorDir, file))
	noError(t, err)
	dictionary, err := events.ParseTrust(data)
	noError(t, err)
	return dictionary
}

func TestProofVectors(t *testing.T) {
	t.Parallel()
	for _, v := range currentVectors(t, "proofs.json", proofVectors()) {
		t.Run(v.Name, func(t *testing.T) {
			got := proofVector{Name: v.Name, Trust: v.Trust, Expect: "forged", Proof: v.Proof}
			opened, err := changes.OpenProof(readTrust(t, v.Trust), v.Proof)
			if err == nil {
				got.Expect = "valid"
				got.From = changestest.StampText(opened.From)
				got.To = changestest.StampText(opened.Basis.Stamp)
				got.Root = hex.EncodeToString(opened.Root[:])
			}
			if !reflect.DeepEqual(got, v) {
				t.Errorf("it is %s, from %q to %q, with the root %q (%v)", got.Expect, got.From, got.To, got.Root, err)
			}
		})
	}
}

func TestChainVectors(t *testing.T) {
	t.Parallel()
	for _, v := range currentVectors(t, "chains.json", chainVectors()) {
		t.Run(v.Name, func(t *testing.T) {
			got, err := v.Play(readTrust(t, v.Trust))
			noError(t, err)
			for i, want := range v.Steps {
				if !reflect.DeepEqual(got[i], want.Outcome) {
					t.Fatalf("step %d gives %+v, want %+v", i, got[i], want.Outcome)
				}
			}
		})
	}
}

func TestMessageVectors(t *testing.T) {
	t.Parallel()
	type vector struct {
		Name   string `json:"name"`
		Trust  string `json:"trust"`
		Output string `json:"output"`
	}
	log := story()
	request := changes.Request{
		Question: proof.Question{Keys: []string{"a", "b"}},
		Proven:   events.Stamp{Term: 1, Epoch: 1},
		Last:     events.Stamp{Term: 1, Epoch: 3},
		Resume:   changes.Place{From: events.Stamp{Term: 1, Epoch: 1}, To: events.Stamp{Term: 1, Epoch: 5}, Position: "b"},
		Wait:     2500 * time.Millisecond,
		Budget:   2 << 20,
	}
	push := changes.Push{Mirror: "m1", After: request.Last, More: true, Body: log.EpochProof(request.Question, 5, onePage)[0]}
	refusal := changes.Push{Kind: changes.PushUnable, Mirror: "m1", After: request.Last, Body: []byte("why")}
	example := func(name string, message []byte) vector {
		return vector{name, trustFile(signer), hex.EncodeToString(message)}
	}
	currentVectors(t, "messages.json", []vector{
		example("header of an epoch that is a span", log.Epochs[1].Header),
		example("header within a span", log.Epochs[3].Header),
		example("header that ends a span", log.Epochs[5].Header),
		example("request", request.Encode()),
		example("push of a proof", push.Encode()),
		example("push of a refusal", refusal.Encode()),
	})
}
