package revocation

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/vouch/vouch/client"
)

// A finding is what one list says of a serial.
type finding struct {
	heldList
	revocation *entry // nil if the list does not name the serial
	unverified bool   // the list was loaded without its issuer's certificate
}

// lookupAttempts bounds how often an issuer may gain a list or a first delta while
// one check is under way.
const lookupAttempts = 20

// A lookupFunc reads keys from one epoch, of the present or the past.
type lookupFunc func(ctx context.Context, keys ...string) (*client.Answer, error)

// lookUp returns what each of the issuer's lists says of a serial, and one result that dates it all.
//
// The issuer's record tells which keys to read. But record and entries must come from
// one answer, or a load in between could pair one list's dates with another's entries.
// So the lookup is repeated, with more keys, until it has all that its own record names.
func lookUp(ctx context.Context, lookup lookupFunc, issuer *Certificate, serial string) ([]finding, *client.Result, error) {
	prefixes := []issuerPrefix{verifiedPrefix(issuer)}
	if len(issuer.keyID) > 0 {
		prefixes = append(prefixes, unverifiedPrefix(issuer.subject, issuer.keyID))
	}
	// These keys are enough for an issuer with one list.
	var keys []string
	for _, p := range prefixes {
		keys = append(keys, p.recordKey(), p.fullEntries(heldList{})+serial, p.deltaEntries(heldList{})+serial)
	}
	for range lookupAttempts {
		answer, err := lookup(ctx, keys...)
		if err != nil {
			return nil, nil, err
		}
		values := newAnswerValues(answer.Results)
		var findings []finding
		for _, p := range prefixes {
			found, err := values.findings(p, serial)
			if err != nil {
				return nil, nil, err
			}
			findings = append(findings, found...)
		}
		if len(values.missing) == 0 {
			return findings, &answer.Results[0], nil
		}
		keys = slices.AppendSeq(keys, maps.Keys(values.missing))
	}
	return nil, nil, errors.New("the issuer kept gaining lists during the check; try again when they are loaded")
}

// answerValues holds the results of one lookup, and notes the keys that it lacks.
type answerValues struct {
	results map[string]client.Result
	missing map[string]bool
}

func newAnswerValues(results []client.Result) *answerValues {
	v := &answerValues{results: make(map[string]client.Result), missing: make(map[string]bool)}
	for _, result := range results {
		v.results[result.Key] = result
	}
	return v
}

func (v *answerValues) get(key string) client.Result {
	result, ok := v.results[key]
	if !ok {
		v.missing[key] = true
	}
	return result
}

// findings returns one finding for each list under a prefix. They mean nothing if
// any key is missing afterwards.
func (v *answerValues) findings(p issuerPrefix, serial string) ([]finding, error) {
	lists, err := parseRecord(v.get(p.recordKey()))
	if err != nil {
		return nil, err
	}
	findings := make([]finding, len(lists))
	for i, list := range lists {
		full := v.get(p.fullEntries(list) + serial)
		var delta client.Result
		if list.Delta != nil {
			delta = v.get(p.deltaEntries(list) + serial)
		}
		revocation, err := findRevocation(full, delta)
		if err != nil {
			return nil, err
		}
		findings[i] = finding{heldList: list, revocation: revocation, unverified: p.isUnverified()}
	}
	return findings, nil
}

// findRevocation combines a serial's entries in a full list and its delta. Only a delta
// can release a serial: in a full list, any entry means that it is revoked.
func findRevocation(full, delta client.Result) (*entry, error) {
	if !delta.Present {
		return parseEntry(full)
	}
	e, err := parseEntry(delta)
	if err != nil || e.Reason == reasonRemove {
		return nil, err
	}
	return e, nil
}
