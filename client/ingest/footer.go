package ingest

import (
	"fmt"
	"slices"
	"strings"
)

// maxFooterLines keeps a second table, or an endless stream of something else,
// from being skipped as a footer.
const maxFooterLines = 50

// shortestProse is the number of words that no key or value of a sparse row is taken to have.
const shortestProse = 8

// A heldLine is a line that is taken for a footer unless the table goes on.
type heldLine struct {
	line
	// skippable says that it may be left out as incomplete in that case.
	skippable bool
}

// A footer holds back the lines that may lie below the table, until what
// follows shows whether they do. It judges them against the first cells of the
// rows so far.
type footer struct {
	rows    int
	words   int  // the most in any first cell
	remarks bool // some first cell was written like a remark
	totals  bool // some first cell said "total"
	gaps    int  // how many rows came after a blank one
	last    []string
	// labelsTotals says that some row's label ended in "total", so that others may.
	labelsTotals bool
	columns      []columnSummary
	key          int // the index of the key's first column

	lines []heldLine // those taken for footer lines so far
	// heldRecord, unless nil, is a doubtful row that waits for the next line.
	heldRecord *record
	heldRow    entry
}

func (f *footer) learn(r *record) {
	first := r.cells[0]
	f.rows++
	f.last = r.cells
	if r.afterBlank {
		f.gaps++
	}
	f.words = max(f.words, countWords(first))
	f.remarks = f.remarks || isRemark(first)
	f.totals = f.totals || isTotal(first)
	f.labelsTotals = f.labelsTotals || endsInTotal(f.label(r))
	for i, cell := range r.cells {
		if i == len(f.columns) {
			f.columns = append(f.columns, columnSummary{})
		}
		column := &f.columns[i]
		column.hasGap = column.hasGap || isMissing(cell)
		if f.rows > maxSummedRows {
			column.amounts = 0
		} else if amount := parseAmount(cell); amount != 0 {
			column.sum += amount
			column.amounts++
		}
	}
}

// label returns the cell that would name a total: the key, or else the first cell.
func (f *footer) label(r *record) string {
	if f.key < len(r.cells) && (endsInTotal(r.cells[f.key]) || r.cells[0] == "") {
		return r.cells[f.key]
	}
	return r.cells[0]
}

// hasNewGap reports whether r has no value in a column where every row above has one.
func (f *footer) hasNewGap(r *record) bool {
	for i, column := range f.columns {
		if !column.hasGap && (i >= len(r.cells) || isMissing(r.cells[i])) {
			return true
		}
	}
	return false
}

// holdsSum reports whether some cell of r is the sum of the column above it.
func (f *footer) holdsSum(r *record) bool {
	for i, column := range f.columns[:min(len(f.columns), len(r.cells))] {
		if i != f.key && column.sumsTo(r.cells[i]) {
			return true
		}
	}
	return false
}

// setApart reports whether a blank row above r means something, as it does not
// in a double-spaced file.
func (f *footer) setApart(r *record) bool { return r.afterBlank && 2*f.gaps < f.rows }

// startsTable reports whether r is the header of a second table.
func (f *footer) startsTable(r *record) bool {
	if !f.setApart(r) && !r.afterHeading || r.used < 2 || slices.ContainsFunc(r.cells[:r.used], func(cell string) bool {
		return isData(cell) || isMissing(cell) || strings.HasPrefix(cell, "#")
	}) {
		return false
	}
	return commonNames(r.cells) > 1 || r.used >= len(f.last) && slices.ContainsFunc(f.last, isData)
}

// isBrokenRow reports whether a line that makes no row was plainly meant as one:
// it has a cell too many, or its cells have another separator.
func isBrokenRow(r *record, columns int, separator string) bool {
	count := func(s string) int { return strings.Count(r.line.text, s) }
	if r.used > columns {
		return count(separator) > count(separator+" ")
	}
	return len(r.cells) == 1 && columns > 1 && slices.ContainsFunc(separators, func(other string) bool {
		return count(other) == columns-1 && count(other+" ") == 0
	})
}

// describe gathers what classify needs to know of r. It is told whether r would be
// a good row of a table with that many columns.
func (f *footer) describe(r *record, columns int, separator string, makesRow bool) lineTraits {
	first := r.cells[0]
	label := f.label(r)
	// Under a row such as SUM, a row named TOTAL is nothing special.
	labelIsUsual := f.labelsTotals || f.totals && isTotal(label)
	newGap := f.hasNewGap(r)
	return lineTraits{
		endsInTotal:     endsInTotal(label) && !labelIsUsual,
		startsWithTotal: startsWithTotal(label) && !labelIsUsual,
		labelIsCode:     isTicker(label) || newGap && isData(label),
		labelWords:      countWords(label),
		newGap:          newGap,
		holdsSum:        (newGap || endsInTotal(label)) && f.holdsSum(r),
		strayProse:      first == "" && r.filled() == 1 && countWords(r.cells[r.used-1]) >= shortestProse,
		makesRow:        makesRow,
		columns:         columns,
		rowsAbove:       f.rows,
		usualWords:      f.words,
		underFooter:     len(f.lines) > 0,
		afterBlank:      r.afterBlank,
		setApart:        f.setApart(r),
		words:           countWords(first),
		oneCell:         r.used == 1,
		remark:          isRemark(first) && !f.remarks,
		total:           isTotal(first) && !f.totals,
		capitalised:     isCapitalised(first),
		drawn:           isRule(r.line.text) || makesRow && isRule(first),
		endMark:         isEndMark(r),
		badQuoting:      r.err != nil,
		// These two are costly, and matter only for a line that makes no row.
		brokenRow: !makesRow && isBrokenRow(r, columns, separator),
		holdsData: !makesRow && slices.ContainsFunc(r.cells, isData),
	}
}

// isEndMark reports whether r starts with END or EOF, or is a comment with no separator.
func isEndMark(r *record) bool {
	first := r.cells[0]
	comment := strings.HasPrefix(first, "#") && len(r.cells) == 1
	return comment || strings.EqualFold(first, "end") || strings.EqualFold(first, "eof")
}

func (f *footer) add(r *record, skippable bool) error {
	if len(f.lines) == maxFooterLines {
		return f.insideTable()
	}
	// Only the start of the line is ever shown.
	f.lines = append(f.lines, heldLine{line{number: r.line.number, text: fmt.Sprintf("%.100s", r.line.text)}, skippable})
	return nil
}

func (f *footer) hold(r record, row entry) {
	f.heldRecord = &r
	f.heldRow = row
}

func (f *footer) release() entry {
	f.learn(f.heldRecord)
	f.heldRecord = nil
	return f.heldRow
}

func (f *footer) insideTable() error {
	first := f.lines[max(slices.IndexFunc(f.lines, func(l heldLine) bool { return !l.skippable }), 0)].line
	return refuse(first.number, "leave out headings with ingest.Options.SkipIncomplete, or give the table's last line with ingest.Options.EndLine",
		"%s does not look like a row, yet the table goes on below it", quote(first.text))
}

// end settles what was held back, now that no row follows.
func (f *footer) end(o *Options) error {
	if f.heldRecord != nil {
		l := f.heldRecord.line
		return refuse(l.number, fmt.Sprintf("leave it out with ingest.Options.EndLine %d, or keep it with ingest.Options.EndLine %d", l.number-1, l.number),
			"%s could be a row or a footer", quote(l.text))
	}
	var lines []line
	for _, l := range f.lines {
		lines = append(lines, l.line)
	}
	noteSkipped(o, "footer", lines)
	return nil
}
