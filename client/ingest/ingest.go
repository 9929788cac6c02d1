package ingest

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxKey   = 1024
	maxValue = 256 << 10
	maxLoad  = 512 << 20

	// maxRow bounds the memory that an endless line or an unclosed quote can
	// take. It has room for a value of maxValue written wholly in \u escapes.
	maxRow = 2 << 20
	// maxColumns is a spreadsheet's. Without it, a row of bare separators
	// would take many times its size.
	maxColumns = 16384
)

// Options says how to read a file. The zero value finds everything by looking.
type Options struct {
	// Name is the file's name in messages.
	Name string
	// Key names the columns whose cells, joined with ":", are the key.
	// The default is the first column named symbol, ticker, key or id, else
	// the first column. Names match without regard to case.
	Key []string
	// Value names the column whose cell is the value. The default is
	// the whole row as a JSON object.
	Value string
	// NoHeader takes the first row as data, and names the
	// columns 1, 2 and so on.
	NoHeader bool
	// Separator is one character, or tab, comma, semicolon, pipe
	// or \t.
	Separator string
	// Encoding is a name such as shift_jis or windows-1250. A
	// byte-order mark takes precedence.
	Encoding string
	// StartLine, unless 0, is the line of the header, or with
	// NoHeader or JSON of the first row. No line is then taken for a title.
	StartLine int
	// EndLine, unless 0, is the last line to read. No line is
	// then taken for a footer.
	EndLine int
	// ShortRows takes the cells that a row lacks to be its last
	// ones, and empty.
	ShortRows bool
	// LastWins lets Load keep the last of a key's differing rows.
	LastWins bool
	// Note, if not nil, is told what was guessed or skipped. Calls do not
	// overlap, and none is made after Load or Feed has returned.
	Note func(string)
}

// A Row is one entry read from a file.
type Row struct {
	Key   string
	Value []byte
	Line  int // where the row starts, counting from 1
}

// An Error is a refusal of bad input or bad options, as opposed to a failure to
// read or to publish. Its text holds no control characters.
type Error struct {
	File  string // Options.Name
	Line  int    // 0 if no one line is at fault
	Cause string
	Hint  string // what settles it, usually an option; may be empty
}

func (e *Error) Error() string {
	s := e.Cause
	if e.Line > 0 {
		s = fmt.Sprintf("line %d: %s", e.Line, s)
	}
	if e.Hint != "" {
		s += "; " + e.Hint
	}
	return inFile(e.File, s)
}

// refuse leaves the file's name for Load and Feed to fill in.
func refuse(line int, hint, format string, args ...any) error {
	return &Error{Line: line, Cause: fmt.Sprintf(format, args...), Hint: hint}
}

// withFileName says which file an error is about.
func (o *Options) withFileName(err error) error {
	if e, ok := err.(*Error); ok { //nolint:errorlint // a refusal wrapped by the reader is about some other file
		e.File = o.Name
		return e
	}
	return fmt.Errorf("%s: %w", inFile(o.Name, "cannot read"), err)
}

func (o *Options) note(format string, args ...any) {
	if o.Note != nil {
		o.Note(inFile(o.Name, fmt.Sprintf(format, args...)))
	}
}

func inFile(name, message string) string {
	if name == "" {
		return message
	}
	if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		name = strconv.Quote(name)
	}
	return name + ": " + message
}

// quote makes users' text short and safe to print.
func quote(s string) string {
	const most = 60
	if utf8.RuneCountInString(s) > most {
		return fmt.Sprintf("%.*q...", most, s)
	}
	return strconv.Quote(s)
}

func quoteAll(names []string) string {
	const most = 30
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}

// check refuses bad options before any input is waited for.
func (o *Options) check() error {
	for _, name := range o.Key {
		if strings.TrimSpace(name) == "" {
			return refuse(0, "", "ingest.Options.Key has an empty column name")
		}
	}
	if o.StartLine < 0 || o.EndLine < 0 {
		return refuse(0, "", "ingest.Options.StartLine and ingest.Options.EndLine count from 1")
	}
	if o.EndLine > 0 && o.EndLine < o.StartLine {
		return refuse(0, "", "ingest.Options.EndLine %d is before ingest.Options.StartLine %d", o.EndLine, o.StartLine)
	}
	if _, err := parseSeparator(o.Separator); err != nil {
		return err
	}
	_, err := lookupEncoding(o.Encoding)
	return err
}

// A rowReader returns a file's rows, then io.EOF.
type rowReader interface {
	next() (Row, error)
}

// readRows is the one path from uncompressed bytes to rows, so that Load and
// Feed cannot disagree about a file. Live input may pause for ever, so it is
// judged by what has arrived; other input is always read ahead equally far.
func readRows(r io.Reader, o *Options, live bool, emit func(Row) error) error {
	rows, err := open(r, o, live)
	for err == nil {
		var row Row
		if row, err = rows.next(); err != nil {
			break
		}
		switch {
		case len(row.Key) > maxKey:
			err = refuse(row.Line, "choose another column with ingest.Options.Key",
				"the key has %d bytes, over the limit of 1,024", len(row.Key))
		case len(row.Value) > maxValue:
			err = refuse(row.Line, "choose one column with ingest.Options.Value",
				"the value has %d bytes, over the limit of 256 KiB", len(row.Value))
		default:
			err = emit(row)
		}
	}
	if isEnd(err) {
		return nil
	}
	return err
}

func open(r io.Reader, o *Options, live bool) (rowReader, error) {
	dec, err := newDecoder(r, o, live)
	if err != nil {
		return nil, err
	}
	in := &text{dec: dec, number: 1, last: o.EndLine}
	for in.number < o.StartLine {
		l, err := in.readLine()
		if isEnd(err) {
			return nil, refuse(0, "", "the file ends before ingest.Options.StartLine %d", o.StartLine)
		} else if err != nil {
			return nil, err
		}
		if m := separatorLine.FindStringSubmatch(l.text); m != nil && l.number == 1 && o.Separator == "" {
			o.Separator = m[1]
		}
	}
	if startsJSON(in, o) {
		return &objects{in: in, o: o}, nil
	}
	return openTable(in, o)
}

// isEnd reports a clean end of input. A reader's error that merely wraps io.EOF
// is a failure, and must not pass a part of a file off as the whole.
func isEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // see above
}
