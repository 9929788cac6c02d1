package ingest

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// headerConfidence is how plainly a record is a header.
type headerConfidence int

const (
	noConfidence headerConfidence = iota
	overData                      // it has a name above a column of numbers or dates
	namesKey                      // it names the key's column
)

// maxPlainTitles bounds the lines of several cells, such as "Account,Main",
// that pass for titles. More of them are a table of their own.
const maxPlainTitles = 10

// findStart sets start, and refusal if the table's beginning is in doubt.
func (l *layout) findStart(o *Options) {
	switch {
	case o.StartLine > 0:
		if !o.NoHeader {
			l.confidence = l.confidenceAt(0, o)
		}
		l.refusal = l.records[0].err
		return
	case o.NoHeader:
		l.skipTitles(o)
	case !l.findEvidentHeader(o):
		l.skipTitles(o)
	}
	if l.start == len(l.records) {
		l.premature = true
		l.refusal = refuse(l.records[0].line.number, "if it starts here, say so with ingest.Options.StartLine",
			"found no table, only text such as %s", quote(l.records[0].line.text))
		return
	}
	if l.refusal = l.records[l.start].err; l.refusal == nil {
		l.refusal = l.checkLoneColumn(o)
		l.premature = l.refusal != nil && l.score == 0
	}
	if l.refusal == nil && !o.NoHeader {
		l.refusal = l.checkHeader(o)
	}
}

func holdsKey(r *record, o *Options) bool {
	if len(o.Key) == 0 {
		return slices.ContainsFunc(r.cells, isKeyName)
	}
	key := fold(o.Key[0])
	return slices.ContainsFunc(r.cells, func(cell string) bool { return fold(cell) == key })
}

// fits reports whether r could be a row under header h.
func fits(r, h *record) bool { return len(r.cells) >= h.used && r.used <= h.used }

func (l *layout) confidenceAt(i int, o *Options) headerConfidence {
	h := &l.records[i]
	if h.err != nil || l.dataCell(i) != "" {
		return noConfidence
	}
	if holdsKey(h, o) {
		return namesKey
	}
	// Two labelled lines, such as "Market:" and "Date:", are titles and no table.
	if h.used > 1 && i+1 < len(l.records) && fits(&l.records[i+1], h) && (!isRemark(h.cells[0]) || !isRemark(l.records[i+1].cells[0])) {
		for column, name := range h.cells[:h.used] {
			if name != "" && l.dataBelow(i, column) > 0 {
				return overData
			}
		}
	}
	return noConfidence
}

// dataBelow counts the numbers and dates in a column of the next few rows under
// record i. It returns 0 if the column also holds other text.
func (l *layout) dataBelow(i, column int) int {
	const rows = 20
	n := 0
	for _, r := range l.records[i+1 : min(i+1+rows, len(l.records))] {
		switch {
		case r.used < 2 || column >= r.used || isMissing(r.cells[column]):
		case isData(r.cells[column]):
			n++
		default:
			return 0
		}
	}
	return n
}

// dataCell returns a cell that shows record i to be data, if it has one. A run
// of years or dates above other things is a header all the same.
func (l *layout) dataCell(i int) string {
	isPeriod := func(cell string) bool { return yearPattern.MatchString(cell) || datePattern.MatchString(cell) }
	first := ""
	periods := 0
	for column, cell := range l.records[i].cells {
		if !isData(cell) {
			continue
		}
		if column == 0 || !isPeriod(cell) || i+1 == len(l.records) {
			return cell
		}
		if below := l.records[i+1].cells; column >= len(below) || isPeriod(below[column]) {
			return cell
		}
		periods++
		if first == "" {
			first = cell
		}
	}
	if periods > 1 {
		return ""
	}
	return first
}

// findEvidentHeader looks for a header that has only titles above it.
func (l *layout) findEvidentHeader(o *Options) bool {
	const deepest = 64
	for i := range min(len(l.records), deepest) {
		e := l.confidenceAt(i, o)
		if e > l.confidence && l.titlesAbove(i, e) {
			l.start = i
			l.confidence = e
		}
		// Whatever follows, a line that names the key is not a title.
		if e == namesKey {
			break
		}
	}
	return l.confidence > noConfidence
}

func (l *layout) titlesAbove(i int, e headerConfidence) bool {
	h := &l.records[i]
	plain := 0
	for _, r := range l.records[:i] {
		switch {
		case isRemark(r.cells[0]) || strings.HasPrefix(r.cells[0], "#") && len(r.cells) < len(h.cells):
		case r.used == 1 && (h.used > 1 || h.afterBlank):
		case r.used < h.used || e == namesKey && r.filled() < h.filled():
			plain++
		default:
			return false
		}
	}
	// A row with a cell too many must not turn the rows above it into titles.
	return plain == 0 || plain <= maxPlainTitles && i+1 < len(l.records) && fits(&l.records[i+1], h)
}

// skipTitles passes the lines that are plainly titles, for a table with no evident
// header to mark its start.
func (l *layout) skipTitles(o *Options) {
	for l.start < len(l.records) {
		r := &l.records[l.start]
		if !isTitle(r, firstWideRecord(l.records[l.start+1:]), l.separator, o.NoHeader) {
			return
		}
		l.start++
	}
}

// firstWideRecord returns the first record that has several cells and is no remark, or nil.
func firstWideRecord(records []record) *record {
	for i := range records {
		if r := &records[i]; r.used > 1 && !isRemark(r.cells[0]) {
			return r
		}
	}
	return nil
}

// isTitle reports whether r is a title. The record wide is the next below it that
// could belong to a table of several columns, and is nil if there is none.
func isTitle(r, wide *record, separator string, noHeader bool) bool {
	first := r.cells[0]
	oneCell := r.used == 1
	severalWords := countWords(first) > 1
	narrower := wide != nil && len(r.cells) < len(wide.cells)

	if noHeader {
		// A first row can be sparse, and its key can look like anything.
		comment := oneCell && strings.HasPrefix(first, "# ")
		return comment || narrower && (isRemark(first) || oneCell && severalWords)
	}
	if isRemark(first) {
		// "Market:,XTST" is a title, but "Name:,Price:" is a header.
		lastIsLabel := strings.HasSuffix(r.cells[r.used-1], ":")
		labelledValue := strings.Contains(first, ":") && !lastIsLabel
		return narrower || oneCell || labelledValue
	}
	switch {
	case !oneCell || wide == nil:
		return false
	case wide.afterBlank:
		return true
	case !narrower:
		return true // A spreadsheet has padded the title to the table's width.
	default:
		// "Full name" above "Smith, John" is the header of one column.
		proseBelow := strings.Contains(wide.line.text, separator+" ")
		return severalWords && !proseBelow
	}
}

// checkLoneColumn keeps prose, and tables with an unknown separator, from
// passing for a table of one column.
func (l *layout) checkLoneColumn(o *Options) error {
	r := &l.records[l.start]
	first := r.cells[0]
	switch {
	case len(r.cells) > 1 || l.confidence == namesKey:
		return nil
	case o.NoHeader && (countWords(first) == 1 && !strings.ContainsFunc(first, unicode.IsControl) || len(o.Key) > 0):
		return nil
	case !o.NoHeader && (isPlainWord(first) || isData(first)):
		return nil
	case o.Separator != "" && l.score == 0 && !strings.ContainsAny(r.line.text, ",;\t|"):
		return nil
	default:
		return refuse(r.line.number, "name it with ingest.Options.Separator, or give the table's first line with ingest.Options.StartLine",
			"found no separator in %s", quote(r.line.text))
	}
}

func (l *layout) checkHeader(o *Options) error {
	h := &l.records[l.start]
	below := l.records[l.start+1:]
	number := h.line.number
	hint := fmt.Sprintf("read it as a row with ingest.Options.NoHeader, or as the header with ingest.Options.StartLine %d", number)
	if cell := l.dataCell(l.start); cell != "" {
		return refuse(number, hint, "the first row looks like data, not a header: it holds %s", quote(cell))
	}
	if l.confidence != namesKey && commonNames(h.cells) == 0 && resemblesRows(h, below) {
		return refuse(number, hint, "the first row looks like data, not a header: %s is like the rows below it", quote(h.line.text))
	}
	for _, r := range below {
		if l.confidence != noConfidence || len(r.cells) != len(h.cells) || slices.Equal(r.cells, h.cells) {
			continue
		}
		for column, name := range h.cells {
			if name != "" && name == r.cells[column] {
				return refuse(number, hint, "the first row looks like data, not a header: %s recurs on line %d", quote(name), r.line.number)
			}
		}
	}
	if len(below) > 0 && l.secondHeader(o) {
		second := below[0].line.number
		return refuse(second, fmt.Sprintf("choose the header with ingest.Options.StartLine %d or ingest.Options.StartLine %d", number, second),
			"the line looks like a second header, or a row of units")
	}
	return nil
}

// resemblesRows finds a missing header where no number gives it away: a list of
// tickers, or a first row that has only NA or TRUE beside its key.
func resemblesRows(h *record, below []record) bool {
	if h.used > 1 && !slices.ContainsFunc(h.cells[1:h.used], func(cell string) bool { return !isMissing(cell) && !isTruthValue(cell) }) {
		return true
	}
	if !isTicker(h.cells[0]) {
		return false
	}
	alike := 0
	for _, r := range below {
		if isTicker(r.cells[0]) && slices.EqualFunc(h.cells, r.cells, func(a, b string) bool {
			return hasLower(a) == hasLower(b) && !isData(b)
		}) {
			alike++
		}
	}
	return 2*alike > len(below)
}

// secondHeader reports whether the first row has names where the others have
// numbers, or better names than the header has.
func (l *layout) secondHeader(o *Options) bool {
	i := l.start + 1
	r := &l.records[i]
	if slices.ContainsFunc(r.cells, isData) || slices.Equal(r.cells, l.records[l.start].cells) || isRule(r.line.text) {
		return false
	}
	named := 0
	numeric := 0
	for column, cell := range r.cells {
		if !isMissing(cell) {
			n := l.dataBelow(i, column)
			numeric += min(n, 1)
			named += min(n/2, 1)
		}
	}
	if named > 1 || l.confidence == namesKey {
		return named > 1
	}
	common := commonNames(r.cells)
	return numeric > 0 && holdsKey(r, o) || common+min(numeric, 1) > 1 && common > commonNames(l.records[l.start].cells)
}
