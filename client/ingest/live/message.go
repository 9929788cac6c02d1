package live

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"unicode/utf8"
)

// maxMessage bounds a message, both as it is sent and once it is unpacked.
const maxMessage = 2 << 20

// The reasons for dropping a message. None quotes it, since it may hold a token.
var (
	errTooLarge      = errors.New("a message is over the limit of 2 MiB")
	errNotText       = errors.New("a message is neither UTF-8 text nor compressed with gzip, zlib or deflate")
	errMalformedJSON = errors.New("a message is not whole, valid JSON")
	errOpenQuote     = errors.New("a message ends inside a quoted cell")
)

// decode turns a message into whole lines of text: JSON values, one to a line, or the
// rows of a table. It refuses a message that would run on into the next one.
func (r *receiver) decode(message []byte) ([]byte, error) {
	if len(message) > maxMessage {
		return nil, errTooLarge
	}
	if !utf8.Valid(message) {
		unpacked, err := unpack(message)
		if err == nil {
			message = unpacked
		}
		if errors.Is(err, errTooLarge) {
			return nil, err
		}
		if !r.anyEncoding && !utf8.Valid(message) {
			return nil, errNotText
		}
	}
	message = bytes.TrimPrefix(message, []byte("\ufeff"))
	trimmed := bytes.TrimSpace(message)
	if len(trimmed) == 0 {
		return nil, nil
	}
	if trimmed[0] == '{' || trimmed[0] == '[' {
		lines, err := jsonLines(trimmed)
		// A table's first cell may start with a bracket, as "[Date]" does.
		if err == nil || !r.expectsTable {
			return lines, err
		}
	}
	if endsInsideQuotes(message) {
		return nil, errOpenQuote
	}
	return message, nil
}

// unpack undoes gzip, zlib or bare deflate. The last has no header to know it by.
func unpack(message []byte) ([]byte, error) {
	packed := bytes.NewReader(message)
	var unpacked io.Reader
	var err error
	switch {
	case bytes.HasPrefix(message, []byte{0x1f, 0x8b}):
		unpacked, err = gzip.NewReader(packed)
	case hasZlibHeader(message):
		unpacked, err = zlib.NewReader(packed)
	default:
		unpacked = flate.NewReader(packed)
	}
	if err != nil {
		return nil, err
	}
	text, err := readLimited(unpacked)
	if err == nil && packed.Len() > 0 {
		return nil, errNotText
	}
	return text, err
}

// hasZlibHeader applies the test of RFC 1950 §2.2.
func hasZlibHeader(b []byte) bool {
	const deflateMethod = 8
	return len(b) >= 2 && b[0]&0x0f == deflateMethod && (int(b[0])<<8|int(b[1]))%31 == 0
}

func readLimited(r io.Reader) ([]byte, error) {
	message, err := io.ReadAll(io.LimitReader(r, maxMessage+1))
	if err == nil && len(message) > maxMessage {
		return nil, errTooLarge
	}
	return message, err
}

// jsonLines writes each JSON value of a message on a line of its own.
func jsonLines(message []byte) ([]byte, error) {
	var lines bytes.Buffer
	if json.Compact(&lines, message) == nil {
		return lines.Bytes(), nil
	}
	for values := json.NewDecoder(bytes.NewReader(message)); ; {
		var value json.RawMessage
		err := values.Decode(&value)
		if errors.Is(err, io.EOF) {
			return lines.Bytes(), nil
		}
		if err != nil || json.Compact(&lines, value) != nil {
			return nil, errMalformedJSON
		}
		lines.WriteByte('\n')
	}
}

// endsInsideQuotes reports whether a table's last quoted cell is left open. The
// separator is not known here, so a quote opens a cell unless it follows a letter or
// a digit, as the inch mark in 5" does.
func endsInsideQuotes(text []byte) bool {
	const wordBytes = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	inside := false
	for i, c := range text {
		if c != '"' {
			continue
		}
		followsWord := i > 0 && strings.IndexByte(wordBytes, text[i-1]) >= 0
		if inside || !followsWord {
			inside = !inside
		}
	}
	return inside
}
