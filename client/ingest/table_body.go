package ingest

import (
	"fmt"
	"slices"
)

// each goes through the records under the header, and emits those that are rows.
func (t *table) each(emit func(entry) error) error {
	for {
		r, err := t.records.next()
		if isEnd(err) {
			if err := t.footer.end(t.o); err != nil {
				return err
			}
		}
		if err != nil {
			return err
		}
		r.afterHeading = t.afterHeading
		t.afterHeading = false
		if err := t.handle(&r, emit); err != nil {
			return err
		}
	}
}

// handle emits, holds back, skips or refuses one record.
func (t *table) handle(r *record, emit func(entry) error) error {
	number := r.line.number
	switch {
	case r.unended && t.wholeLines:
		return t.tally.skip(unendedLine, number, r.line.text)
	case t.repeatsHeader(r):
		return nil
	case t.shufflesHeader(r):
		return refuse(number, partsHint(number), "the header comes again, with its columns in another order")
	case t.isOtherHeader(r):
		return refuse(number, partsHint(number), "%s looks like the header of a second table", quote(r.line.text))
	}

	row, rowErr := t.row(r)
	traits := t.footer.describe(r, len(t.names), t.records.separator, rowErr == nil)
	kind := classify(traits)
	skippable := t.o.SkipIncomplete && (kind == totalRow || t.isIncomplete(r, traits))
	if t.o.EndLine > 0 {
		if kind == totalRow && !skippable {
			t.noteDoubt(r)
		}
		kind = plainRow
	}
	switch {
	case kind == footerLine:
		t.afterHeading = skippable
		return t.footer.add(r, skippable)
	case kind == plainRow && t.o.EndLine == 0 && t.footer.startsTable(r):
		return refuse(number, fmt.Sprintf("give the last line to read with ingest.Options.EndLine, such as ingest.Options.EndLine %d", number-1),
			"%s looks like the header of a second table", quote(r.line.text))
	case skippable && kind == totalRow:
		// What a total adds up is part of the table.
		if err := t.releaseHeldRow(emit); err != nil {
			return err
		}
		return t.skipIncomplete(r)
	case skippable:
		t.afterHeading = traits.oneCell
		return t.skipIncomplete(r)
	}

	if err := t.goOn(emit); err != nil {
		return err
	}
	switch {
	case rowErr != nil:
		return rowErr
	case kind == totalRow:
		return refuse(number, fmt.Sprintf("leave it out with ingest.Options.EndLine %d or ingest.Options.SkipIncomplete, or keep it with ingest.Options.EndLine %d", number-1, number),
			"%s looks like a total, not a row", quote(r.line.text))
	case kind == doubtfulRow && !r.line.alone:
		t.footer.hold(*r, row)
		return nil
	case kind == doubtfulRow:
		t.noteDoubt(r)
	}
	if r.unended {
		t.o.note("line %d has no line end, and is read as a whole row; if it may be cut short, ingest.Options.WholeLines holds it back", number)
	}
	t.footer.learn(r)
	return emit(row)
}

func partsHint(line int) string {
	return fmt.Sprintf("read the parts one by one, with ingest.Options.EndLine %d and ingest.Options.StartLine %d", line-1, line)
}

// goOn settles what was held back, now that the table is known to go on.
func (t *table) goOn(emit func(entry) error) error {
	if slices.ContainsFunc(t.footer.lines, func(l heldLine) bool { return !l.skippable }) {
		return t.footer.insideTable()
	}
	if err := t.skipHeldLines(); err != nil {
		return err
	}
	return t.releaseHeldRow(emit)
}

func (t *table) releaseHeldRow(emit func(entry) error) error {
	held := t.footer.heldRecord
	if held == nil {
		return nil
	}
	if held.used == 1 || endsInTotal(t.footer.label(held)) || t.footer.hasNewGap(held) {
		t.noteDoubt(held)
	}
	return emit(t.footer.release())
}

// skipIncomplete skips r, and before it the held lines that have proved to be headings.
func (t *table) skipIncomplete(r *record) error {
	if r.used > 1 && !slices.ContainsFunc(t.footer.lines, func(l heldLine) bool { return !l.skippable }) {
		if err := t.skipHeldLines(); err != nil {
			return err
		}
	}
	return t.tally.skip(incompleteRow, r.line.number, r.line.text)
}

func (t *table) skipHeldLines() error {
	for _, l := range t.footer.lines {
		if err := t.tally.skip(incompleteRow, l.number, l.text); err != nil {
			return err
		}
	}
	t.footer.lines = nil
	return nil
}

// noteDoubt reports the first few rows that might have been something else.
func (t *table) noteDoubt(r *record) {
	const most = 5
	t.doubts++
	if t.doubts <= most {
		t.o.note("line %d is taken for a row, though it could be a footer or a heading: %s", r.line.number, quote(r.line.text))
	}
}

// isIncomplete reports whether r is a heading, or lacks the key, value or time. A row
// with broken quotes or a cell too many is damaged, and is never passed over.
func (t *table) isIncomplete(r *record, traits lineTraits) bool {
	if r.err != nil || traits.brokenRow || r.used > len(t.names) {
		return false
	}
	isHeading := r.used == 1 && len(t.names) > 1 && t.value != 0
	lacks := func(column int) bool { return column >= 0 && isPlaceholder(r.cell(column)) }
	return isHeading || slices.ContainsFunc(t.key, func(column int) bool { return isEmptyKey(r.cell(column)) }) || lacks(t.value) || lacks(t.time)
}
