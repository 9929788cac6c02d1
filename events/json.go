package events

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

func encodeJSON(v any) []byte {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetIndent("", "  ")
	if err := e.Encode(v); err != nil {
		panic(err) // our own types always encode
	}
	return b.Bytes()
}

// byteOrderMark is what some Windows editors put before a file.
var byteOrderMark = []byte("\ufeff")

// decodeJSON reads one object of the current version into the struct that v points to.
//
// Package json is lenient. It matches names in any capitals, keeps the last of two
// fields with one name, ignores null, and repairs bad Unicode. A person or another
// parser would read such a file differently, so all of that is refused first.
// docs/protocol.md lists the rules, under "JSON files".
func decodeJSON(data []byte, v any) error {
	data = bytes.TrimPrefix(data, byteOrderMark)
	if !utf8.Valid(data) {
		return errors.New("it is not UTF-8 text")
	}
	// A later version may have other fields, so its number is reported before them.
	var head struct {
		Version uint64 `json:"version"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return err
	}
	if head.Version != version {
		return errVersion(head.Version)
	}
	if hasLoneSurrogate(data) {
		return errors.New("a string holds half of a surrogate pair")
	}
	checker := shapeChecker{tokens: json.NewDecoder(bytes.NewReader(data)), itemsLeft: len(data) / bytesPerItem}
	checker.tokens.UseNumber()
	if err := checker.value(reflect.TypeOf(v), "the file"); err != nil {
		return err
	}
	return json.Unmarshal(data, v)
}

// bytesPerItem is less than the size of any array item that vouch writes. Holding a
// file to it keeps a run of empty items from filling memory.
const bytesPerItem = 24

// hasLoneSurrogate reports whether valid JSON has a \u escape that is half of a
// surrogate pair, without the other half.
func hasLoneSurrogate(data []byte) bool {
	const escapeSize = len(`\u0000`)
	for {
		start := bytes.IndexByte(data, '\\')
		if start < 0 {
			return false
		}
		data = data[start:]
		first := escapedUnit(data)
		if !utf16.IsSurrogate(first) {
			data = data[2:] // past the escaped character, which may be a backslash
			continue
		}
		if utf16.DecodeRune(first, escapedUnit(data[escapeSize:])) == unicode.ReplacementChar {
			return true
		}
		data = data[2*escapeSize:]
	}
}

// escapedUnit returns the number in the \u escape that starts some valid JSON, or 0 if there is none.
func escapedUnit(data []byte) rune {
	if !bytes.HasPrefix(data, []byte(`\u`)) {
		return 0
	}
	unit, _ := strconv.ParseUint(string(data[2:6]), 16, 16) // valid JSON has four digits here
	return rune(unit)
}

// A shapeChecker compares valid JSON with the Go type that it is to be decoded into.
type shapeChecker struct {
	tokens    *json.Decoder
	itemsLeft int
}

// value checks the next value. name says where it stands, for errors.
func (c *shapeChecker) value(t reflect.Type, name string) error {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	token, err := c.tokens.Token()
	if err != nil {
		return err
	}
	isBytes := t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
	switch token := token.(type) {
	case json.Delim:
		if token == '{' && t.Kind() == reflect.Struct {
			return c.object(t)
		}
		if token == '[' && t.Kind() == reflect.Slice && !isBytes {
			return c.array(t.Elem(), name)
		}
	case string:
		if isBytes && !isBase64(token) {
			return fmt.Errorf("%s is not base64 in its one standard form", name)
		}
		if isBytes || t.Kind() == reflect.String {
			return nil
		}
	case json.Number:
		// Package json goes on to check that the field is a number.
		if n, err := strconv.ParseUint(string(token), 10, 64); err != nil || n > maxNumber {
			return fmt.Errorf("%s is not a whole number below 2^53, in digits alone", name)
		}
		return nil
	case bool:
		if t.Kind() == reflect.Bool {
			return nil
		}
	}
	return fmt.Errorf("%s has the wrong type", name)
}

// object checks the rest of an object whose opening brace has been read.
func (c *shapeChecker) object(t reflect.Type) error {
	seen := make(map[string]bool)
	for c.tokens.More() {
		token, err := c.tokens.Token()
		if err != nil {
			return err
		}
		name, _ := token.(string)
		field := fieldType(t, name)
		if field == nil {
			return fmt.Errorf("unknown field %.40q", name)
		}
		if seen[name] {
			return fmt.Errorf("the field %.40q appears twice", name)
		}
		seen[name] = true
		if err := c.value(field, name); err != nil {
			return err
		}
	}
	_, err := c.tokens.Token()
	return err
}

// array checks the rest of an array whose opening bracket has been read.
func (c *shapeChecker) array(item reflect.Type, name string) error {
	itemName := "an item of " + name
	for c.tokens.More() {
		c.itemsLeft--
		if c.itemsLeft < 0 {
			return fmt.Errorf("%s has more items than a file of this size can hold", name)
		}
		if err := c.value(item, itemName); err != nil {
			return err
		}
	}
	_, err := c.tokens.Token()
	return err
}

// fieldType returns the type of the struct's field whose JSON tag has exactly the
// given name, or nil. It looks into embedded structs too.
func fieldType(t reflect.Type, name string) reflect.Type {
	for field := range t.Fields() {
		tagged, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if tagged != "" && tagged == name {
			return field.Type
		}
		if field.Anonymous && field.Type.Kind() == reflect.Struct {
			if embedded := fieldType(field.Type, name); embedded != nil {
				return embedded
			}
		}
	}
	return nil
}

// isBase64 reports whether s is padded, has no line breaks, and leaves its unused bits clear.
func isBase64(s string) bool {
	_, err := base64.StdEncoding.Strict().DecodeString(s)
	return err == nil && !strings.ContainsAny(s, "\r\n")
}
