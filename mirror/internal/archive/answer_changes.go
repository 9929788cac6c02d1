package archive

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/past"
)

// changesTurn is how long one request for changes may take from others, beyond one span.
const changesTurn = 200 * time.Millisecond

// A changesAnswer gathers the proofs for one request, from one segment.
type changesAnswer struct {
	*past.Request
	segment *segmentReader
	lineage *events.Lineage
	room    int
	proofs  []byte
}

// errFull says that the answer has no room for more.
var errFull = errors.New("the reply is full")

func (f *folder) answerChanges(request *past.Request, room int) (answer []byte, err error) {
	lineage := f.lineage()
	err = f.withEpoch(events.AtEpoch(request.Proven.Epoch), lineage, func(rows *rowReader) error {
		if rows.current().Stamp != request.Proven {
			return refuse(events.Gone, "a takeover has abandoned epoch %d of term %d", request.Proven.Epoch, request.Proven.Term)
		}
		a := changesAnswer{Request: request, segment: rows.segment, lineage: lineage, room: room}
		err := a.addSpans(rows)
		answer = a.proofs
		switch {
		case len(answer) > 0:
			return nil // whatever stopped it will meet the next request
		case errors.Is(err, errFull):
			return refuse(events.Invalid, "%v; raise the broker's max_payload", changes.ErrTooLarge)
		case err == nil:
			return f.explainUnstated(rows.segment, request.Proven.Epoch)
		}
		return err
	})
	return answer, err
}

// explainUnstated is for an epoch whose next has no change statement.
func (f *folder) explainUnstated(segment *segmentReader, epoch uint64) error {
	refused := refuse(events.Gone, "the log had no change statements after epoch %d, as with the first release's publisher", epoch)
	if segment.statedFrom < segment.last.Epoch {
		if rows, err := segment.seek(events.AtEpoch(segment.statedFrom)); err == nil {
			refused.offer = rows.current().signedBasis(f.dictionary.Params)
		}
	}
	return refused
}

// addSpans goes on from the reader's current row, which is the proven one.
func (a *changesAnswer) addSpans(rows *rowReader) error {
	for began := time.Now(); ; {
		run, err := a.nextRun(rows)
		if err != nil || len(run) < 2 {
			return err
		}
		if err := a.addRun(run); err != nil {
			return err
		}
		last := &run[len(run)-1]
		if !last.endsSpan || past.Reaches(a.Moment, last.Epoch, last.issuedTime()) || time.Since(began) > changesTurn {
			return nil
		}
	}
}

// nextRun returns the current row, and those after it up to the end of its span, or for as
// far as they have statements that count.
func (a *changesAnswer) nextRun(rows *rowReader) ([]epochRow, error) {
	run := []epochRow{*rows.current()}
	for len(run) <= changes.MaxSpanEpochs {
		row, err := rows.next()
		if err != nil {
			return nil, err
		}
		if row == nil || row.statement == nil || !a.lineage.Keeps(row.Stamp) {
			break
		}
		run = append(run, *row)
		if row.endsSpan {
			break
		}
	}
	return run, nil
}

// addRun adds the proofs that lead from the first of some rows to the last. With the span's
// statement, those are of the epochs that touch the question. Without it, they are of all.
func (a *changesAnswer) addRun(run []epochRow) error {
	last := &run[len(run)-1]
	if last.span == nil {
		for i := 1; i < len(run); i++ {
			if err := a.addEpoch(run[i-1].Stamp, &run[i]); err != nil {
				return err
			}
			if past.Reaches(a.Moment, run[i].Epoch, run[i].issuedTime()) && !run[i].Before(a.Last) {
				break
			}
		}
		return nil
	}

	run, err := a.wholeSpan(run)
	if err != nil {
		return err
	}
	span, touched, err := a.spanTree(run)
	if err != nil {
		return err
	}
	for _, i := range touched {
		if !a.Last.Before(run[i].Stamp) {
			continue
		}
		if err := a.addEpoch(run[i-1].Stamp, &run[i]); err != nil {
			return err
		}
	}
	return a.add(*last.span, last, span)
}

// wholeSpan returns a run that starts where the span does with which the given one ends.
func (a *changesAnswer) wholeSpan(run []epochRow) ([]epochRow, error) {
	last := run[len(run)-1]
	if run[0].Stamp == last.span.From {
		return run, nil
	}
	rows, err := a.segment.seek(events.AtEpoch(last.span.From.Epoch))
	if err != nil {
		return nil, err
	}
	run, err = a.nextRun(rows)
	if err == nil && run[len(run)-1].Stamp != last.Stamp {
		err = errDamaged
	}
	return run, err
}

// spanTree returns enough of a span's tree for the question, and which rows touch that.
func (a *changesAnswer) spanTree(run []epochRow) (span *changes.Tree, touched []int, err error) {
	in := a.segment.pages.at(run[len(run)-1].outline)
	outline := in.outline()
	if in.err != nil {
		return nil, nil, in.err
	}
	isNeeded := outline.Needs(&a.Question)
	var lists [][]changes.Change
	for i := 1; i < len(run); i++ {
		list, err := a.segment.changes(&run[i], isNeeded)
		if err != nil {
			return nil, nil, err
		}
		if slices.ContainsFunc(list, a.isAsked) {
			touched = append(touched, i)
		}
		lists = append(lists, list)
	}
	span, err = outline.Tree(a.segment.dictionary.Params, &a.Question, lists)
	return span, touched, err
}

func (a *changesAnswer) isAsked(c changes.Change) bool {
	if len(a.Keys) == 0 {
		return a.InRange(c.Position)
	}
	_, found := slices.BinarySearch(a.Keys, c.Position)
	return found
}

func (a *changesAnswer) addEpoch(from events.Stamp, row *epochRow) error {
	list, err := a.segment.changes(row, anyKey)
	if err != nil {
		return err
	}
	t := changes.NewEpochTree(a.segment.dictionary.Params, row.Epoch, list)
	return a.add(changes.Signature{From: from, Bytes: row.statement}, row, t)
}

// add adds as much as fits of the proof from one statement, once its signature is seen to hold.
func (a *changesAnswer) add(signature changes.Signature, row *epochRow, t *changes.Tree) error {
	d := a.segment.dictionary
	basis, err := row.openBasis(d)
	if err != nil {
		return err
	}
	statement := changes.Statement{From: signature.From, Basis: &basis, Root: t.Root()}
	signed, err := statement.Join(d, signature.Bytes)
	if err != nil {
		return fmt.Errorf("%w at epoch %d: %w", errDamaged, row.Epoch, err)
	}
	start := ""
	if a.Resume.From == signature.From && a.Resume.To == row.Stamp {
		start = a.Resume.Position
	}
	const rootNode = 1 + 32 // all that a proof holds if the question is about no key
	room := min(a.room-len(a.proofs)-past.ProofOverhead, changes.MaxProofSize) - len(signed)
	page, rest, err := t.Prove(signed, &a.Question, start, room)
	if err != nil || room < rootNode {
		return errFull
	}
	a.proofs = past.AppendProof(a.proofs, page)
	if rest != "" {
		return errFull
	}
	return nil
}

// changes returns those of an epoch's changes whose positions are wanted.
func (r *segmentReader) changes(row *epochRow, isWanted func(position string) bool) ([]changes.Change, error) {
	if row.changes == 0 {
		return nil, nil
	}
	var differences []tree.Difference
	in := r.pages.at(row.firstChange)
	for range row.changes {
		after := in.entry(r.began(), isWanted)
		if in.err != nil {
			return nil, in.err
		}
		if !isWanted(after.key) {
			continue
		}
		difference := tree.Difference{Key: after.key, After: after.Entry}
		if after.previous != 0 {
			earlier := r.pages.at(after.previous)
			difference.Before = earlier.entry(r.began(), anyKey).Entry
			if earlier.err != nil {
				return nil, earlier.err
			}
		}
		differences = append(differences, difference)
	}
	list := changes.FromDifferences(r.dictionary.Params, differences)
	epochs := []uint64{row.Epoch}
	for i := range list {
		list[i].Epochs = epochs
	}
	return list, nil
}
