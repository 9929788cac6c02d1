package ingest

import (
	"fmt"
	"slices"
	"strings"
)

// maxFooterLines keeps a second table, or an endless stream of something else,
// from being skipped as a footer.
const maxFooterLines = 50

type rowKind int

const (
	plainRow    rowKind = iota // a row, good or bad
	doubtfulRow                // a good row if the table goes on, and ambiguous if not
	footerLine                 // skipped if the table has ended, and refused if not
)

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

	lines   []record
	doubt   *record
	doubted Row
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
}

// setApart reports whether a blank row above r means something, as it does not
// in a double-spaced file.
func (f *footer) setApart(r *record) bool { return r.afterBlank && 2*f.gaps < f.rows }

// startsTable reports whether r is the header of a second table that happens to
// be as wide as the first.
func (f *footer) startsTable(r *record) bool {
	if !f.setApart(r) || r.used < 2 || slices.ContainsFunc(r.cells[:r.used], func(cell string) bool {
		return isData(cell) || isMissing(cell) || strings.HasPrefix(cell, "#")
	}) {
		return false
	}
	return commonNames(r.cells) > 1 || r.used == len(f.last) && slices.ContainsFunc(f.last, isData)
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

// classify is told whether r would be a good row of a table with that many
// columns.
func (f *footer) classify(r *record, columns int, separator string, good bool) rowKind {
	first := r.cells[0]
	words := countWords(first)
	remark := isRemark(first) && !f.remarks
	total := isTotal(first) && !f.totals
	lone := r.used == 1
	// Sentences stand out only under a column of shorter things.
	sentence := f.rows > 0 && words >= f.words+2

	if good {
		switch {
		case f.rows == 0:
			return plainRow
		case lone && sentence && columns == 2 && !remark && !r.afterBlank && len(f.lines) == 0 && isCapitalised(first):
			return doubtfulRow // a long name whose one value is empty
		case lone && (remark || isRule(first) || sentence && (f.words == 1 && columns > 1 || r.afterBlank)):
			return footerLine
		case lone && words > 1 && len(f.lines) > 0:
			return footerLine
		case remark || total || sentence && f.words == 1 || lone && columns > 1 && (words > f.words || words > 1 && f.setApart(r)):
			return doubtfulRow
		}
		return plainRow
	}

	// A row that was cut short, or has lost its key, must not pass for a footer.
	switch {
	case isRule(r.line.text):
	case isBrokenRow(r, columns, separator):
		return plainRow
	case remark || total:
	case lone && (strings.HasPrefix(first, "#") && len(r.cells) == 1 || strings.EqualFold(first, "end") || strings.EqualFold(first, "eof")):
	case lone && words > 1 && (words > f.words || r.afterBlank) && r.fault == nil:
	case (sentence && f.words == 1 || len(f.lines) > 0) && !slices.ContainsFunc(r.cells, isData):
	default:
		return plainRow
	}
	return footerLine
}

func (f *footer) add(r record) error {
	if len(f.lines) == maxFooterLines {
		return f.insideTable()
	}
	// Only the start of the line is ever shown.
	f.lines = append(f.lines, record{line: line{number: r.line.number, text: fmt.Sprintf("%.100s", r.line.text)}})
	return nil
}

func (f *footer) hold(r record, row Row) { f.doubt, f.doubted = &r, row }

func (f *footer) release() Row {
	f.learn(f.doubt)
	f.doubt = nil
	return f.doubted
}

func (f *footer) insideTable() error {
	first := f.lines[0].line
	return refuse(first.number, "remove it, or give the table's last line with --end-line",
		"%s does not look like a row, yet the table goes on below it", quote(first.text))
}

// end settles what was held back, now that no row follows.
func (f *footer) end(o *Options) error {
	if f.doubt != nil {
		l := f.doubt.line
		return refuse(l.number, fmt.Sprintf("leave it out with --end-line %d, or keep it with --end-line %d", l.number-1, l.number),
			"%s could be a row or a footer", quote(l.text))
	}
	noteSkipped(o, "footer", f.lines)
	return nil
}
