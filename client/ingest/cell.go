package ingest

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// What a cell looks like helps to find the table. It never changes the cell.

const month = `(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?`

var (
	numberPattern = regexp.MustCompile(`^[-+(−]?\p{Sc}? ?[-+]?[.,]?\d[\d.,' \x{a0}\x{202f}]*([eE][-+]?\d+)? ?[%\p{Sc}]?\)?$`)
	yearPattern   = regexp.MustCompile(`^(19|20)\d\d$`)
	datePattern   = regexp.MustCompile(`(?i)^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T]\d.*)?|\d{4}-\d\d|\d\d?:\d\d(:[\d.]+)?( ?[ap]m)?|` +
		`\d\d?[- ]` + month + `[- ]\d{2,4}|` + month + ` \d\d?,? \d{4})$`)
	tickerPattern = regexp.MustCompile(`^[A-Z][A-Z0-9.$&/-]{0,7}$`)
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
	if len(cell) > len("null") {
		return false
	}
	switch strings.ToLower(cell) {
	case "", "-", "--", ".", "?", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none":
		return true
	}
	return false
}

// isEmptyKey reports whether a cell is what exports put where there is no symbol.
// NA and NAN are symbols.
func isEmptyKey(cell string) bool {
	return strings.Trim(cell, "-–— ") == "" || strings.EqualFold(cell, "n/a")
}

// isPlaceholder reports whether a cell is what exports put where there is no value.
func isPlaceholder(cell string) bool {
	return isEmptyKey(cell) || slices.Contains([]string{".", "#N/A", "N.A.", "null", "NULL", "NaN", "nan"}, cell)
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

// totalLabels start the lines that sum a table up, or count its rows.
var totalLabels = []string{
	"total", "totals", "grand total", "subtotal", "sum", "average", "summe", "gesamt", "totale", "合計", "合计",
	"count", "rows", "records", "row count", "record count", "total rows", "total records", "trailer",
}

func isTotal(cell string) bool {
	return slices.ContainsFunc(totalLabels, func(label string) bool {
		return len(cell) == len(label) && strings.EqualFold(cell, label)
	})
}

// commonNames counts the cells that columns are often named. It only ever tips
// the balance between reading a header and asking which line is the header.
func commonNames(cells []string) int {
	n := 0
	for _, cell := range cells {
		switch fold(cell) {
		case "symbol", "ticker", "key", "id", "name", "code", "isin", "cusip", "sedol", "mic", "sku", "iso", "ccy",
			"value", "price", "close", "amount", "quantity", "volume", "date", "time", "type", "status",
			"description", "company", "sector", "currency", "exchange", "country", "state", "city":
			n++
		}
	}
	return n
}

func isTruthValue(cell string) bool {
	return strings.EqualFold(cell, "true") || strings.EqualFold(cell, "false")
}

func hasLower(cell string) bool { return strings.ContainsFunc(cell, unicode.IsLower) }

// isTicker reports whether a cell is a short code in capitals.
func isTicker(cell string) bool { return tickerPattern.MatchString(cell) }

// isCapitalised reports whether a cell is written as names are, and sentences
// are not.
func isCapitalised(cell string) bool {
	for word := range strings.FieldsSeq(cell) {
		if r, _ := utf8.DecodeRuneInString(word); unicode.IsLower(r) {
			return false
		}
	}
	return true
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
