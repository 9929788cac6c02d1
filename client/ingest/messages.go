package ingest

import (
	"bytes"
	"context"
	"io"
	"math"
	"regexp"
	"unicode/utf8"
)

// FeedMessages is like [Feed], for a source that delivers whole messages, such as
// a WebSocket. Each message is one JSON text, or whole lines of a table. The first
// message that is either decides which; among JSON, any other message is skipped and
// counted. The line of a JSON row is the number of its message.
//
// The function next waits for a message, and returns io.EOF after the last. It is
// called from one goroutine, and should return when its context ends.
func FeedMessages(ctx context.Context, next func(context.Context) ([]byte, error), c FeedConfig) (published int, err error) {
	return c.run(ctx, func(ctx context.Context, t *tally, emit func(entry) error) error {
		source := &messageSource{receive: func() ([]byte, error) {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			return next(ctx)
		}}
		return readMessages(source, &c.Options, t, emit)
	})
}

// separatedCells matches a separator that is not the punctuation of a sentence.
var separatedCells = regexp.MustCompile(`[,;|][^ ]|\t`)

func readMessages(source *messageSource, o *Options, t *tally, emit func(entry) error) error {
	if o.Sheet != "" {
		return sheetWithoutWorkbook()
	}
	for {
		data, err := source.peek()
		if err != nil {
			return finishReading(err, o, t)
		}
		if startsLikeJSON(data) {
			rows := newJSONRows(source, o, t, true)
			rows.searcher.onConnection = true
			return emitRows(rows, o, t, emit)
		}
		if o.NoHeader || o.Separator != "" || separatedCells.Match(data) {
			if o.EndLine == 0 {
				o.EndLine = math.MaxInt // Messages have no footer.
			}
			return readRows(&messageLines{source: source}, o, t, true, emit)
		}
		m, _ := source.next()
		if err := t.skip(noRow, m.line, m.text); err != nil {
			return err
		}
	}
}

// socketIOType matches the number that Socket.IO puts before a JSON message.
var socketIOType = regexp.MustCompile(`^\d{1,2}(\["|\{")`)

// trimToJSON removes what services put around a JSON message.
func trimToJSON(data []byte) []byte {
	data = bytes.Trim(data, " \t\r\n\x1e"+byteOrderMark)
	if socketIOType.Match(data) {
		return bytes.TrimLeft(data, "0123456789")
	}
	return data
}

func startsLikeJSON(data []byte) bool {
	data = trimToJSON(data)
	return len(data) > 1 && (data[0] == '{' || data[0] == '[' && !inWord(data[1]))
}

// A messageSource numbers the messages of a live source, and reads them as JSON.
type messageSource struct {
	receive func() ([]byte, error)
	waiting []byte // received, and not yet taken, unless nil
	number  int
	texts   *scanner // of the message in hand, which may hold several JSON texts
}

func (s *messageSource) peek() ([]byte, error) {
	if s.waiting == nil {
		data, err := s.receive()
		if err != nil {
			return nil, err
		}
		s.number++
		s.waiting = append([]byte{}, data...)
	}
	return s.waiting, nil
}

func (s *messageSource) take() ([]byte, error) {
	data, err := s.peek()
	s.waiting = nil
	return data, err
}

func (s *messageSource) next() (message, error) {
	for {
		if s.texts != nil {
			m, err := s.texts.next()
			if e, ok := err.(*Error); ok { //nolint:errorlint // the scanner does not wrap its refusals
				e.Line = s.number
			}
			if !isEnd(err) {
				m.line = s.number
				m.document = false
				return m, err
			}
			s.texts = nil
		}
		data, err := s.take()
		switch {
		case err != nil:
			return message{}, err
		case !startsLikeJSON(data):
			return message{text: string(data), line: s.number}, nil
		case !utf8.Valid(data):
			return message{}, refuse(s.number, "", "the message is not valid UTF-8")
		}
		whole := &text{dec: &decoder{}, buf: trimToJSON(data), err: io.EOF, number: s.number}
		s.texts = &scanner{in: whole, framing: bareJSON}
	}
}

func (s *messageSource) wouldWait() bool {
	return s.texts == nil || !bytes.ContainsRune(s.texts.in.buf, '}')
}

// messageLines reads messages as the lines of a text.
type messageLines struct {
	source *messageSource
	unread bytes.Buffer
}

func (m *messageLines) Read(p []byte) (int, error) {
	if m.unread.Len() == 0 {
		data, err := m.source.take()
		if err != nil {
			return 0, err
		}
		m.unread.Write(bytes.TrimRight(data, "\r\n"))
		m.unread.WriteByte('\n')
	}
	return m.unread.Read(p)
}
