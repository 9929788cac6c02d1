package ingest

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// fold gives the form in which column names are compared.
func fold(name string) string {
	return norm.NFC.String(strings.ToLower(strings.ToUpper(strings.TrimSpace(name))))
}

func isKeyName(name string) bool {
	switch fold(name) {
	case "symbol", "ticker", "key", "id":
		return true
	}
	return false
}

// isSymbolName reports whether a column is named for instruments, as one named id
// or key need not be.
func isSymbolName(name string) bool {
	name = fold(name)
	return name == "symbol" || name == "ticker"
}

// findColumn prefers an exact match, since a table may well have both "p" and "P".
func findColumn(names []string, want, option string, line int) (int, error) {
	if i := slices.Index(names, want); i >= 0 {
		if slices.Contains(names[i+1:], want) {
			return 0, repeatedName(want, line)
		}
		return i, nil
	}
	found := -1
	folded := fold(want)
	for i, name := range names {
		if fold(name) != folded {
			continue
		}
		if found >= 0 && names[found] == name {
			return 0, repeatedName(name, line)
		}
		if found >= 0 {
			return 0, refuse(line, "spell one exactly in "+option, "%s matches both %s and %s", quote(want), quote(names[found]), quote(name))
		}
		found = i
	}
	if found < 0 {
		hint := option + " can name " + quoteAll(names)
		if near := nearest(want, names); near != "" {
			hint = "the nearest is " + quote(near) + "; " + hint
		}
		if _, err := strconv.Atoi(want); err == nil {
			hint += ", or a number with ingest.Options.NoHeader"
		}
		return 0, refuse(line, hint, "no column is named %s", quote(want))
	}
	return found, nil
}

func repeatedName(name string, line int) error {
	return refuse(line, "rename one, choose another header with ingest.Options.StartLine, or number the columns with ingest.Options.NoHeader",
		"the header has two columns named %s", quote(name))
}

// keyNames applies the default to o.Key.
func keyNames(names []string, o *Options) []string {
	if len(o.Key) > 0 {
		return o.Key
	}
	return []string{names[max(slices.IndexFunc(names, isKeyName), 0)]}
}

func noteKey(names []string, o *Options) {
	switch {
	case len(o.Key) == 0:
		o.note("the key is column %s; ingest.Options.Key chooses another", quote(names[0]))
	case len(names) == 1:
		o.note("the key is column %s", quote(names[0]))
	default:
		o.note(`the key is columns %s, joined with ":"`, quoteAll(names))
	}
}

// joinKey copies the parts, so that a key does not keep its whole line alive.
func joinKey(parts, names []string, line int) (string, error) {
	for i, part := range parts {
		if strings.TrimSpace(part) == "" {
			return "", refuse(line, "choose another column with ingest.Options.Key, or leave such rows out with ingest.Options.SkipIncomplete", "the key is empty in column %s", quote(names[i]))
		}
	}
	if len(parts) == 1 {
		return strings.Clone(parts[0]), nil
	}
	return strings.Join(parts, ":"), nil
}

// appendString writes valid UTF-8 as a JSON string, escaping only what JSON
// demands. encoding/json escapes more, and is free to change how: a value that
// came out differently would count as changed.
func appendString(b []byte, s string) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	for i := range len(s) {
		switch c := s[i]; {
		case c == '"' || c == '\\':
			b = append(b, '\\', c)
		case c >= ' ':
			b = append(b, c)
		case c == '\n':
			b = append(b, `\n`...)
		case c == '\r':
			b = append(b, `\r`...)
		case c == '\t':
			b = append(b, `\t`...)
		default:
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		}
	}
	return append(b, '"')
}
