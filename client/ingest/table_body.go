package ingest

import (
	"fmt"
	"slices"
	"strings"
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
	held := t.footer.heldRecord
	if held == nil {
		return nil
	}
	if held.used == 1 || endsInTotal(t.footer.label(held)) {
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

// repeatsHeader finds the seams of files that were joined end to end.
func (t *table) repeatsHeader(r *record) bool {
	// Under a lone name, the same word in other letters may well be a key.
	if !slices.EqualFunc(r.cells[:r.used], t.header, strings.EqualFold) || r.used == 1 && r.cells[0] != t.header[0] {
		return false
	}
	if !t.headerRecurs {
		t.headerRecurs = true
		t.o.note("skipped line %d, and any others that repeat the header", r.line.number)
	}
	return true
}

// shufflesHeader finds a seam below which every cell would get the wrong name.
func (t *table) shufflesHeader(r *record) bool {
	if r.used < 2 || r.used != len(t.header) ||
		!slices.ContainsFunc(t.header, func(name string) bool { return strings.EqualFold(name, r.cells[0]) }) {
		return false
	}
	sorted := func(cells []string) []string {
		folded := make([]string, len(cells))
		for i, cell := range cells {
			folded[i] = fold(cell)
		}
		slices.Sort(folded)
		return folded
	}
	return slices.Equal(sorted(r.cells[:r.used]), sorted(t.header))
}

// isOtherHeader finds a section with columns of its own. Like the header, it names
// the key's column and some other, and it has no number or date.
func (t *table) isOtherHeader(r *record) bool {
	if t.header == nil || !slices.Contains(r.cells, t.keyNames[0]) || slices.ContainsFunc(r.cells, isData) {
		return false
	}
	// Under names alone, such a row may just as well describe the columns.
	if !slices.ContainsFunc(t.footer.last, isData) {
		return false
	}
	return slices.ContainsFunc(r.cells, func(cell string) bool {
		return cell != t.keyNames[0] && cell != "" && slices.Contains(t.header, cell)
	})
}
