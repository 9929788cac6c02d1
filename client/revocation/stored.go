package revocation

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/vouch/vouch/client"
)

// A shelf is the prefix of one issuer's keys. A delta's entries lie beside those
// of the full list, so that the next delta can replace them without reading either.
type shelf string

// DER values carry their lengths, so joining them is unambiguous.
func verifiedShelf(issuer *Certificate) shelf {
	return shelf(fmt.Sprintf("crl/%x/", sha256.Sum256(slices.Concat([]byte(issuer.subject), issuer.key))))
}

// Anyone can make a list that claims a name and key identifier, so such a list
// must never displace one whose signature was checked.
func unverifiedShelf(subject name, keyID []byte) shelf {
	return shelf(fmt.Sprintf("crl/unverified/%x/", sha256.Sum256(slices.Concat([]byte(subject), keyID))))
}

func (s shelf) record() string { return string(s) + "list" }
func (s shelf) full() string   { return string(s) + "full/" }
func (s shelf) delta() string  { return string(s) + "delta/" }

const recordVersion = 1

// A record says which lists a shelf holds. Its version is that of the entries too.
type record struct {
	Version int      `json:"version"`
	Issuer  string   `json:"issuer"`
	Scope   []string `json:"scope,omitempty"`
	Full    edition  `json:"full"`
	Delta   *edition `json:"delta,omitempty"`
}

func (r *record) latest() *edition { return cmp.Or(r.Delta, &r.Full) }

// An edition tells one of an issuer's lists from the others.
type edition struct {
	Number     number    `json:"number,omitzero"`
	Base       number    `json:"base,omitzero"` // only a delta has one
	ThisUpdate time.Time `json:"this_update"`
	NextUpdate time.Time `json:"next_update,omitzero"`
	SHA256     string    `json:"sha256"`
}

func (e *edition) expired(at time.Time) bool { return !at.Before(e.NextUpdate) }

func (e *edition) expiry() string {
	if e.NextUpdate.IsZero() {
		return "the list gives no date for its next update"
	}
	return "the list's next update was due at " + date(e.NextUpdate)
}

func (e *edition) describe() string {
	if e.Number.Int == nil {
		return "the list of " + date(e.ThisUpdate)
	}
	kind := "list"
	if e.Base.Int != nil {
		kind = "delta list"
	}
	return fmt.Sprintf("%s %v of %s", kind, e.Number, date(e.ThisUpdate))
}

// A number is a string in JSON, where many readers would round one of 20 bytes.
type number struct{ *big.Int }

func (n number) MarshalJSON() ([]byte, error) { return json.Marshal(n.String()) }

func (n *number) UnmarshalJSON(data []byte) error {
	if len(data) > 3*maxInteger {
		return fmt.Errorf("a number is over the limit of %d bytes", maxInteger)
	}
	n.Int = new(big.Int)
	return n.UnmarshalText(bytes.Trim(data, `"`))
}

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

// outranks picks, of two entries for one serial, the graver and then the earlier.
func (e entry) outranks(other entry) bool {
	mild := []string{reasonHold, reasonRemove}
	return cmp.Or(slices.Index(mild, e.Reason)-slices.Index(mild, other.Reason), e.Date.Compare(other.Date)) < 0
}

func encode(v any) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err) // readTime admits only times that encode
	}
	return data
}

// decode refuses unknown fields, since one might narrow what the value means.
func decode(value []byte, v any) bool {
	d := json.NewDecoder(bytes.NewReader(value))
	d.DisallowUnknownFields()
	return json.Valid(value) && d.Decode(v) == nil
}

// parseRecord returns nil if the key is absent.
func parseRecord(result client.Result) (*record, error) {
	if !result.Present {
		return nil, nil
	}
	r := new(record)
	if json.Unmarshal(result.Value, &struct{ Version *int }{&r.Version}) == nil && r.Version > recordVersion {
		return nil, fmt.Errorf("the record %s has format version %d, and this release reads version %d; upgrade it", result.Key, r.Version, recordVersion)
	}
	if !decode(result.Value, r) || r.Version != recordVersion || r.Full.SHA256 == "" || r.Full.Base.Int != nil ||
		r.Delta != nil && (r.Delta.Number.Int == nil || r.Delta.Base.Int == nil || r.Full.Number.Int == nil) {
		return nil, fmt.Errorf("the value of %s is not an issuer's record; delete the key and load the list again", result.Key)
	}
	return r, nil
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
