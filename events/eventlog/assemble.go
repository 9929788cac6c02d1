package eventlog

import (
	"context"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// An assembler joins signed parts into records. Parts may repeat, overlap, and
// be mixed with those of other records.
type assembler struct {
	dictionary *events.Dictionary
	drafts     []*draft // earliest first
}

type draft struct {
	snapshot bool
	stamp    events.Stamp
	body     []byte
}

// maxDrafts bounds what replayed first parts can tie up. The earliest draft gives
// way, so they cannot displace a record that is still being appended.
const maxDrafts = 4

// add returns the record that p completes, if any.
func (a *assembler) add(p *events.Part) *events.Record {
	i := slices.IndexFunc(a.drafts, func(d *draft) bool { return d.snapshot == p.Snapshot && d.stamp == p.Stamp })
	var body []byte
	if i >= 0 {
		body = a.drafts[i].body
	}
	switch end := p.Offset + len(p.Chunk); {
	case p.Offset > len(body):
		return nil
	case p.Offset == 0 && len(p.Seal) > 0:
		body = p.Chunk
	case end > len(body):
		body = append(body[:p.Offset], p.Chunk...)
	}
	if i >= 0 {
		a.drafts = slices.Delete(a.drafts, i, i+1)
	}
	if len(p.Seal) == 0 {
		a.drafts = append(a.drafts, &draft{p.Snapshot, p.Stamp, body})
		slices.SortFunc(a.drafts, func(x, y *draft) int { return x.stamp.Compare(y.stamp) })
		a.drafts = slices.Delete(a.drafts, 0, max(len(a.drafts)-maxDrafts, 0))
		return nil
	}
	r, err := a.dictionary.OpenRecord(p.Snapshot, body, p.Seal)
	if err != nil || r.Basis.Stamp != p.Stamp {
		return nil
	}
	return r
}

// claims reports whether p is the claim of a term after the given one.
func (s *Stream) claims(p *events.Part, after uint64) bool {
	if p.Term <= after || p.Snapshot {
		return false
	}
	basis, err := s.dictionary.OpenBasis(p.Seal)
	return err == nil && basis.Claim()
}

// snapshots visits the whole snapshots from start on that are later than after,
// each with its hint of where it begins.
func (s *Stream) snapshots(ctx context.Context, handle jetstream.Stream, start uint64, after events.Stamp, visit func(r *events.Record, from uint64)) error {
	parts := assembler{dictionary: s.dictionary}
	return s.scan(ctx, handle, events.SubjectSnapshot, start, func(p *events.Part) error {
		if p.Snapshot && after.Before(p.Stamp) {
			if r := parts.add(p); r != nil {
				visit(r, max(p.From, 1))
			}
		}
		return nil
	})
}
