package eventlog

import (
	"slices"

	"github.com/vouch/vouch/events"
)

// An assembler joins signed parts into records. Parts may repeat, overlap, and
// be mixed with those of other records.
type assembler struct {
	dictionary *events.Dictionary
	partials   []*partialRecord // earliest first
}

// A partialRecord is the beginning of a record whose last part has not arrived.
type partialRecord struct {
	snapshot bool
	stamp    events.Stamp
	body     []byte
}

// maxPartials bounds the memory that replayed first parts can take. The earliest
// record is dropped first, so they cannot displace one that is still being appended.
const maxPartials = 4

// add returns the record that p completes, if any.
func (a *assembler) add(p *events.Part) *events.Record {
	i := slices.IndexFunc(a.partials, func(r *partialRecord) bool { return r.snapshot == p.Snapshot && r.stamp == p.Stamp })
	var body []byte
	if i >= 0 {
		body = a.partials[i].body
	}
	isLast := len(p.Seal) > 0
	switch {
	case p.Offset > len(body):
		return nil // An earlier part is missing.
	case p.Offset == 0 && isLast:
		body = p.Chunk
	case p.Offset+len(p.Chunk) > len(body):
		body = append(body[:p.Offset], p.Chunk...)
	}
	if i >= 0 {
		a.partials = slices.Delete(a.partials, i, i+1)
	}
	if !isLast {
		a.partials = append(a.partials, &partialRecord{p.Snapshot, p.Stamp, body})
		slices.SortFunc(a.partials, func(x, y *partialRecord) int { return x.stamp.Compare(y.stamp) })
		a.partials = slices.Delete(a.partials, 0, max(len(a.partials)-maxPartials, 0))
		return nil
	}
	r, err := a.dictionary.OpenRecord(p.Snapshot, body, p.Seal)
	if err != nil || r.Basis.Stamp != p.Stamp {
		return nil
	}
	return r
}
