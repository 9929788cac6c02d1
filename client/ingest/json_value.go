package ingest

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"
)

// A jsonValue is valid, compact JSON. It is split up only as far as is needed, and
// never decoded and encoded again, so numbers and escapes stay as they were written.
// The empty jsonValue stands for a value that is absent.
type jsonValue string

// A member is one name and value of an object.
type member struct {
	name  string
	label string // the name as written, in quotes
	value jsonValue
}

func compactJSON(text []byte) (jsonValue, error) {
	var b bytes.Buffer
	err := json.Compact(&b, text)
	return jsonValue(b.String()), err
}

func (v jsonValue) isObject() bool { return v != "" && v[0] == '{' }
func (v jsonValue) isArray() bool  { return v != "" && v[0] == '[' }
func (v jsonValue) isString() bool { return v != "" && v[0] == '"' }
func (v jsonValue) isScalar() bool { return v != "" && !v.isObject() && !v.isArray() }
func (v jsonValue) isBlank() bool  { return v == "null" || v == `""` }

// isTuple reports whether v is an array whose items are known by their positions,
// as in ["AAA",1.5], and not a list of like things.
func (v jsonValue) isTuple() bool {
	for item := range v.items() {
		if item.isScalar() {
			return true
		}
	}
	return false
}

// items yields the items of an array, and nothing for any other value.
func (v jsonValue) items() iter.Seq[jsonValue] {
	return func(yield func(jsonValue) bool) {
		if !v.isArray() {
			return
		}
		for rest := v[1:]; len(rest) > 1; {
			n := valueEnd(rest)
			if !yield(rest[:n]) {
				return
			}
			rest = rest[n+1:]
		}
	}
}

// members splits an object, and gives nothing for any other value.
func (v jsonValue) members() ([]member, error) {
	if !v.isObject() {
		return nil, nil
	}
	// A wide object takes many times its size once split, so nothing is grown in steps.
	members := make([]member, 0, v.countMembers())
	for rest := v[1:]; len(rest) > 1; {
		n := valueEnd(rest)
		label := rest[:n]
		name, err := label.text()
		if err != nil {
			return nil, err
		}
		rest = rest[n+1:]
		n = valueEnd(rest)
		members = append(members, member{name: name, label: string(label), value: rest[:n]})
		rest = rest[n+1:]
	}
	if name, found := repeatedMember(members); found {
		return nil, refuse(0, "", "the object has two members named %s", quote(name))
	}
	return members, nil
}

func (v jsonValue) countMembers() int {
	namesAndValues := 0
	for rest := v[1:]; len(rest) > 1; rest = rest[valueEnd(rest)+1:] {
		namesAndValues++
	}
	return namesAndValues / 2
}

func repeatedMember(members []member) (name string, found bool) {
	const usualMembers = 32 // These need no allocation.
	names := slices.Grow(make([]string, 0, usualMembers), len(members))
	for _, m := range members {
		names = append(names, m.name)
	}
	slices.Sort(names)
	for i := 1; i < len(names); i++ {
		if names[i] == names[i-1] {
			return names[i], true
		}
	}
	return "", false
}

func memberNamed(members []member, name string) jsonValue {
	if i := slices.IndexFunc(members, func(m member) bool { return m.name == name }); i >= 0 {
		return members[i].value
	}
	return ""
}

// valueEnd finds the punctuation that follows the value with which s starts.
func valueEnd(s jsonValue) int {
	depth := 0
	for i := 0; ; i++ {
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
			depth--
			if depth < 0 {
				return i
			}
		case ',', ':':
			if depth == 0 {
				return i
			}
		}
	}
}

// text gives a string's text, and any other value as written.
func (v jsonValue) text() (string, error) {
	value := string(v)
	if !v.isString() {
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
		return "", refuse(0, "", "the string %s is not valid Unicode", quote(value))
	}
	return s, nil
}

// unwrapped gives the object or array that a string holds, as some services send
// their data. Any other value is returned as it is.
func (v jsonValue) unwrapped() jsonValue {
	if !strings.HasPrefix(string(v), `"{`) && !strings.HasPrefix(string(v), `"[`) {
		return v
	}
	text, err := v.text()
	if err != nil {
		return v
	}
	inner, err := compactJSON([]byte(text))
	if err != nil {
		return v
	}
	return inner
}

// columnNames reads an array of names, or of objects that each have a "name".
// It returns nil for any other value.
func columnNames(v jsonValue) []string {
	const longestName = 256
	var names []string
	for item := range v.items() {
		if members, _ := item.members(); members != nil {
			item = memberNamed(members, "name")
		}
		name, err := item.text()
		if !item.isString() || err != nil || len(name) > longestName || len(names) == maxColumns {
			return nil
		}
		names = append(names, name)
	}
	return names
}

// columnsFor finds the names of the cells in m, if m holds the rows of a table such
// as {"columns":["symbol","price"],"data":[["AAA",1.5]]}.
func columnsFor(m member, siblings []member) []string {
	holdsRows := slices.Contains([]string{"data", "rows", "values", "records", "items"}, m.name)
	if !holdsRows || !strings.HasPrefix(string(m.value), "[[") {
		return nil
	}
	for _, name := range []string{"columns", "column_names", "fields", "header", "headers"} {
		if names := columnNames(memberNamed(siblings, name)); names != nil {
			return names
		}
	}
	return nil
}

// withColumns makes an object of an array of cells. Without columns it returns v.
func (v jsonValue) withColumns(columns []string) (jsonValue, error) {
	if columns == nil || !v.isArray() {
		return v, nil
	}
	object := []byte{'{'}
	n := 0
	for cell := range v.items() {
		if n < len(columns) {
			if n > 0 {
				object = append(object, ',')
			}
			object = append(appendString(object, columns[n]), ':')
			object = append(object, cell...)
		}
		n++
	}
	if n != len(columns) {
		return "", refuse(0, "", "the row %s has %d cells, but %d columns are named", quote(string(v)), n, len(columns))
	}
	return jsonValue(append(object, '}')), nil
}
