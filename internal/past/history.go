package past

import (
	"fmt"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

// NewKeyReplay starts from a verified receipt of one key's past state.
func NewKeyReplay(d *events.Dictionary, start *events.Receipt) *Replay {
	return NewReplay(d, proof.Question{Keys: []string{d.Params.Position(start.Facts[0].Key)}}, start)
}

// KeyChanges returns the changes of a replay of one key, up to a moment. The last proof that
// a history needs may go beyond its end.
func (p *Progress) KeyChanges(key string, until events.Moment) (list []events.KeyChange) {
	for _, c := range p.Changes {
		if !until.Precedes(c.Basis.Epoch, c.Basis.Issued) {
			list = append(list, c.KeyChange(key))
		}
	}
	return list
}

// CheckHistory is an [events.HistoryCheck]. Each proof must be needed.
func CheckHistory(d *events.Dictionary, start *events.Receipt, until events.Moment, proofs [][]byte) (*events.History, error) {
	replay := NewKeyReplay(d, start)
	var progress Progress
	for _, p := range proofs {
		if replay.Reaches(until) {
			return nil, fmt.Errorf("a change proof follows the history's end at %s", until)
		}
		if err := replay.add(p, &progress); err != nil {
			return nil, err
		}
	}
	if !replay.Reaches(until) {
		return nil, fmt.Errorf("the change proofs are complete only up to epoch %d, and not up to %s", replay.Proven().Epoch, until)
	}
	return &events.History{Until: until, Changes: progress.KeyChanges(start.Facts[0].Key, until), Proofs: proofs, Complete: replay.Proven()}, nil
}
