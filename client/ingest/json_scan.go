package ingest

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	jsonHint = "give one object on each line, or one array of objects"

	// maxMessage bounds one JSON text, which may wrap many rows. The items of an
	// outermost array are read one by one, so that array has no limit.
	maxMessage = 64 << 20
	// maxNesting is the limit of encoding/json, applied before a text is gathered.
	maxNesting = 10000
)

// A message is one JSON text of the input, or one item of an outermost array.
type message struct {
	value jsonValue // empty if the message is not JSON
	text  string    // the start of a message that is not JSON
	line  int
	// inArray says that the message is an item of an outermost array.
	inArray bool
	// document says that the message spans lines or is all of the input, as a
	// service's reply does and a row seldom does.
	document bool
	// unended says that the input stops inside the message, on the line where it began.
	unended bool
}

// A messageReader returns messages, then io.EOF.
type messageReader interface {
	next() (message, error)
	// wouldWait reports whether next might block.
	wouldWait() bool
}

// arrayState is where the scanner stands in an outermost array.
type arrayState int

const (
	outside    arrayState = iota // of any array
	arrayStart                   // after [
	afterItem
	afterComma
)

// A scanner cuts text into messages. It finds each one's end itself, because a
// json.Decoder has no limit on size and counts no lines.
type scanner struct {
	in      *text
	framing framing
	state   arrayState
	midLine bool // the label of the current line, if it has one, has been passed
	count   int  // of the JSON messages so far
	// onePerLine says that the messages are JSON Lines, so that a line cut short is
	// known at once.
	onePerLine bool
	raw        []byte
}

func (s *scanner) next() (message, error) {
	for {
		c, err := s.readByte()
		switch {
		case isEnd(err) && s.state != outside:
			return message{}, refuse(s.in.number, "", "the JSON array is never closed: the file is cut short")
		case err != nil:
			return message{}, err
		case isSpace(c):
		case s.state == outside:
			m, found, err := s.startOutside(c)
			if found || err != nil {
				return m, err
			}
		case (c == '{' || c == '[') && s.state != afterItem:
			s.state = afterItem
			return s.readMessage(c)
		case c == ',' && s.state == afterItem:
			s.state = afterComma
		case c == ']' && s.state != afterComma:
			s.state = outside
		default:
			return message{}, s.unexpected(c)
		}
	}
}

// startOutside reads what starts with c, outside any array.
func (s *scanner) startOutside(c byte) (m message, found bool, err error) {
	const recordSeparator = 0x1e // of JSON text sequences
	switch {
	case c == recordSeparator, c == ',' && s.count > 0:
		return message{}, false, nil
	case c == byteOrderMark[0] && bytes.HasPrefix(s.in.buf, []byte(byteOrderMark[1:])):
		s.in.buf = s.in.buf[len(byteOrderMark)-1:] // files that were joined end to end
		return message{}, false, nil
	case c == '[' && s.framing == bareJSON && s.startsList():
		s.state = arrayStart
		return message{}, false, nil
	case c == '{', c == '[' && !s.startsWord():
		m, err = s.readMessage(c)
	case s.framing == labelledLines:
		m, err = s.readLabelled(c)
	default:
		m, err = s.readText(c)
	}
	return m, true, err
}

// startsList reports whether the array just opened holds messages. An array that
// starts with anything else, such as [42,"AAA",1.5], is one message itself.
func (s *scanner) startsList() bool {
	c, _ := s.in.peekPast(0)
	return c == '{' || c == '[' || c == ']' || c == 0
}

// startsWord reports whether the bracket just read starts a mark such as [DONE].
func (s *scanner) startsWord() bool {
	c, _ := s.in.peekPast(0)
	return 'A' <= c && c <= 'Z'
}

func (s *scanner) unexpected(c byte) error {
	r, _ := utf8.DecodeRune(append([]byte{c}, s.in.buf[:min(len(s.in.buf), utf8.UTFMax)]...))
	return refuse(s.in.number, jsonHint, "unexpected %q in JSON", r)
}

// readText reads a line that is not JSON. Among bare JSON, anything but a heartbeat
// is a sign of damage.
func (s *scanner) readText(first byte) (message, error) {
	refusal := s.unexpected(first)
	m, err := s.restOfLine([]byte{first})
	if err == nil && s.framing == bareJSON && !isControlWord(strings.Trim(m.text, `" `)) {
		return message{}, refusal
	}
	return m, err
}

// restOfLine makes a message that is not JSON of a line whose start has been read.
func (s *scanner) restOfLine(start []byte) (message, error) {
	m := message{line: s.in.number}
	rest, err := s.in.readLine()
	if err != nil && !isEnd(err) {
		return message{}, err
	}
	s.midLine = false
	m.text = string(start) + rest.text
	return m, nil
}

// readMessage reads an object or array whose first byte has been consumed.
func (s *scanner) readMessage(first byte) (message, error) {
	m := message{line: s.in.number, inArray: s.state != outside}
	err := s.gather(first, m.line)
	if err != nil && s.stopsInLine(m) {
		m.unended = true
		m.text = string(s.raw[:min(len(s.raw), longestLabel)])
		return m, nil
	}
	if err != nil {
		return message{}, err
	}
	if m.value, err = compactJSON(s.raw); err != nil {
		return message{}, refuse(m.line, "", "the object is not valid JSON: %s", quote(err.Error()))
	}
	spansLines := s.in.number > m.line
	if s.count == 0 && !m.inArray && s.framing == bareJSON {
		s.onePerLine = !spansLines
		m.document = spansLines || s.nothingFollows()
	}
	s.count++
	return m, nil
}

// stopsInLine reports whether m is the last line of a series, and has no end.
func (s *scanner) stopsInLine(m message) bool {
	atEnd := len(s.in.buf) == 0 && isEnd(s.in.err)
	return atEnd && s.count > 0 && !m.inArray && s.in.number == m.line
}

// gather copies a message into s.raw, up to its closing bracket.
func (s *scanner) gather(first byte, line int) error {
	s.raw = append(s.raw[:0], first)
	inString := false
	escaped := false
	stringStart := 0
	for depth := 1; depth > 0; {
		c, err := s.readByte()
		if err == nil && isLineEnd(c) && (inString || s.onePerLine && s.state == outside) {
			err = io.EOF
		}
		if isEnd(err) {
			return refuse(line, jsonHint, "the JSON object is not closed")
		} else if err != nil {
			return err
		}
		if len(s.raw) == cap(s.raw) {
			// Doubling leaves less garbage than append's small steps.
			s.raw = slices.Grow(s.raw, min(len(s.raw), maxMessage+1-len(s.raw)))
		}
		s.raw = append(s.raw, c)
		switch {
		case len(s.raw) > maxMessage:
			return refuse(line, jsonHint, "the JSON object is not closed within the limit of 64 MiB for a message")
		case inString && len(s.raw)-stringStart > maxRow:
			return refuse(line, jsonHint, "a JSON string is not closed within the limit of 2 MiB")
		case depth > maxNesting:
			return refuse(line, "", "the JSON is nested deeper than the limit of 10,000 levels")
		case escaped:
			escaped = false
		case inString:
			inString = c != '"'
			escaped = c == '\\'
		case c == '"':
			inString = true
			stringStart = len(s.raw) - 1
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
	}
	return nil
}

// nothingFollows reports whether the input is known to end here. Live input cannot
// be asked without waiting.
func (s *scanner) nothingFollows() bool {
	if s.in.dec.live {
		return false
	}
	c, _ := s.in.peekPast(0)
	return c == 0 && isEnd(s.in.err)
}

func (s *scanner) wouldWait() bool {
	in := s.in
	if !in.dec.live || in.err != nil || in.dec.err != nil {
		return false
	}
	hasWholeMessage := func(b []byte) bool {
		end := bytes.IndexByte(b, '}')
		return end >= 0 && bytes.ContainsAny(b[end:], "\r\n")
	}
	return !hasWholeMessage(in.buf) && !hasWholeMessage(in.dec.raw)
}
