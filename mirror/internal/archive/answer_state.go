package archive

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

// errNotHere says that a segment lacks what a request needs, which another may have.
var errNotHere = errors.New("not in this segment")

// withEpoch calls use with the row of the epoch in force at a moment, in a segment whose next
// row the lineage keeps. If one such segment is damaged, it goes on to any other.
func (f *folder) withEpoch(at events.Moment, lineage *events.Lineage, use func(*rowReader) error) error {
	var damage error
	for _, s := range slices.Backward(f.list()) {
		if !s.holds(at) {
			continue
		}
		err := f.withEpochIn(s, at, lineage, use)
		switch {
		case err == nil || errors.As(err, new(*refusal)):
			return err
		case !errors.Is(err, errNotHere):
			damage = fmt.Errorf("%s: %w", s.path+dataSuffix, err)
		}
	}
	if damage != nil {
		return damage
	}
	return f.explainAbsence(at, lineage)
}

func (f *folder) withEpochIn(s *segment, at events.Moment, lineage *events.Lineage, use func(*rowReader) error) error {
	reader, err := s.open(f.dictionary)
	if err != nil {
		return err
	}
	defer reader.close()
	rows, err := reader.seek(at)
	if err != nil {
		return err
	}
	if !lineage.Keeps(rows.current().Stamp) || !lineage.Keeps(rows.rows[1].Stamp) {
		return errNotHere
	}
	return use(rows)
}

// explainAbsence says why no segment serves for a moment, and from when one does.
func (f *folder) explainAbsence(at events.Moment, lineage *events.Lineage) error {
	if !at.Precedes(lineage.Head.Epoch, lineage.Head.Issued) {
		return refuse(events.Unready, "its newest epoch is %d, and only a later one can prove how long that was in force", lineage.Head.Epoch)
	}
	for _, s := range f.list() {
		if lineage.Keeps(s.first.Stamp) && at.Precedes(s.first.Epoch, s.first.Issued) {
			refused := refuse(events.Gone, "its history does not include that moment")
			refused.offer = s.first.Bytes()
			return refused
		}
	}
	return refuse(events.Gone, "it has recorded no history from that moment on")
}

// answerPage answers from the state in force at the request's moment.
func (f *folder) answerPage(request *past.Request, room int) (answer []byte, err error) {
	if len(request.Keys) > proof.MaxKeys {
		return nil, refuse(events.Invalid, "a query has %d keys; the limit is 1,000", len(request.Keys))
	}
	lineage := f.lineage()
	err = f.withEpoch(request.Moment, lineage, func(rows *rowReader) (err error) {
		answer = nil
		if request.Kind == past.FirstPage {
			if answer, err = f.encodeEvidence(rows, *lineage); err != nil {
				return err
			}
		}
		page, err := f.prove(rows, &request.Question, room-len(answer))
		if err != nil {
			return err
		}
		answer = page.Append(append(answer, rows.current().signedBasis(f.dictionary.Params)...))
		return nil
	})
	return answer, err
}

func (f *folder) encodeEvidence(rows *rowReader, lineage events.Lineage) ([]byte, error) {
	nextRow := &rows.rows[1]
	next, err := nextRow.openBasis(f.dictionary)
	if err != nil {
		return nil, err
	}
	for len(lineage.Takeovers) > 0 && lineage.Takeovers[0].Previous.Term < rows.current().Term {
		lineage.Takeovers = lineage.Takeovers[1:]
	}
	if lineage.Head.Before(next.Stamp) {
		lineage.Head = next // it was recorded while the request was under way
	}
	evidence := events.Evidence{Next: next, BodyHash: nextRow.bodyHash, Lineage: lineage}
	return evidence.Append(nil), nil
}

// prove returns a proof from the current row's state, once that is seen to lead to its root.
func (f *folder) prove(rows *rowReader, q *proof.Question, room int) (*proof.Proof, error) {
	row := rows.current()
	excerpt, err := rows.segment.excerpt(row, q, room)
	if err != nil {
		return nil, err
	}
	// No witness is kept, as one made from damaged members would be filed under a true group.
	page, err := tree.NewProver(1).Prove(excerpt, q, room)
	if errors.Is(err, tree.ErrTooLarge) {
		return nil, refuse(events.Invalid, "%v", err)
	}
	if err == nil {
		_, _, err = f.dictionary.Params.Check(row.root, q, page, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("%w at epoch %d: %w", errDamaged, row.Epoch, err)
	}
	return page, nil
}

// answerStart returns the earliest basis after which the folder has the change statement of
// every epoch up to a moment or, if that is zero, up to its newest.
func (f *folder) answerStart(until events.Moment) (answer []byte, err error) {
	lineage := f.lineage()
	var start, end uint64
	found := false
	for _, s := range f.list() {
		isTooLate := !until.IsZero() && until.Precedes(s.first.Epoch, s.first.Issued)
		if isTooLate || !lineage.Keeps(s.first.Stamp) || s.statedFrom == s.last.Epoch {
			continue
		}
		if !found || s.statedFrom > end {
			start = s.statedFrom
		}
		found = true
		end = max(end, s.last.Epoch)
	}
	switch {
	case !found && until.IsZero():
		return nil, refuse(events.Gone, "it holds no epoch with a change statement")
	case !found:
		return nil, f.explainAbsence(until, lineage)
	}
	err = f.withEpoch(events.AtEpoch(start), lineage, func(rows *rowReader) error {
		answer = rows.current().signedBasis(f.dictionary.Params)
		return nil
	})
	return answer, err
}
