package ingest

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// evidence is how plainly a record is a header.
type evidence int

const (
	noEvidence evidence = iota
	overData            // it has a name above a column of numbers or dates
	namesKey            // it names the key's column
)

// maxPlainTitles bounds the lines of several cells, such as "Account,Main",
// that pass for titles. More of them are a table of their own.
const maxPlainTitles = 10

// findStart sets start, and refusal if the table's beginning is in doubt.
func (l *layout) findStart(o *Options) {
	switch {
	case o.StartLine > 0:
		if !o.NoHeader {
			l.evidence = l.evidenceAt(0, o)
		}
		l.refusal = l.records[0].fault
		return
	case o.NoHeader:
		l.skipTitles(o)
	case !l.findEvidentHeader(o):
		l.skipTitles(o)
	}
	if l.start == len(l.records) {
		l.premature = true
		l.refusal = refuse(l.records[0].line.number, "if it starts here, say so with --start-line",
			"found no table, only text such as %s", quote(l.records[0].line.text))
		return
	}
	if l.refusal = l.records[l.start].fault; l.refusal == nil {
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

func (l *layout) evidenceAt(i int, o *Options) evidence {
	h := &l.records[i]
	if h.fault != nil || l.dataCell(i) != "" {
		return noEvidence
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
	return noEvidence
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
	first, periods := "", 0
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
		if periods++; first == "" {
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
		e := l.evidenceAt(i, o)
		if e > l.evidence && l.titlesAbove(i, e) {
			l.start, l.evidence = i, e
		}
		// Whatever follows, a line that names the key is not a title.
		if e == namesKey {
			break
		}
	}
	return l.evidence > noEvidence
}

func (l *layout) titlesAbove(i int, e evidence) bool {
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

// skipTitles passes the lines that are titles on their own showing, for a table
// with no evident header to mark its start.
func (l *layout) skipTitles(o *Options) {
	for ; l.start < len(l.records); l.start++ {
		r, below := &l.records[l.start], l.records[l.start+1:]
		first := r.cells[0]
		next := slices.IndexFunc(below, func(b record) bool { return b.used > 1 && !isRemark(b.cells[0]) })
		narrower := next >= 0 && len(r.cells) < len(below[next].cells)
		var title bool
		switch {
		case o.NoHeader:
			// A first row can be sparse, and its key can look like anything.
			title = narrower && (isRemark(first) || r.used == 1 && countWords(first) > 1) ||
				r.used == 1 && strings.HasPrefix(first, "# ")
		case isRemark(first):
			labelsAll := r.used > 1 && strings.HasSuffix(r.cells[r.used-1], ":")
			title = narrower || r.used == 1 || strings.Contains(first, ":") && !labelsAll
		case r.used == 1 && next >= 0:
			// "Full name" above "Smith, John" is the header of one column.
			prose := narrower && strings.Contains(below[next].line.text, l.separator+" ")
			title = below[next].afterBlank || !prose && (!narrower || countWords(first) > 1)
		}
		if !title {
			return
		}
	}
}

// checkLoneColumn keeps prose, and tables with an unknown separator, from
// passing for a table of one column.
func (l *layout) checkLoneColumn(o *Options) error {
	r := &l.records[l.start]
	first := r.cells[0]
	switch {
	case len(r.cells) > 1 || l.evidence == namesKey:
	case o.NoHeader && (countWords(first) == 1 && !strings.ContainsFunc(first, unicode.IsControl) || len(o.Key) > 0):
	case !o.NoHeader && (isPlainWord(first) || isData(first)):
	case o.Separator != "" && l.score == 0 && !strings.ContainsAny(r.line.text, ",;\t|"):
	default:
		return refuse(r.line.number, "name it with --separator, or give the table's first line with --start-line",
			"found no separator in %s", quote(r.line.text))
	}
	return nil
}

func (l *layout) checkHeader(o *Options) error {
	h := &l.records[l.start]
	below := l.records[l.start+1:]
	number := h.line.number
	hint := fmt.Sprintf("read it as a row with --no-header, or as the header with --start-line %d", number)
	if cell := l.dataCell(l.start); cell != "" {
		return refuse(number, hint, "the first row looks like data, not a header: it holds %s", quote(cell))
	}
	if l.evidence != namesKey && commonNames(h.cells) == 0 && resemblesRows(h, below) {
		return refuse(number, hint, "the first row looks like data, not a header: %s is like the rows below it", quote(h.line.text))
	}
	for _, r := range below {
		if l.evidence != noEvidence || len(r.cells) != len(h.cells) || slices.Equal(r.cells, h.cells) {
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
		return refuse(second, fmt.Sprintf("choose the header with --start-line %d or --start-line %d", number, second),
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
	named, numeric := 0, 0
	for column, cell := range r.cells {
		if !isMissing(cell) {
			n := l.dataBelow(i, column)
			numeric += min(n, 1)
			named += min(n/2, 1)
		}
	}
	if named > 1 || l.evidence == namesKey {
		return named > 1
	}
	common := commonNames(r.cells)
	return numeric > 0 && holdsKey(r, o) || common+min(numeric, 1) > 1 && common > commonNames(l.records[l.start].cells)
}
