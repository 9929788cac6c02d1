package events

import (
	"testing"

	"github.com/vouch/vouch/accumulator/tree"
)

func applied(t *testing.T, to *tree.Tree, body []byte) (*tree.Tree, *Body) {
	t.Helper()
	next, b, err := ApplyBody(to, body)
	if err != nil {
		t.Fatal(err)
	}
	return next, b
}

func TestBodiesCarryATreeThroughEveryShape(t *testing.T) {
	for _, signer := range []*Signer{plain(), universal()} {
		s := newState(signer, tree.Shape{Depth: 3}, quotes)
		want := sampleBody()
		want.Delta = s.tree.Snapshot()
		mirrored, body := applied(t, tree.New(s.Params), want.Encode(0))
		same(t, body, &Body{Writers: want.Writers, Senders: want.Senders})
		for i, shape := range []tree.Shape{{Depth: 3}, {Depth: 1}, {Depth: 2, Flat: true}, {Depth: 2, Precompute: true}, {Depth: 6}} {
			var record *Record
			s, record = s.update(shape, tree.Write{Key: string(rune('C' + i)), Value: "v"}, tree.Write{Key: "MMM", Delete: i%2 == 0})
			mirrored, _ = applied(t, mirrored, record.Body)
			same(t, mirrored.Verify(t.Context(), nil), nil)
			same(t, mirrored.Root(), record.Basis.Root)
		}
		idle, _ := applied(t, mirrored, (&Body{Delta: &tree.Delta{Shape: mirrored.Shape()}}).Encode(0))
		same(t, idle.Root(), mirrored.Root())
	}
}

func TestEpochFollowsOnlyItsOwnPredecessor(t *testing.T) {
	s, body := quoted(), []byte("body")
	epoch := func(term, number uint64) *Record {
		return s.SignEpoch(&s.basis, Basis{Stamp: Stamp{term, number}, Issued: issued, Expires: issued}, body)
	}
	next := epoch(2, 413)
	for name, c := range map[string]struct {
		record *Record
		want   bool
	}{
		"the next epoch":     {must(s.OpenRecord(false, body, next.Seal)), true},
		"a later term":       {epoch(9, 413), true},
		"an earlier term":    {epoch(1, 413), false},
		"a gap":              {epoch(2, 414), false},
		"a repeat":           {epoch(2, 412), false},
		"another body":       {must(s.OpenRecord(false, []byte("bodz"), next.Seal)), false},
		"a snapshot of that": {s.SignSnapshot(next.Basis, body), false},
	} {
		if s.Follows(c.record, &s.basis) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
	if s.Follows(next, &s.resigned(func(b *Basis) { b.Root[0]++ }).basis) {
		t.Error("an epoch follows a fork of its predecessor")
	}
}

func TestManifestBindsABodyToABasis(t *testing.T) {
	s, r := plain(), sampleSnapshot()
	same(t, must(s.OpenRecord(true, r.Body, r.Seal)), r)
	next, _ := sampleEpoch()
	refused(t, failure(s.OpenRecord(true, flipped(r.Body, 9, 1), r.Seal)), "manifest")
	refused(t, failure(s.OpenRecord(true, r.Body, append(next.basis.Bytes(), r.Seal[BasisSize:]...))), "manifest")
	refused(t, failure(s.OpenRecord(true, r.Body, r.Seal[:BasisSize])), "manifest")
	refused(t, failure(s.OpenRecord(false, r.Body, r.Seal)), "malformed")
}

func TestPartsOfAnySizeMakeTheSameRecord(t *testing.T) {
	s, r := plain(), sampleSnapshot()
	for _, size := range []int{50, len(r.Body) - 1, len(r.Body), roomy} {
		var body, seal []byte
		for len(seal) == 0 {
			p := must(s.OpenPart(s.SealPart(r.Part(len(body), size))))
			if !r.Holds(p) {
				t.Errorf("the record disowns its part at %d", p.Offset)
			}
			body, seal = append(body, p.Chunk...), p.Seal
		}
		same(t, must(s.OpenRecord(true, body, seal)), r)
	}
}

func TestRecordHoldsNoOtherPart(t *testing.T) {
	for i, edit := range []func(*Part){
		func(p *Part) { p.Snapshot = false },
		func(p *Part) { p.Term++ },
		func(p *Part) { p.Offset-- },
		func(p *Part) { p.Offset += roomy },
		func(p *Part) { p.Chunk = flipped(p.Chunk, 0, 1) },
		func(p *Part) { p.Seal = nil },
	} {
		p := samplePart()
		edit(p)
		if sampleSnapshot().Holds(p) {
			t.Errorf("edit %d passes", i)
		}
	}
}
