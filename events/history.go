package events

import (
	"errors"
	"time"
)

// A History is every change to one key after a past state, up to a moment.
type History struct {
	Until   Moment
	Changes []KeyChange // oldest first
	// Proofs are the change proofs that lead from the past state to Until or beyond.
	Proofs [][]byte
	// Complete is the basis that reaches Until, and up to which the proofs leave out no change.
	Complete *Basis
}

// A KeyChange is the state in which an epoch left a key that it changed.
type KeyChange struct {
	Fact
	Epoch           uint64
	Issued, Expires time.Time
	ProofBytes      int
}

// receiptHistory is what the receipt of a history adds to that of its first state.
type receiptHistory struct {
	Until   *MomentJSON     `json:"until"`
	Changes []receiptChange `json:"changes"`
	Proofs  [][]byte        `json:"proofs"`
}

type receiptChange struct {
	receiptRow
	Epoch  *uint64 `json:"epoch"`
	Issued string  `json:"issued"`
}

func (h *History) file() *receiptHistory {
	if h == nil {
		return nil
	}
	file := &receiptHistory{Until: h.Until.JSON(), Changes: make([]receiptChange, len(h.Changes)), Proofs: append([][]byte{}, h.Proofs...)}
	for i, c := range h.Changes {
		file.Changes[i] = receiptChange{receiptRow: c.receiptRow(), Epoch: new(c.Epoch), Issued: FormatTime(c.Issued)}
	}
	return file
}

// A HistoryCheck returns the history that change proofs give, after the receipt of one key's
// past state. Package client has one: see its function Verify.
type HistoryCheck func(d *Dictionary, start *Receipt, until Moment, proofs [][]byte) (*History, error)

// addHistory gives a receipt the history that its file's proofs prove, if the file has one.
func (v *Verifier) addHistory(receipt *Receipt, file *receiptHistory, check HistoryCheck) error {
	switch {
	case file == nil:
		return nil
	case check == nil:
		return errors.New("the receipt is of a key's history, which client.Verify checks")
	case receipt.Evidence == nil || receipt.Range || len(receipt.Facts) != 1:
		return errors.New("a history must start from the past state of one key")
	}
	until, err := file.Until.Moment()
	if err == nil {
		receipt.History, err = check(v.dictionary, receipt, until, file.Proofs)
	}
	return err
}
