package revocation

import (
	"fmt"
	"time"

	"github.com/vouch/vouch/client"
)

// An entry is what a list says of one serial.
type entry struct {
	Date   time.Time `json:"date"`
	Reason string    `json:"reason"`
}

const (
	reasonHold   = "certificateHold"
	reasonRemove = "removeFromCRL"
)

var reasons = map[int]string{
	0: "unspecified", 1: "keyCompromise", 2: "cACompromise", 3: "affiliationChanged", 4: "superseded",
	5: "cessationOfOperation", 6: reasonHold, 8: reasonRemove, 9: "privilegeWithdrawn", 10: "aACompromise",
}

func reasonText(code int) string {
	if text, ok := reasons[code]; ok {
		return text
	}
	return fmt.Sprintf("code %d", code)
}

// outranks chooses between two entries for one serial: the more severe, and then the earlier.
func (e entry) outranks(other entry) bool {
	if e.severity() != other.severity() {
		return e.severity() > other.severity()
	}
	return e.Date.Before(other.Date)
}

func (e entry) severity() int {
	switch e.Reason {
	case reasonRemove:
		return 0
	case reasonHold:
		return 1
	}
	return 2
}

// parseEntry returns nil if the key is absent.
func parseEntry(result client.Result) (*entry, error) {
	if !result.Present {
		return nil, nil
	}
	e := new(entry)
	if !decode(result.Value, e) || e.Reason == "" {
		return nil, fmt.Errorf("the value of %s is not an entry of a revocation list", result.Key)
	}
	return e, nil
}
