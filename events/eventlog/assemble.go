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
	// The chunks are joined only at the end, since growing one buffer would leave several
	// times a large body behind as garbage.
	chunks [][]byte
	size   int
}

// extend adds what p has beyond the chunks so far. The part must not begin after them.
func (r *partialRecord) extend(p *events.Part) {
	if known := r.size - p.Offset; known < len(p.Chunk) {
		r.chunks = append(r.chunks, p.Chunk[known:])
		r.size += len(p.Chunk) - known
	}
}

// maxPartials bounds the memory that replayed first parts can take. The earliest
// record is dropped first, so they cannot displace one that is still being appended.
const maxPartials = 4

// add returns the record that p completes, if any.
func (a *assembler) add(p *events.Part) *events.Record {
	i := slices.IndexFunc(a.partials, func(r *partialRecord) bool { return r.snapshot == p.Snapshot && r.stamp == p.Stamp })
	partial := &partialRecord{snapshot: p.Snapshot, stamp: p.Stamp}
	if i >= 0 {
		partial = a.partials[i]
	}
	if p.Offset > partial.size {
		return nil // An earlier part is missing.
	}
	partial.extend(p)
	isLast := len(p.Seal) > 0
	if i >= 0 {
		a.partials = slices.Delete(a.partials, i, i+1)
	}
	if !isLast {
		a.partials = append(a.partials, partial)
		slices.SortFunc(a.partials, func(x, y *partialRecord) int { return x.stamp.Compare(y.stamp) })
		a.partials = slices.Delete(a.partials, 0, max(len(a.partials)-maxPartials, 0))
		return nil
	}
	body := p.Chunk
	if p.Offset > 0 {
		body = slices.Concat(partial.chunks...)
	}
	r, err := a.dictionary.OpenRecord(p.Snapshot, body, p.Seal)
	if err != nil || r.Basis.Stamp != p.Stamp {
		return nil
	}
	return r
}
