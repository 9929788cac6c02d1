package ingest

import (
	"regexp"
	"strings"
	"unicode"
)

// What a cell looks like helps to find the table. It never changes the cell.

const month = `(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?`

var (
	numberPattern = regexp.MustCompile(`^[-+(−]?\p{Sc}? ?[-+]?[.,]?\d[\d.,' \x{a0}\x{202f}]*([eE][-+]?\d+)? ?[%\p{Sc}]?\)?$`)
	yearPattern   = regexp.MustCompile(`^(19|20)\d\d$`)
	datePattern   = regexp.MustCompile(`(?i)^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T]\d.*)?|\d{4}-\d\d|\d\d?:\d\d(:[\d.]+)?( ?[ap]m)?|` +
		`\d\d?[- ]` + month + `[- ]\d{2,4}|` + month + ` \d\d?,? \d{4})$`)
	// Addresses, ISINs and UUIDs.
	codePattern = regexp.MustCompile(`^(https?://\S+|\S+@\S+\.\w+|[A-Z]{2}[A-Z0-9]{3}\d[A-Z0-9]{5}\d|[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})$`)
)

// isData reports whether a cell is of a kind that columns hold, and are seldom
// named after.
func isData(cell string) bool {
	const longest = 200
	return len(cell) <= longest && (numberPattern.MatchString(cell) || datePattern.MatchString(cell) || codePattern.MatchString(cell))
}

func isMissing(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "-", "--", ".", "?", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none":
		return true
	}
	return false
}

// isRemark reports whether a row's first cell is written like a comment or a
// label. A bare # is not enough, since some brokers' symbols start with one.
func isRemark(cell string) bool {
	for _, prefix := range []string{"# ", "##", "// ", "* ", "©", "```"} {
		if strings.HasPrefix(cell, prefix) {
			return true
		}
	}
	return strings.HasSuffix(cell, ":") || strings.Contains(cell, ": ")
}

// isRule reports whether a line is only drawn, like the one under a header.
func isRule(text string) bool {
	return (strings.Contains(text, "---") || strings.Contains(text, "===") || strings.Contains(text, "***")) &&
		strings.Trim(text, "-=*+:|,; \t") == ""
}

func isTotal(cell string) bool {
	for _, label := range []string{"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totale", "合計", "合计"} {
		if len(cell) == len(label) && strings.EqualFold(cell, label) {
			return true
		}
	}
	return false
}

func countWords(cell string) int {
	n := 0
	for range strings.FieldsSeq(cell) {
		n++
	}
	return n
}

func isPlainWord(cell string) bool {
	return !strings.ContainsFunc(cell, func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) && r != '_' && r != '-'
	})
}
