package ingest

import (
	"bytes"
	"errors"
	"io"
	"strings"
)

const byteOrderMark = "\ufeff"

// text is decoded input that knows its line number.
type text struct {
	dec    *decoder
	buf    []byte // decoded, and not yet consumed
	err    error  // what follows buf
	number int    // of the line that buf starts in
	last   int    // the last line to read, or 0
	ending string // of the line before, if nothing has been consumed since
}

// A line carries the ending before it, not its own: after a CR, waiting to see
// whether an LF follows could take for ever.
type line struct {
	text    string
	before  string
	number  int
	alone   bool // it came by itself on live input, and the next may be long in coming
	unended bool // the input stops in it, with no line end
}

// more reports whether it could add to buf.
func (t *text) more() bool {
	n := len(t.buf)
	if t.err == nil {
		t.buf, t.err = t.dec.decode(t.buf)
	}
	return len(t.buf) > n
}

// failure is why buf has run out.
func (t *text) failure() error {
	if e, ok := errors.AsType[*Error](t.err); ok && strings.Contains(e.Hint, "ingest.Options.Encoding") {
		e.Line = t.number
	}
	return t.err
}

func (t *text) pastEnd() bool { return t.last > 0 && t.number > t.last }

// finishCRLF consumes the LF of a CRLF, if it has arrived.
func (t *text) finishCRLF() {
	if t.ending == "\r" && len(t.buf) > 0 && t.buf[0] == '\n' {
		t.buf = t.buf[1:]
		t.ending = "\r\n"
	}
}

// wouldWait reports whether readLine might block.
func (t *text) wouldWait() bool {
	if !t.dec.live || t.pastEnd() {
		return false
	}
	t.finishCRLF()
	return t.err == nil && t.dec.err == nil && !bytes.ContainsAny(t.buf, "\r\n") && !bytes.ContainsAny(t.dec.raw, "\r\n")
}

func (t *text) readLine() (line, error) {
	if t.pastEnd() {
		return line{}, io.EOF
	}
	waited := t.wouldWait()
	if len(t.buf) == 0 {
		t.more()
	}
	t.finishCRLF()
	end := 0
	for {
		for end < len(t.buf) && t.buf[end] != '\n' && t.buf[end] != '\r' {
			end++
		}
		if end > maxRow {
			return line{}, refuse(t.number, "", "the line is longer than the limit of 2 MiB")
		}
		if end < len(t.buf) {
			break
		}
		if !t.more() {
			if end == 0 || !isEnd(t.err) {
				return line{}, t.failure()
			}
			break
		}
	}
	l := line{text: string(t.buf[:end]), before: t.ending, number: t.number}
	t.buf = t.buf[end:]
	t.ending = ""
	if len(t.buf) > 0 {
		t.ending = "\n"
		if t.buf[0] == '\r' {
			t.ending = "\r"
		}
		t.buf = t.buf[1:]
	} else {
		var markedEnd bool
		l.text, markedEnd = strings.CutSuffix(l.text, "\x1a") // DOS ends a file with Ctrl-Z
		l.unended = !markedEnd
	}
	t.number++
	l.alone = waited && t.wouldWait()
	return l, nil
}

func (t *text) readByte() (byte, error) {
	if t.pastEnd() {
		return 0, io.EOF
	}
	if len(t.buf) == 0 && !t.more() {
		return 0, t.failure()
	}
	c := t.buf[0]
	if c == '\r' || c == '\n' && t.ending != "\r" {
		t.number++
	}
	t.buf = t.buf[1:]
	t.ending = ""
	if c == '\r' {
		t.ending = "\r"
	}
	return c, nil
}

// peekPast finds the first byte from offset i on that is not white space, and
// returns it with the offset after it. It returns 0 if there is none nearby.
func (t *text) peekPast(i int) (c byte, next int) {
	for ; i < maxRow && (i < len(t.buf) || t.more()); i++ {
		if !isSpace(t.buf[i]) {
			return t.buf[i], i + 1
		}
	}
	return 0, i
}

// peekLine returns the first line from offset i on that is not blank, with the
// offset after it. It returns "" if there is none nearby.
func (t *text) peekLine(i int) (line string, next int) {
	c, next := t.peekPast(i)
	if c == 0 {
		return "", next
	}
	start := next - 1
	for next < maxRow && (next < len(t.buf) || t.more()) && !isLineEnd(t.buf[next]) {
		next++
	}
	return string(t.buf[start:next]), next
}

// peekByte returns the next byte without consuming it, or 0 if there is none.
func (t *text) peekByte() byte {
	if len(t.buf) == 0 && !t.more() {
		return 0
	}
	return t.buf[0]
}

// skipPrefix consumes a prefix that holds no line end, if the text has it next.
func (t *text) skipPrefix(prefix string) bool {
	for i := range len(prefix) {
		if i == len(t.buf) && !t.more() || t.buf[i] != prefix[i] {
			return false
		}
	}
	t.buf = t.buf[len(prefix):]
	return true
}

func isLineEnd(c byte) bool { return c == '\r' || c == '\n' }

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }
