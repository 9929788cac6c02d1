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

	released     *record // read already, and next in turn
	headerRecurs bool
	scratch      []byte
}

func openTable(in *text, o *Options) (*table, error) {
	l, lines, err := findLayout(in, o)
	if err != nil {
		return nil, err
	}
	t := &table{o: o, value: -1, records: splitter{separator: l.separator, ahead: lines, readLine: in.readLine}}
	if err := t.nameColumns(l); err != nil {
		return nil, err
	}
	number := l.startLine()
	for _, name := range keyNames(t.nonOptional(), o) {
		i, err := findColumn(t.names, name, "ingest.Options.Key", number)
		if err != nil {
			return nil, err
		}
		t.key = append(t.key, i)
		t.keyNames = append(t.keyNames, t.names[i])
	}
	if o.Value != "" {
		if t.value, err = findColumn(t.names, o.Value, "ingest.Options.Value", number); err != nil {
			return nil, err
		}
	}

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
	noteSkipped(o, "title", l.records[:l.start])
	noteKey(t.keyNames, o)
	return t, nil
}

func (t *table) nameColumns(l *layout) error {
	h := &l.records[l.start]
	t.width = len(h.cells)
	t.names = make([]string, t.width)
	if !t.o.NoHeader {
		t.header = h.cells[:h.used]
		t.names = slices.Clone(t.header)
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
		if seen[fold(name)] {
			return refuse(h.line.number, "rename one, choose another header with ingest.Options.StartLine, or number the columns with ingest.Options.NoHeader",
				"the header has two columns named %s", quote(name))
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

func (t *table) next() (Row, error) {
	for {
		r, err := t.nextRecord()
		if isEnd(err) {
			if err := t.footer.end(t.o); err != nil {
				return Row{}, err
			}
		}
		if err != nil {
			return Row{}, err
		}
		if t.repeatsHeader(&r) {
			continue
		}
		if t.shufflesHeader(&r) {
			return Row{}, refuse(r.line.number, fmt.Sprintf("read the parts one by one, with ingest.Options.EndLine %d and ingest.Options.StartLine %d", r.line.number-1, r.line.number),
				"the header comes again, with its columns in another order")
		}
		row, err := t.row(&r)
		if t.o.EndLine > 0 {
			return row, err
		}
		kind := classify(t.footer.describe(&r, len(t.names), t.records.separator, err == nil))
		switch {
		case kind == footerLine:
			if err := t.footer.add(r); err != nil {
				return Row{}, err
			}
		case len(t.footer.lines) > 0:
			return Row{}, t.footer.insideTable()
		case t.footer.heldRecord != nil:
			// The table goes on, so the row in doubt was one of its own.
			t.released = &r
			return t.footer.release(), nil
		case kind == plainRow && t.footer.startsTable(&r):
			return Row{}, refuse(r.line.number, fmt.Sprintf("give the last line to read with ingest.Options.EndLine, such as ingest.Options.EndLine %d", r.line.number-1),
				"%s looks like the header of a second table", quote(r.line.text))
		case kind == doubtfulRow && !r.line.alone:
			t.footer.hold(r, row)
		default:
			if kind == doubtfulRow {
				t.o.note("line %d is taken for a row, though it could be a footer: %s", r.line.number, quote(r.line.text))
			}
			t.footer.learn(&r)
			return row, err
		}
	}
}

func (t *table) nextRecord() (record, error) {
	if r := t.released; r != nil {
		t.released = nil
		return *r, nil
	}
	return t.records.next()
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
		return refuse(r.line.number, "if the last cells are the missing ones, use ingest.Options.ShortRows; if the table has ended, ingest.Options.EndLine",
			"the row has %d of the %d cells that %s has", n, want, model)
	case usualWidth > t.width && n != usualWidth && !t.o.ShortRows:
		return refuse(r.line.number, "if the first row only has a spare separator, use ingest.Options.ShortRows",
			"the row has %d cells, but the first row has %d", n, usualWidth)
	}
	t.rowWidth = usualWidth
	return nil
}

func (t *table) row(r *record) (Row, error) {
	if r.err != nil {
		return Row{}, r.err
	}
	if err := t.checkWidth(r); err != nil {
		return Row{}, err
	}
	cell := func(i int) string {
		if i < len(r.cells) {
			return r.cells[i]
		}
		return ""
	}
	parts := make([]string, 0, 4)
	for _, i := range t.key {
		parts = append(parts, cell(i))
	}
	key, err := joinKey(parts, t.keyNames, r.line.number)
	if err != nil {
		return Row{}, err
	}
	if t.value >= 0 {
		return Row{Key: key, Value: []byte(cell(t.value)), Line: r.line.number}, nil
	}
	b := append(t.scratch[:0], '{')
	for i, label := range t.labels {
		if t.optional[i] && cell(i) == "" {
			continue
		}
		if len(b) > 1 {
			b = append(b, ',')
		}
		b = appendString(append(b, label...), cell(i))
	}
	t.scratch = append(b, '}')
	return Row{Key: key, Value: slices.Clone(t.scratch), Line: r.line.number}, nil
}

func noteSkipped(o *Options, what string, records []record) {
	const most = 5
	for _, r := range records[:min(len(records), most)] {
		o.note("skipped the %s on line %d: %s", what, r.line.number, quote(r.line.text))
	}
	if len(records) > most {
		o.note("skipped further %s lines, up to line %d", what, records[len(records)-1].line.number)
	}
}
