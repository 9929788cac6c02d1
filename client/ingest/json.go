package ingest

import (
	"bytes"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

const jsonHint = "give one object on each line, or one array of objects"

// startsJSON allows for tables that start like "[Date]" or with a GUID in braces.
func startsJSON(in *text, o *Options) bool {
	first, next := in.peekPast(0)
	if first != '{' && first != '[' {
		return false
	}
	second, _ := in.peekPast(next)
	if o.NoHeader || o.Separator != "" {
		return first == '{' && second == '"' || first == '[' && second == '{'
	}
	return first == '{' || !inWord(second)
}

// place is where the reader stands among the objects.
type place int

const (
	outside    place = iota // of any array
	arrayStart              // after [
	afterItem
	afterComma
)

// objects reads JSON Lines, or arrays of objects. It finds each object's end
// itself, because a json.Decoder has no limit on size and counts no lines.
type objects struct {
	in    *text
	o     *Options
	place place
	// keyNames are settled by the first object, so that a later one that lacks
	// them is refused, not keyed by something else.
	keyNames []string
	// onePerLine says that the objects are JSON Lines, so that a line cut short is
	// known at once.
	onePerLine bool
	raw        []byte
	compact    bytes.Buffer
}

func (j *objects) next() (Row, error) {
	if err := j.seekObject(); err != nil {
		return Row{}, err
	}
	number := j.in.number
	if err := j.readObject(number); err != nil {
		return Row{}, err
	}
	j.compact.Reset()
	if err := json.Compact(&j.compact, j.raw); err != nil {
		return Row{}, refuse(number, "", "the object is not valid JSON: %s", quote(err.Error()))
	}
	object := j.compact.String()
	names, values, err := members(object, number)
	if err != nil {
		return Row{}, err
	}
	if j.keyNames == nil {
		if err := j.chooseKey(names, values, number); err != nil {
			return Row{}, err
		}
	}
	key, err := j.key(names, values, number)
	if err != nil {
		return Row{}, err
	}
	if j.o.Value != "" {
		i, err := findColumn(names, j.o.Value, "ingest.Options.Value", number)
		if err != nil {
			return Row{}, err
		}
		if object, err = unquote(values[i], number); err != nil {
			return Row{}, err
		}
	}
	return Row{Key: key, Value: []byte(object), Line: number}, nil
}

// seekObject consumes the input up to and including the next object's brace.
func (j *objects) seekObject() error {
	for {
		c, err := j.in.readByte()
		switch {
		case isEnd(err) && j.place != outside:
			return refuse(j.in.number, "", "the JSON array is never closed: the file is cut short")
		case err != nil:
			return err
		case isSpace(c):
		case c == byteOrderMark[0] && j.place == outside && bytes.HasPrefix(j.in.buf, []byte(byteOrderMark[1:])):
			j.in.buf = j.in.buf[len(byteOrderMark)-1:] // files that were joined end to end
		case c == '{' && j.place == outside:
			return nil
		case c == '{' && j.place != afterItem:
			j.place = afterItem
			return nil
		case c == '[' && j.place == outside:
			j.place = arrayStart
		case c == ',' && j.place == afterItem:
			j.place = afterComma
		case c == ']' && (j.place == arrayStart || j.place == afterItem):
			j.place = outside
		default:
			r, _ := utf8.DecodeRune(append([]byte{c}, j.in.buf[:min(len(j.in.buf), utf8.UTFMax)]...))
			return refuse(j.in.number, jsonHint, "unexpected %q in JSON", r)
		}
	}
}

func (j *objects) readObject(number int) error {
	j.raw = append(j.raw[:0], '{')
	inString, escaped := false, false
	for depth := 1; depth > 0; {
		c, err := j.in.readByte()
		if err == nil && (c == '\n' || c == '\r') && (inString || j.onePerLine && j.place == outside) {
			err = io.EOF
		}
		if isEnd(err) {
			return refuse(number, jsonHint, "the JSON object is not closed")
		} else if err != nil {
			return err
		}
		if j.raw = append(j.raw, c); len(j.raw) > maxRow {
			return refuse(number, jsonHint, "the JSON object is not closed within the limit of 2 MiB for a row")
		}
		switch {
		case escaped:
			escaped = false
		case inString:
			inString, escaped = c != '"', c == '\\'
		case c == '"':
			inString = true
		case c == '{':
			depth++
		case c == '}':
			depth--
		}
	}
	return nil
}

func (j *objects) chooseKey(names, values []string, number int) error {
	if len(names) == 0 {
		return refuse(number, "", "the object is empty, so it has no key")
	}
	j.onePerLine = j.place == outside && j.in.number == number
	if j.place == outside && len(j.o.Key) == 0 && !slices.ContainsFunc(names, isKeyName) {
		// A service's reply wraps its rows, and would be signed as a single one.
		if i := slices.IndexFunc(values, func(v string) bool { return strings.HasPrefix(v, "[{") }); i >= 0 {
			return refuse(number, "extract that array, or name the key of the whole object with ingest.Options.Key",
				"the rows seem to be inside %s", quote(names[i]))
		}
		if !j.onePerLine || j.nothingFollows() {
			return refuse(number, "if it is one row, name its key with ingest.Options.Key; otherwise "+jsonHint, "the object looks like a document, not a row")
		}
	}
	for _, name := range keyNames(names, j.o) {
		i, err := findColumn(names, name, "ingest.Options.Key", number)
		if err != nil {
			return err
		}
		j.keyNames = append(j.keyNames, names[i])
	}
	noteKey(j.keyNames, j.o)
	return nil
}

// nothingFollows tells a map of keys to values, or a service's error message,
// from the first of many rows. Live input cannot be asked without waiting.
func (j *objects) nothingFollows() bool {
	if j.in.dec.live {
		return false
	}
	c, _ := j.in.peekPast(0)
	return c == 0 && isEnd(j.in.err)
}

func (j *objects) key(names, values []string, number int) (string, error) {
	if len(names) == 0 {
		return "", refuse(number, "", "the object is empty, so it has no key")
	}
	parts := make([]string, 0, 4)
	for _, name := range j.keyNames {
		i, err := findColumn(names, name, "ingest.Options.Key", number)
		if err != nil {
			return "", err
		}
		if v := values[i]; v == "null" || v[0] == '{' || v[0] == '[' {
			return "", refuse(number, "choose another column with ingest.Options.Key", "the key in column %s is %s, not text or a number", quote(name), quote(v))
		}
		part, err := unquote(values[i], number)
		if err != nil {
			return "", err
		}
		parts = append(parts, part)
	}
	return joinKey(parts, j.keyNames, number)
}

// members splits a valid, compact object, and leaves its values as written.
func members(object string, number int) (names, values []string, err error) {
	seen := map[string]bool{}
	for rest := object[1:]; len(rest) > 1; {
		n := valueEnd(rest)
		name, err := unquote(rest[:n], number)
		if err != nil {
			return nil, nil, err
		}
		if seen[name] {
			return nil, nil, refuse(number, "", "the object has two members named %s", quote(name))
		}
		seen[name] = true
		rest = rest[n+1:]
		n = valueEnd(rest)
		names, values = append(names, name), append(values, rest[:n])
		rest = rest[n+1:]
	}
	return names, values, nil
}

// valueEnd finds the punctuation that follows the value with which s starts.
func valueEnd(s string) int {
	for i, depth := 0, 0; ; i++ {
		switch s[i] {
		case '"':
			for i++; s[i] != '"'; i++ {
				if s[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth < 0 {
				return i
			}
		case ',', ':':
			if depth == 0 {
				return i
			}
		}
	}
}

// unquote gives a string's text, and any other value as written.
func unquote(value string, number int) (string, error) {
	if value[0] != '"' {
		return value, nil
	}
	if !strings.Contains(value, `\`) {
		return value[1 : len(value)-1], nil
	}
	// encoding/json turns half a surrogate pair into U+FFFD without a word.
	const replacement = string(utf8.RuneError)
	escapes := strings.ToLower(strings.ReplaceAll(value, `\\`, "_"))
	written := strings.Count(value, replacement) + strings.Count(escapes, `\ufffd`)
	var s string
	if err := json.Unmarshal([]byte(value), &s); err != nil || strings.Count(s, replacement) > written {
		return "", refuse(number, "", "the string %s is not valid Unicode", quote(value))
	}
	return s, nil
}
