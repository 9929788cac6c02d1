package eventlog

import (
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func TestWhichClaimEndedATerm(t *testing.T) {
	start := time.Unix(1e9, 0)
	epoch := func(term, number uint64) events.Basis {
		return events.Basis{Stamp: stamp(term, number), Issued: start, Expires: start.Add(time.Second)}
	}
	claim := func(term, number uint64) events.Basis {
		return events.Basis{Stamp: stamp(term, number), Issued: start, Expires: start.Add(-time.Second)}
	}
	for name, c := range map[string]struct {
		stream []events.Basis
		want   events.Stamp
	}{
		"none":                          {[]events.Basis{epoch(1, 4)}, events.Stamp{}},
		"a claim alone":                 {[]events.Basis{epoch(1, 4), claim(2, 5)}, stamp(2, 5)},
		"the earlier of two takeovers":  {[]events.Basis{claim(2, 5), epoch(2, 6), claim(3, 7)}, stamp(2, 5)},
		"after a replayed losing claim": {[]events.Basis{epoch(1, 4), claim(2, 4), claim(2, 4), epoch(1, 5), claim(3, 6)}, stamp(3, 6)},
		"a claim that a broker let by":  {[]events.Basis{epoch(1, 4), claim(2, 4), epoch(2, 5)}, stamp(2, 4)},
		"the claim has been trimmed":    {[]events.Basis{epoch(2, 8), epoch(2, 9)}, stamp(2, 8)},
	} {
		later := laterTerms{after: 1, terms: make(map[uint64]*laterTerm)}
		for _, basis := range c.stream {
			later.add(basis.Stamp, func() (events.Basis, error) { return basis, nil })
		}
		var got events.Stamp
		if first := later.first(); first != nil {
			got = first.Stamp
		}
		if got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
