package ingest

import (
	"strings"
	"testing"
)

// footerAbove learns every line but the last, and returns that.
func footerAbove(key int, lines ...string) (*footer, *record) {
	f := &footer{key: key}
	records := recordsOf(lines...)
	for _, r := range records[:len(records)-1] {
		f.learn(&r)
	}
	return f, &records[len(records)-1]
}

func TestLabelOfATotalIsItsKeyOrItsFirstCell(t *testing.T) {
	for line, want := range map[string]string{
		"Main,Account Total,3": "Account Total",
		",All,3":               "All",
		"Total,AAA,3":          "Total",
		"Total":                "Total",
	} {
		f, r := footerAbove(1, line)
		if got := f.label(r); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}

func TestKeysAreNotAddedUpToFindATotal(t *testing.T) {
	for key, want := range map[int]bool{0: true, 1: false} {
		f, r := footerAbove(key, "A,1000", "B,2000", "C,3000")
		if got := f.holdsSum(r); got != want {
			t.Errorf("with the key in column %d: got %v", key, got)
		}
	}
}

func TestHeaderOfASecondTableIsToldFromAFooterOrRow(t *testing.T) {
	for _, c := range []struct {
		name         string
		lines        []string
		afterHeading bool
		want         bool
	}{
		{"words under numbers", list("A,1", "", "fund,units"), false, true},
		{"wider", list("A,1", "", "fund,units,kind"), false, true},
		{"under a heading", list("A,1", "fund,units"), true, true},
		{"usual names under words", list("A,x", "", "name,price"), false, true},
		{"not set apart", list("A,1", "fund,units"), false, false},
		{"words under words", list("A,x", "", "fund,units"), false, false},
		{"narrower", list("A,1,2", "", "fund,units"), false, false},
		{"one cell", list("1", "", "fund"), false, false},
		{"with a number", list("A,1", "", "fund,2"), false, false},
		{"with a gap", list("A,1", "", "fund,n/a"), false, false},
		{"with a spreadsheet's error", list("A,1", "", "fund,#REF!"), false, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			f, r := footerAbove(0, c.lines...)
			r.afterHeading = c.afterHeading
			if got := f.startsTable(r); got != c.want {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

func TestFooterHasAtMostFiftyLines(t *testing.T) {
	const note = "Prices may be late\n"
	checkReadings(t, []reading{{name: "50", in: quotes + strings.Repeat(note, 50), o: prices, want: twoPrices}})
	checkRefusals(t, []refusal{{name: "51", in: quotes + strings.Repeat(note, 51), o: prices, line: 4, words: list("goes on")}})
}

func TestAmountsAreReadForAddingUp(t *testing.T) {
	for cell, want := range map[string]float64{"$1,204.50": 1204.5, "-3": -3, "--": 0, "NaN": 0, "Inf": 0} {
		if got := parseAmount(cell); got != want {
			t.Errorf("%q: got %v, want %v", cell, got, want)
		}
	}
}
