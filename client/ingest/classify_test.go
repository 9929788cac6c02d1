package ingest

import (
	"slices"
	"testing"
)

// lineUnder describes the last line of a comma-separated text, whose first line is
// the header. The lines between are taken for rows, or for footers if they start with "!".
func lineUnder(t *testing.T, lines ...string) lineTraits {
	t.Helper()
	records := recordsOf(lines...)
	columns := len(records[0].cells)
	var f footer
	for _, r := range records[1 : len(records)-1] {
		if r.line.text[0] == '!' {
			f.lines = append(f.lines, heldLine{line: r.line})
		} else {
			f.learn(&r)
		}
	}
	last := &records[len(records)-1]
	makesRow := last.err == nil && len(last.cells) == columns && last.cells[0] != ""
	return f.describe(last, columns, ",", makesRow)
}

func recordsOf(texts ...string) []record {
	var lines []line
	for i, text := range texts {
		lines = append(lines, line{text: text, number: i + 1})
	}
	return tryLayout(lines, ",", &Options{}).records
}

func TestLinesUnderATableAreClassified(t *testing.T) {
	for _, c := range []struct {
		name  string
		lines []string
		want  rowKind
	}{
		{"ordinary row", list("k,v", "A,1", "B,2"), plainRow},
		{"first row, whatever it says", list("k,v", "Total,1"), plainRow},
		{"row with no value", list("k,v", "A,1", "B,"), plainRow},
		{"row with no value after a blank", list("k,v", "A,1", "", "B,"), plainRow},
		{"row with no value under a footer", list("k,v", "A,1", "!", "B,"), plainRow},
		{"full row under a footer", list("k,v", "A,1", "!", "B b,2"), plainRow},
		{"one more word, with a value", list("k,v", "A,1", "B b,2"), plainRow},
		{"long name under names", list("k,v", "A a,1", "B b c d,2"), plainRow},
		{"name with no value under names", list("k,v", "A a,1", "B b,"), plainRow},
		{"name with no value, double-spaced", list("k,v", "", "A a,1", "", "B b,"), plainRow},
		{"longer name in one column", list("k", "A", "B b"), plainRow},
		{"remark under remarks", list("k,v", "a: b,1", "c: d,2"), plainRow},
		{"total under totals", list("k,v", "SUM,1", "Total,2"), plainRow},

		{"long name with no value", list("k,v", "A,1", "Gamma Ray Corp,"), doubtfulRow},
		{"long name with a value, under names", list("k,v", "A a,1", "Big Gamma Ray Corp,2"), plainRow},
		{"long name of three columns", list("k,v,w", "A,1,2", "Gamma Ray Corp,,"), footerLine},
		{"long name after a blank", list("k,v", "A,1", "", "Gamma Ray Corp,"), footerLine},
		{"long name under a footer", list("k,v", "A,1", "!", "Gamma Ray Corp,"), footerLine},
		{"capitalised remark", list("k,v", "A,1", "Source: Test Exchange,"), footerLine},

		{"padded sentence", list("k,v", "A,1", "End of report,"), footerLine},
		{"padded remark", list("k,v", "A,1", "Source:,"), footerLine},
		{"padded rule", list("k,v", "A,1", "-----,"), footerLine},
		{"padded sentence after a blank", list("k,v", "A a,1", "", "This is the end,"), footerLine},
		{"padded words under a footer", list("k,v", "A a,1", "!", "more words,"), footerLine},

		{"remark with a value", list("k,v", "A,1", "Source:,X"), doubtfulRow},
		{"total with a value", list("k,v", "A,1", "Total,1"), doubtfulRow},
		{"sentence with a value", list("k,v", "A,1", "End of report,1"), doubtfulRow},
		{"sentence in one column", list("k", "A", "End of report"), doubtfulRow},
		{"padded sentence under names", list("k,v", "A a,1", "This is the end,"), doubtfulRow},
		{"lone label", list("k,v", "A,1", "Two words,"), doubtfulRow},
		{"lone label set apart", list("k,v", "A a,1", "", "Two words,"), doubtfulRow},

		{"total under symbols", list("k,v", "A,1", "Account Total,2"), totalRow},
		{"total with a gap, under names", list("k,v,w", "A a,1,2", "Account Total,,3"), totalRow},
		{"total under a symbol named SUM", list("k,v", "SUM,1", "Account Total,2"), totalRow},
		{"TOTAL that adds up", list("k,v", "A,1.50", "B,2.50", "TOTAL,4.00"), totalRow},
		{"TOTAL that may be a ticker", list("k,v,w", "A,1,2", "TOTAL,,3"), doubtfulRow},
		{"total with no figures", list("k,v,w", "A,1,2", "Account Total,,"), doubtfulRow},
		{"full total under names", list("k,v", "A a,1", "Account Total,2"), doubtfulRow},
		{"Total first, under symbols", list("k,v", "A,1", "Total Value,2"), doubtfulRow},
		{"Total first, with a gap", list("k,v,w", "A a,1,2", "Total Value,,2"), doubtfulRow},
		{"company named Total", list("k,v", "A a,1", "B b,1", "Total Energy,2"), plainRow},
		{"company named Total, with a usual gap", list("k,v,w", "A a,,2", "B b,1,2", "Total Energy,,2"), plainRow},
		{"totals are usual here", list("k,v", "Crude Total,1", "B b,1", "Gas Total,2"), plainRow},
		{"remarks are usual here", list("k,v", "a: b,1", "C,1", "c: d,2"), plainRow},
		{"SUM is a symbol here", list("k,v", "SUM,1", "B,1", "Total,2"), plainRow},

		{"sum under any label", list("k,v,w", "A,1,1.50", "B,1,2.50", "All,,4.00"), doubtfulRow},
		{"sum beside a ticker", list("k,v,w", "A,1,1.50", "B,1,2.50", "C,,4.00"), plainRow},
		{"sum beside a date", list("k,v,w", "A,1,1.50", "B,1,2.50", "2026-01-31,,4.00"), plainRow},
		{"sum in a full row", list("k,v,w", "A,1,1.50", "B,1,2.50", "All,1,4.00"), plainRow},
		{"nearly a sum", list("k,v,w", "A,1,1.50", "B,1,2.50", "All,,4.10"), plainRow},
		{"sum of one amount", list("k,v,w", "A,1,4.00", "B,1,0", "All,,4.00"), plainRow},
		{"sum of small whole numbers", list("k,v,w", "A,1,2", "B,1,2", "All,,4"), plainRow},
		{"sum of small fractions", list("k,v,w", "A,1,0.25", "B,1,0.25", "All,,0.50"), plainRow},
		{"sum of a long table", slices.Concat(list("k,v,w"), slices.Repeat(list("A,1,1"), maxSummedRows+1), list("All,,1001")), plainRow},

		{"long name cut short", list("k,v", "A a a a a a a a,1", "B b b b b b b b"), plainRow},
		{"long text in a row with no key", list("k,v,w", "A,1,2", ",1,a b c d e f g h"), plainRow},
		{"dashes beside a number", list("k,v,w", "A,1,2", "---,1"), plainRow},
		{"symbol with a hash, cut short", list("k,v,w", "A,1,2", "#B,"), plainRow},
		{"row cut short", list("k,v", "A,1", "B"), plainRow},
		{"row cut short after a blank", list("k,v", "A,1", "", "B"), plainRow},
		{"name cut short", list("k,v", "A a,1", "B b"), plainRow},
		{"two cells of three", list("k,v,w", "A,1,2", "B b,x"), plainRow},
		{"row that starts like an end mark", list("k,v,w", "A,1,2", "END,1"), plainRow},
		{"remark with a cell too many", list("k,v", "A,1", "Fund: C,3,4"), plainRow},
		{"broken quotes", list("k,v", "A,1", `"B"b 2`), plainRow},
		{"sentence beside a number", list("k,v,w", "A,1,2", "End of report,1"), plainRow},
		{"long name and text under names", list("k,v,w", "A a,1,2", "B b c d,x"), plainRow},

		{"rule with a cell too many", list("k,v", "A,1", "---,---,---"), footerLine},
		{"short remark", list("k,v,w", "A,1,2", "Made:,1"), footerLine},
		{"short total", list("k,v,w", "A,1,2", "Total,1"), footerLine},
		{"short count", list("k,v,w", "A,1,2", "Count,1"), footerLine},
		{"short total of an account", list("k,v,w", "A,1,2", "Account Total,1"), footerLine},
		{"remark with another separator in its prose", list("k,v", "A,1", "Made: one; two"), footerLine},
		{"remark with quotes, in one column", list("k", "A", `"Made": today`), footerLine},
		{"quoted rule", list("k,v", "A,1", `"-----",`), footerLine},
		{"END", list("k,v", "A,1", "END"), footerLine},
		{"end mark", list("k,v", "A,1", "EOF"), footerLine},
		{"comment", list("k,v", "A,1", "#done"), footerLine},
		{"phrase", list("k,v", "A,1", "(2 rows)"), footerLine},
		{"phrase after a blank", list("k,v", "A a,1", "", "(2 rows)"), footerLine},
		{"prose", list("k,v,w", "A,1,2", "Prices are late, and rough"), footerLine},
		{"word under a footer", list("k,v", "A,1", "!", "more"), footerLine},
	} {
		t.Run(c.name, func(t *testing.T) {
			traits := lineUnder(t, c.lines...)
			if got := classify(traits); got != c.want {
				t.Errorf("got kind %d, want %d, for %+v", got, c.want, traits)
			}
		})
	}
}

func TestTitlesAreToldFromTheFirstLineOfATable(t *testing.T) {
	for _, c := range []struct {
		name     string
		lines    []string
		noHeader bool
		want     bool
	}{
		{"header", list("name,kind", "a,b"), false, false},
		{"narrow header", list("full name,kind", "a,b,c"), false, false},
		{"phrase", list("Closing prices", "a,b"), false, true},
		{"word", list("Prices", "a,b"), false, false},
		{"word above a blank", list("Prices", "", "a,b"), false, true},
		{"padded word", list("Prices,", "a,b"), false, true},
		{"header of one column", list("Full name", "Smith"), false, false},
		{"header above prose", list("Full name", "Smith, John"), false, false},
		{"lone remark", list("# prices", "a"), false, true},
		{"narrow remark", list("# prices,today", "a,b,c"), false, true},
		{"commented header", list("# name,kind", "a,b"), false, false},
		{"labelled value", list("Market:,XTST", "a,b"), false, true},
		{"header of labels", list("Name:,Kind:", "a,b"), false, false},
		{"comment above rows", list("# prices", "a"), true, true},
		{"row that starts like a comment", list("# 1,b", "a,b"), true, false},
		{"narrow remark above rows", list("Market:,XTST", "a,b,c"), true, true},
		{"phrase above rows", list("Closing prices", "a,b"), true, true},
		{"sparse first row", list("North Axle,", "a,b"), true, false},
		{"short first row", list("AAA", "a,b"), true, false},
		{"short first row with a name", list("North Axle,1", "a,b,c"), true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			records := recordsOf(c.lines...)
			if got := isTitle(&records[0], firstWideRecord(records[1:]), ",", c.noHeader); got != c.want {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}
