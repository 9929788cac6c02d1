package web

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os/exec"
	"reflect"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

var chainKeys = []string{"\x00", "a", "ab", "b", "c", "é", "\xff"}

// A history is a random log, and the log as it was before a takeover abandoned some epochs.
type history struct {
	logs []*changestest.Log
	mutator
}

func (m mutator) history(signer *events.Signer) history {
	log := changestest.NewLog(signer)
	write := func(epochs int) {
		for range epochs {
			var writes []string
			for range m.IntN(4) {
				writes = append(writes, pick(m, chainKeys)+pick(m, []string{"", "=", "=1", "=2"}))
			}
			log.Write(writes...)
		}
	}
	write(10)
	deposed := *log
	log.TakeOver(uint64(6 + m.IntN(5)))
	write(6)
	return history{[]*changestest.Log{&deposed, log}, m}
}

func (h history) question(params *proof.Params) (v changestest.ChainVector) {
	if !params.HashedKeys && h.IntN(2) == 0 {
		bound := func() changestest.Hex {
			return changestest.Hex(pick(h.mutator, append([]string{"", "", "aa"}, chainKeys...)))
		}
		v.Range = map[string]changestest.Hex{"from": bound(), "to": bound()}
		return v
	}
	for range 1 + h.IntN(5) {
		v.Keys = append(v.Keys, changestest.Hex(pick(h.mutator, chainKeys)))
	}
	return v
}

// vector returns a chain whose proofs come roughly in order, but may be left out, repeated, cut
// into pages, altered, made for another question, or taken from the abandoned epochs.
func (h history) vector() changestest.ChainVector {
	signer := h.logs[0].Signer
	v := h.question(signer.Params)
	v.Trust = "trust-" + signer.Name() + ".json"
	asked := v.Question(signer.Params)
	epoch := h.IntN(7)
	first := h.logs[0].Epochs[epoch]
	v.Basis = first.Basis.Bytes()
	v.State = []changestest.Row{}
	for _, key := range chainKeys {
		position := signer.Params.Position(key)
		if entry := first.Entries[position]; entry.Present && changestest.Asks(asked, position) {
			v.State = append(v.State, changestest.NewRow(key, entry.Value, entry.Updated))
		}
	}
	v.Steps = []changestest.Step{}
	for range 10 {
		epoch = max(1, epoch+pick(h.mutator, []int{-2, 0, 1, 1, 1, 1, 1, 2}))
		for _, page := range h.pages(asked, epoch) {
			v.Steps = append(v.Steps, changestest.Step{Proof: h.sometimesAltered(page)})
		}
	}
	return v
}

func (h history) pages(asked proof.Question, epoch int) [][]byte {
	log := pick(h.mutator, h.logs)
	if epoch >= len(log.Epochs) || log.Epochs[epoch].Basis.IsClaim() {
		return nil
	}
	if h.IntN(8) == 0 {
		other := h.question(log.Signer.Params)
		asked = other.Question(log.Signer.Params)
	}
	limit := pick(h.mutator, []int{350, 1 << 16})
	pages := log.EpochProof(asked, uint64(epoch), limit)
	if log.EndsSpan(uint64(epoch)) {
		pages = append(pages[:len(pages)*h.IntN(2)], log.SpanProof(asked, uint64(epoch), limit)...)
	}
	return pages
}

func (h history) sometimesAltered(page []byte) []byte {
	switch h.IntN(16) {
	case 0:
		return h.bytes(page)
	case 1:
		return slices.Concat(page[:changes.StatementSize], h.bytes(page[changes.StatementSize:]))
	}
	return page
}

func TestBothVerifiersAgreeOnMutatedChains(t *testing.T) {
	node := needNode(t)
	readScripts(t)
	m := mutator{rand.New(rand.NewPCG(*seed, 0))}
	signers := []*events.Signer{changestest.Signer("main", "plain"), changestest.Signer("hashed", "hashed")}
	vectors := make([]changestest.ChainVector, *mutants/2)
	for i := range vectors {
		vectors[i] = m.history(signers[i%2]).vector()
	}
	cmd := exec.CommandContext(t.Context(), node, "test/chain-verdicts.js")
	cmd.Stdin = bytes.NewReader(must(json.Marshal(vectors)))
	cmd.Stderr = t.Output()
	var inJavaScript [][]changestest.Outcome
	if err := json.Unmarshal(must(cmd.Output()), &inJavaScript); err != nil || len(inJavaScript) != len(vectors) {
		t.Fatalf("%d verdicts on %d chains: %v", len(inJavaScript), len(vectors), err)
	}
	counts := make(map[string]int)
	for i, v := range vectors {
		inGo := must(v.Play(signers[i%2].Dictionary))
		if !reflect.DeepEqual(inGo, inJavaScript[i]) {
			t.Fatalf("chain %d:\nGo:         %s\nJavaScript: %s\n%s", i, must(json.Marshal(inGo)), must(json.Marshal(inJavaScript[i])), must(json.Marshal(v)))
		}
		for _, outcome := range inGo {
			counts[outcome.Expect]++
		}
	}
	t.Log(counts)
	for _, outcome := range []string{"nothing", "partial", "lone", "renewed", "missing", "withheld", "abandoned", "forged"} {
		if counts[outcome] < len(vectors)/100 {
			t.Errorf("only %d proofs had the outcome %q", counts[outcome], outcome)
		}
	}
}
