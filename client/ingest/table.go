package ingest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A table reads the rows under a header.
type table struct {
	o       *Options
	tally   *tally
	records splitter
	footer  footer

	header   []string // as written, or nil without one
	names    []string
	labels   [][]byte // each name as it starts a JSON member
	optional []bool   // the column has no name, and is left out where it is empty
	width    int      // of the header, empty cells at its end included
	rowWidth int      // of the first row, or 0 before it
	keyNames []string
	key      []int
	value    int // or -1 for the whole row
	time     int // or -1 for none

	headerNames map[string]bool // the cells of the header, but for empty ones

	wholeLines   bool
	afterHeading bool // the last record was a heading, and was skipped
	headerRecurs bool
	doubts       int // how many rows might have been something else
	scratch      []byte
}

func openTable(in *text, o *Options, tally *tally) (*table, error) {
	l, lines, err := findLayout(in, o)
	if err != nil {
		return nil, l.suggestHeader(err, o)
	}
	if o.Rows != "" {
		return nil, refuse(0, "leave out ingest.Options.Rows", "the input is a table, and only JSON has paths")
	}
	t := &table{o: o, tally: tally, value: -1, time: -1, records: splitter{separator: l.separator, ahead: lines, readLine: in.readLine}}
	t.wholeLines = o.holdsBackUnended(in.dec.live)
	if err := t.nameColumns(l); err != nil {
		return nil, err
	}
	if err := t.findColumns(l.startLine()); err != nil {
		return nil, l.suggestHeader(err, o)
	}
	t.footer.key = t.key[0]

	skip := l.start
	if !o.NoHeader {
		skip++
		if skip < len(l.records) && isRule(l.records[skip].line.text) {
			skip++
		}
	}
	for range skip {
		if _, err := t.records.next(); err != nil {
			return nil, err
		}
	}
	var titles []line
	for _, r := range l.records[:l.start] {
		titles = append(titles, r.line)
	}
	noteSkipped(o, "title", titles)
	noteKey(t.keyNames, o)
	return t, nil
}

// findColumns finds the key, the value and the time in the header, which is on the given line.
func (t *table) findColumns(line int) (err error) {
	for _, name := range keyNames(t.nonOptional(), t.o) {
		i, err := findColumn(t.names, name, "ingest.Options.Key", line)
		if err != nil {
			return err
		}
		t.key = append(t.key, i)
		t.keyNames = append(t.keyNames, t.names[i])
	}
	if t.o.Value != "" {
		if t.value, err = findColumn(t.names, t.o.Value, "ingest.Options.Value", line); err != nil {
			return err
		}
	}
	if t.o.Time != "" {
		t.time, err = findColumn(t.names, t.o.Time, "ingest.Options.Time", line)
	}
	return err
}

func (t *table) nameColumns(l *layout) error {
	h := &l.records[l.start]
	t.width = len(h.cells)
	t.names = make([]string, t.width)
	if !t.o.NoHeader {
		t.header = h.cells[:h.used]
		t.names = slices.Clone(t.header)
	}
	t.headerNames = map[string]bool{}
	for _, name := range t.header {
		t.headerNames[name] = name != ""
	}
	seen := map[string]bool{}
	for i, name := range t.names {
		name = strings.TrimSpace(name)
		// With no header, only the last column can be a mere trailing separator.
		spare := name == "" && (!t.o.NoHeader || i == t.width-1)
		t.optional = append(t.optional, spare && !slices.ContainsFunc(l.records[l.start:], func(r record) bool {
			return i < r.used && r.cells[i] != "" && !isRule(r.line.text)
		}))
		if name == "" {
			name = strconv.Itoa(i + 1)
		}
		if strings.ContainsFunc(name, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
			return refuse(h.line.number, "if this is text, check ingest.Options.Encoding and ingest.Options.Separator", "the header holds control characters: %s", quote(name))
		}
		// A whole row needs every name. Otherwise findColumn refuses the ones in use.
		if seen[fold(name)] && t.o.Value == "" {
			return repeatedName(name, h.line.number)
		}
		seen[fold(name)] = true
		t.names[i] = name
		t.labels = append(t.labels, append(appendString(nil, name), ':'))
	}
	return nil
}

// nonOptional gives the columns from which the default key is chosen.
func (t *table) nonOptional() []string {
	return t.names[max(slices.Index(t.optional, false), 0):]
}

// checkWidth allows empty cells past the last column only if every row has
// them. In one row, they mean that a separator in a cell has pushed the
// other cells along.
func (t *table) checkWidth(r *record) error {
	n := len(r.cells)
	want := len(t.names)
	if t.optional[want-1] && r.used < want {
		want--
	}
	usualWidth := t.rowWidth
	if usualWidth == 0 {
		usualWidth = n
	}
	model := "the header"
	if t.o.NoHeader {
		model = "the first row"
	}
	switch {
	case r.used > want || n > t.width && n != usualWidth:
		hint := fmt.Sprintf("quote any cell that holds %q, or check ingest.Options.Separator, ingest.Options.StartLine and ingest.Options.EndLine", t.records.separator)
		return refuse(r.line.number, hint, "the row has %d cells, but %s has %d", n, model, want)
	case n < want && !t.o.ShortRows:
		return refuse(r.line.number, "if the last cells are the missing ones, use ingest.Options.ShortRows; if it is a heading, ingest.Options.SkipIncomplete; if the table has ended, ingest.Options.EndLine",
			"the row has %d of the %d cells that %s has", n, want, model)
	case usualWidth > t.width && n != usualWidth && !t.o.ShortRows:
		return refuse(r.line.number, "if the first row only has a spare separator, use ingest.Options.ShortRows",
			"the row has %d cells, but the first row has %d", n, usualWidth)
	}
	t.rowWidth = usualWidth
	return nil
}

// cell returns the empty text for a cell that r lacks.
func (r *record) cell(i int) string {
	if i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

func (t *table) row(r *record) (entry, error) {
	if r.err != nil {
		return entry{}, r.err
	}
	if err := t.checkWidth(r); err != nil {
		return entry{}, err
	}
	parts := make([]string, 0, 4)
	for _, i := range t.key {
		parts = append(parts, r.cell(i))
	}
	key, err := joinKey(parts, t.keyNames, r.line.number)
	if err != nil {
		return entry{}, err
	}
	e := entry{Row: Row{Key: key, Line: r.line.number}, fromTable: true}
	if t.value >= 0 {
		e.Value = []byte(r.cell(t.value))
		e.blank = len(e.Value) == 0
	} else {
		e.Value = t.wholeRow(r)
		e.isObject = true
	}
	if t.time >= 0 {
		if e.isObject {
			e.timeSteps = t.names[t.time : t.time+1]
		}
		e.time, err = parseTime(r.cell(t.time))
	}
	return e, onLine(r.line.number, err)
}

// wholeRow writes a row as a JSON object.
func (t *table) wholeRow(r *record) []byte {
	b := append(t.scratch[:0], '{')
	for i, label := range t.labels {
		if t.optional[i] && r.cell(i) == "" {
			continue
		}
		if len(b) > 1 {
			b = append(b, ',')
		}
		b = appendString(append(b, label...), r.cell(i))
	}
	t.scratch = append(b, '}')
	return slices.Clone(t.scratch)
}

func noteSkipped(o *Options, what string, lines []line) {
	const most = 5
	for _, l := range lines[:min(len(lines), most)] {
		o.note("skipped the %s on line %d: %s", what, l.number, quote(l.text))
	}
	if len(lines) > most {
		o.note("skipped further %s lines, up to line %d", what, lines[len(lines)-1].number)
	}
}
