package revocation

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/client"
)

// An issuerPrefix starts each of one issuer's keys.
type issuerPrefix string

const unverifiedKeys = "crl/unverified/"

// verifiedPrefix joins two DER values, which is unambiguous because each holds its length.
func verifiedPrefix(issuer *Certificate) issuerPrefix {
	return issuerPrefix(fmt.Sprintf("crl/%x/", sha256.Sum256(slices.Concat([]byte(issuer.subject), issuer.key))))
}

// unverifiedPrefix keeps a list apart from those whose signatures were checked, because
// anyone can make a list that gives an issuer's name and key identifier.
func unverifiedPrefix(subject name, keyID []byte) issuerPrefix {
	return issuerPrefix(fmt.Sprintf("%s%x/", unverifiedKeys, sha256.Sum256(slices.Concat([]byte(subject), keyID))))
}

func (p issuerPrefix) isUnverified() bool { return strings.HasPrefix(string(p), unverifiedKeys) }

func (p issuerPrefix) recordKey() string { return string(p) + "list" }

// fullEntries returns the prefix that, with a serial after it, is a key of a full list.
func (p issuerPrefix) fullEntries(l heldList) string { return string(p) + l.Subprefix + "full/" }

// deltaEntries is like fullEntries for the list's delta. The two are stored apart, so
// that the next delta can replace this one without reading either.
func (p issuerPrefix) deltaEntries(l heldList) string { return string(p) + l.Subprefix + "delta/" }

// A heldList describes what the dictionary holds for one scope of one issuer: a full
// list, and perhaps a delta on it.
type heldList struct {
	scope
	// Subprefix follows the issuer's prefix in this list's keys. It is empty for a list
	// that was loaded as the issuer's only one.
	Subprefix string        `json:"subprefix,omitempty"`
	Full      listMetadata  `json:"full"`
	Delta     *listMetadata `json:"delta,omitempty"`
}

var subprefixSyntax = regexp.MustCompile(`^(scope/[0-9a-f]{32}/)?$`)

func (l heldList) latest() *listMetadata { return cmp.Or(l.Delta, &l.Full) }

// supersedes reports whether l is later than other, and covers all that other does.
func (l heldList) supersedes(other heldList) bool {
	return l.includes(other.scope) && l.latest().ThisUpdate.After(other.latest().ThisUpdate)
}

func (l heldList) isWellFormed() bool {
	fullIsSound := l.Full.SHA256 != "" && !l.Full.isDelta()
	deltaIsSound := l.Delta == nil || l.Delta.isDelta() && l.Delta.hasNumber() && l.Full.hasNumber()
	kindIsKnown := l.Only == "" || l.Only == kindEndEntity || l.Only == kindCA
	return fullIsSound && deltaIsSound && kindIsKnown && subprefixSyntax.MatchString(l.Subprefix)
}

// An issuer's record says which of its lists the dictionary holds. Version 1 describes
// one list, for both kinds of certificate. It is written wherever it is enough, so that
// programs that know no other version keep working. They refuse version 2, and so can
// neither clear a certificate on part of an issuer's lists nor overwrite the rest.
type (
	recordV1 struct {
		Version int           `json:"version"`
		Issuer  string        `json:"issuer"`
		Points  []string      `json:"scope,omitempty"`
		Full    listMetadata  `json:"full"`
		Delta   *listMetadata `json:"delta,omitempty"`
	}
	recordV2 struct {
		Version int        `json:"version"`
		Issuer  string     `json:"issuer"`
		Lists   []heldList `json:"lists"`
	}
)

const latestRecordVersion = 2

func encodeRecord(issuer name, lists []heldList) []byte {
	first := lists[0]
	if len(lists) == 1 && first.Only == "" && first.Subprefix == "" {
		return encode(recordV1{Version: 1, Issuer: issuer.String(), Points: first.Points, Full: first.Full, Delta: first.Delta})
	}
	return encode(recordV2{Version: 2, Issuer: issuer.String(), Lists: lists})
}

// parseRecord returns the lists that a record describes, or none if its key is absent.
func parseRecord(result client.Result) ([]heldList, error) {
	if !result.Present {
		return nil, nil
	}
	var header struct{ Version int }
	_ = json.Unmarshal(result.Value, &header) // a value that is not JSON has no version, and is refused below
	if header.Version > latestRecordVersion {
		return nil, fmt.Errorf("the record %s has format version %d, and this release reads up to version %d; upgrade it", result.Key, header.Version, latestRecordVersion)
	}
	var lists []heldList
	var v1 recordV1
	var v2 recordV2
	switch {
	case header.Version == 1 && decode(result.Value, &v1):
		lists = []heldList{{scope: scope{Points: v1.Points}, Full: v1.Full, Delta: v1.Delta}}
	case header.Version == 2 && decode(result.Value, &v2):
		lists = v2.Lists
	}
	if !areWellFormed(lists) {
		return nil, fmt.Errorf("the value of %s is not an issuer's record; delete the key and load the list again", result.Key)
	}
	return lists, nil
}

// areWellFormed requires at least one list, and that no two share their keys.
func areWellFormed(lists []heldList) bool {
	taken := make(map[string]bool)
	for _, list := range lists {
		if !list.isWellFormed() || taken[list.Subprefix] {
			return false
		}
		taken[list.Subprefix] = true
	}
	return len(lists) > 0
}

// listMetadata tells one full or delta list from the others of its scope.
type listMetadata struct {
	Number     number    `json:"number,omitzero"`
	Base       number    `json:"base,omitzero"` // only a delta has one
	ThisUpdate time.Time `json:"this_update"`
	NextUpdate time.Time `json:"next_update,omitzero"`
	SHA256     string    `json:"sha256"`
}

func (m *listMetadata) isDelta() bool   { return m.Base.Int != nil }
func (m *listMetadata) hasNumber() bool { return m.Number.Int != nil }

func (m *listMetadata) expired(at time.Time) bool { return !at.Before(m.NextUpdate) }

func (m *listMetadata) describeExpiry() string {
	if m.NextUpdate.IsZero() {
		return "the list gives no date for its next update"
	}
	return "the list's next update was due at " + date(m.NextUpdate)
}

func (m *listMetadata) describe() string {
	switch {
	case !m.hasNumber():
		return "the list of " + date(m.ThisUpdate)
	case m.isDelta():
		return fmt.Sprintf("delta list %v of %s", m.Number, date(m.ThisUpdate))
	}
	return fmt.Sprintf("list %v of %s", m.Number, date(m.ThisUpdate))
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
