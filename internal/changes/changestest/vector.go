package changestest

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// Hex is a byte string that is hexadecimal in JSON.
type Hex string

// MarshalText implements [encoding.TextMarshaler].
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, []byte(h)), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hex) UnmarshalText(text []byte) error {
	decoded, err := hex.AppendDecode(nil, text)
	*h = Hex(decoded)
	return err
}

// A ChainVector is one case of docs/vectors/changes/chains.json, which docs/protocol.md describes.
type ChainVector struct {
	Name  string         `json:"name"`
	Trust string         `json:"trust"`
	Keys  []Hex          `json:"keys,omitempty"`
	Range map[string]Hex `json:"range,omitempty"`
	Basis []byte         `json:"basis"`
	State []Row          `json:"state"`
	Steps []Step         `json:"steps"`
}

// A Row is the state of one key.
type Row struct {
	Key     Hex   `json:"key"`
	Present bool  `json:"present"`
	Value   *Hex  `json:"value,omitempty"`
	Updated int64 `json:"updated,omitempty"`
}

// NewRow returns the row of a key that is present.
func NewRow(key, value string, updated int64) Row {
	return Row{Key: Hex(key), Present: true, Value: new(Hex(value)), Updated: updated}
}

// A Step is a proof, and what it must do to a chain.
type Step struct {
	Outcome
	Proof []byte `json:"proof"`
}

// An Outcome is what one proof does to a chain.
type Outcome struct {
	Expect  string `json:"expect"`
	Changes []Row  `json:"changes,omitempty"`
	Proven  string `json:"proven"`
	Last    string `json:"last"`
}

// StampText returns a stamp as TERM.EPOCH.
func StampText(s events.Stamp) string { return fmt.Sprintf("%d.%d", s.Term, s.Epoch) }

// Question returns the vector's question in positions.
func (v *ChainVector) Question(params *proof.Params) proof.Question {
	q := proof.Question{From: string(v.Range["from"]), To: string(v.Range["to"])}
	for _, key := range v.Keys {
		q.Keys = append(q.Keys, params.Position(string(key)))
	}
	slices.Sort(q.Keys)
	q.Keys = slices.Compact(q.Keys)
	return q
}

// Play adds the vector's proofs to a chain, and returns what each did.
func (v *ChainVector) Play(d *events.Dictionary) ([]Outcome, error) {
	basis, err := d.OpenBasis(v.Basis)
	if err != nil {
		return nil, err
	}
	states := make(map[string]changes.State)
	for _, row := range v.State {
		states[d.Params.Position(string(row.Key))] = changes.PresentState(d.Params, []byte(*row.Value), row.Updated)
	}
	chain := changes.NewChain(v.Question(d.Params), &basis, states)
	outcomes := make([]Outcome, len(v.Steps))
	for i, given := range v.Steps {
		var step changes.Step
		opened, err := changes.OpenProof(d, given.Proof)
		if err == nil {
			step, err = chain.Add(opened)
		}
		outcomes[i] = Outcome{Expect: outcomeName(step, err), Proven: StampText(chain.Proven().Stamp), Last: StampText(chain.Last())}
		for _, change := range step.Changes {
			outcomes[i].Changes = append(outcomes[i].Changes, v.rowOf(d.Params, change))
		}
	}
	return outcomes, nil
}

func (v *ChainVector) rowOf(params *proof.Params, change changes.Change) Row {
	key := change.Position
	for _, asked := range v.Keys {
		if params.Position(string(asked)) == change.Position {
			key = string(asked)
		}
	}
	if !change.After.Present {
		return Row{Key: Hex(key)}
	}
	return NewRow(key, change.Value, change.After.Updated)
}

func outcomeName(step changes.Step, err error) string {
	switch {
	case errors.Is(err, changes.ErrMissing):
		return "missing"
	case errors.Is(err, changes.ErrWithheld):
		return "withheld"
	case errors.Is(err, changes.ErrAbandoned):
		return "abandoned"
	case err != nil:
		return "forged"
	case step.Renewed:
		return "renewed"
	case step.Partial:
		return "partial"
	case len(step.Changes) > 0:
		return "lone"
	}
	return "nothing"
}
