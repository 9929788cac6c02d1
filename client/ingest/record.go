package ingest

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A record is one row of a table, split into cells. encoding/csv will not do:
// it rewrites CRLF inside quotes, takes no lone CR for a line's end, does not
// say which cells were quoted, and has no limit on a row's size.
type record struct {
	cells []string
	line  line // the first, if quotes span several
	used  int  // the number of cells, less the empty ones at the end
	// afterBlank says that a blank row came just before.
	afterBlank bool
	// afterHeading says that a section's heading came just before.
	afterHeading bool
	// unended says that the input stops in the record, with no line end.
	unended bool
	// err is set if the quoting is broken, which matters only inside the
	// table. The one cell is then the whole line.
	err error
}

func (r *record) filled() int {
	n := 0
	for _, cell := range r.cells {
		if cell != "" {
			n++
		}
	}
	return n
}

func parseSeparator(s string) (string, error) {
	switch strings.ToLower(s) {
	case "tab", `\t`:
		return "\t", nil
	case "comma":
		return ",", nil
	case "semicolon":
		return ";", nil
	case "pipe":
		return "|", nil
	}
	if utf8.RuneCountInString(s) > 1 || !utf8.ValidString(s) || strings.ContainsAny(s, "\"\r\n") {
		return "", refuse(0, "give one character, or tab, comma, semicolon or pipe", "ingest.Options.Separator cannot be %s", quote(s))
	}
	return s, nil
}

// A splitter makes records of lines.
type splitter struct {
	separator string
	ahead     []line // read already
	readLine  func() (line, error)
	unended   bool // the line that was read last has no end
	width     int  // of the last record, as a guess at the next
}

func (s *splitter) nextLine() (line, error) {
	if len(s.ahead) == 0 {
		l, err := s.readLine()
		s.unended = l.unended
		return l, err
	}
	l := s.ahead[0]
	s.ahead = s.ahead[1:]
	s.unended = l.unended
	return l, nil
}

// next returns the next record that is not blank.
func (s *splitter) next() (record, error) {
	for afterBlank := false; ; afterBlank = true {
		l, err := s.nextLine()
		if err != nil {
			return record{}, err
		}
		// Files that were joined end to end keep their marks.
		if l.text = strings.TrimPrefix(l.text, byteOrderMark); l.text == "" {
			continue
		}
		r := record{line: l, afterBlank: afterBlank}
		if err := s.split(&r); err != nil {
			return record{}, err
		}
		r.unended = s.unended
		for r.used = len(r.cells); r.used > 0 && r.cells[r.used-1] == ""; {
			r.used--
		}
		if r.used > 0 {
			return r, nil
		}
	}
}

func (s *splitter) trimPadding(text string) string {
	return strings.TrimLeftFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) && string(r) != s.separator
	})
}

func (s *splitter) split(r *record) error {
	r.cells = make([]string, 0, s.width)
	rest := r.line.text
	size := len(r.line.text)
	for more := true; more; {
		if len(r.cells) == maxColumns {
			r.setError(refuse(r.line.number, "", "the row has more than the limit of 16,384 cells"))
			return nil
		}
		var cell string
		if rest = s.trimPadding(rest); !strings.HasPrefix(rest, `"`) {
			cell, rest, more = strings.Cut(rest, s.separator)
			r.cells = append(r.cells, strings.TrimSpace(cell))
			continue
		}
		cell, after, err := s.quoted(rest[1:], r.line.number, &size)
		if err != nil {
			return err
		}
		if rest, more = strings.CutPrefix(s.trimPadding(after), s.separator); !more && rest != "" {
			fault := refuse(r.line.number, `a quote inside a quoted cell is written ""`,
				"a quote is not closed, or text follows it: %s", quote(rest))
			if size > len(r.line.text) {
				return fault // it has swallowed other lines, so it is no mere title
			}
			r.setError(fault)
			return nil
		}
		r.cells = append(r.cells, cell)
	}
	r.cells = slices.Clip(r.cells)
	s.width = len(r.cells)
	return nil
}

func (r *record) setError(err error) {
	r.cells = []string{strings.TrimSpace(r.line.text)}
	r.err = err
}

// quoted reads a cell from just after its opening quote, and adds any further
// lines that it takes to the row's size.
func (s *splitter) quoted(rest string, number int, size *int) (cell, after string, err error) {
	var b strings.Builder
	for {
		part, after, found := strings.Cut(rest, `"`)
		b.WriteString(part)
		if found {
			if !strings.HasPrefix(after, `"`) {
				return b.String(), after, nil
			}
			b.WriteByte('"')
			rest = after[1:]
			continue
		}
		l, err := s.nextLine()
		if isEnd(err) {
			return "", "", refuse(number, `a quote that belongs to the text is written "" inside quotes`, "a quote is never closed")
		} else if err != nil {
			return "", "", err
		}
		*size += len(l.before) + len(l.text)
		if *size > maxRow {
			return "", "", refuse(number, "", "a quote is not closed within the limit of 2 MiB for a row")
		}
		b.WriteString(l.before)
		rest = l.text
	}
}
