package ingest

import (
	"errors"
	"fmt"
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
	// the first column. A name matches in another case only if the input does not
	// have it as given.
	//
	// In JSON, Key, Value and Time are paths such as data.s or bids.0, where the
	// items of an array count from 0, or back from -1. The key "@" is the name of
	// the member that holds the row, as in {"AAA":{"price":1.5}}.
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
	// Rows is the path to the rows in each JSON message, where "." is the message
	// itself and "*" stands for every member of an object. The default is the one
	// place that has the key and the value.
	Rows string
	// Sheet names a workbook's sheet, or a file in a zip archive. It is needed where
	// there are several.
	Sheet string
	// SkipIncomplete leaves out, and counts, headings, totals and rows whose key,
	// value or time is empty or null. For a feed on a pipe it implies WholeLines.
	SkipIncomplete bool
	// WholeLines leaves out a table's last line if it has no line end, since it may
	// have been cut short, and a last line of JSON that plainly has been.
	WholeLines bool
	// Replace says that the rows will replace all of a dictionary, so that a row
	// left out would remove its key. Nothing is then skipped without SkipIncomplete.
	Replace bool
	// Time names the column that orders a key's rows. A row older than its key's
	// value is left out, and counted. The column holds RFC 3339 times, or seconds,
	// milliseconds, microseconds or nanoseconds since 1970.
	Time string
	// Merge lays each row over its key's value, so that the fields which the row
	// lacks, or has as null or as empty cells, stay as they were.
	Merge bool
	// Stored, if not nil, returns the values that keys have before the input is read,
	// and leaves out the absent ones. Merge starts from those values, and Time from
	// the times in them. Each key is asked for at most once. What Stored returns gets
	// signed again, so it must be verified and current.
	Stored func(keys []string) (map[string][]byte, error)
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
	if _, ok := errors.AsType[storedError](err); ok {
		return err
	}
	return fmt.Errorf("%s: %w", inFile(o.Name, "cannot read"), err)
}

func (o *Options) holdsBackUnended(live bool) bool {
	return o.WholeLines || o.SkipIncomplete && live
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
