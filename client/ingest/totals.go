package ingest

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

// totalWords say "total" in the languages of common exports.
var totalWords = []string{
	"total", "totals", "subtotal", "subtotals", "sub-total", "totale", "totaal", "totalt", "totaux",
	"summe", "gesamt", "gesamtsumme", "zwischensumme", "summa", "razem", "итого", "всего", "合計", "合计", "总计", "小計", "小计",
}

func isTotalWord(word string) bool {
	word = strings.Trim(word, ":*()[]")
	return slices.ContainsFunc(totalWords, func(total string) bool {
		return len(word) == len(total) && strings.EqualFold(word, total)
	})
}

// endsInTotal matches "Total" and "Account Total", but not "Total Energy Services".
func endsInTotal(cell string) bool {
	return isTotalWord(cell[strings.LastIndexByte(cell, ' ')+1:])
}

// startsWithTotal matches "Total Value", but also the names of companies.
func startsWithTotal(cell string) bool {
	first, _, _ := strings.Cut(cell, " ")
	return isTotalWord(first)
}

// maxSummedRows bounds the work of adding columns up. Statements are short.
const maxSummedRows = 1000

// A columnSummary describes one column of the rows so far.
type columnSummary struct {
	hasGap  bool // some row has no value in it
	sum     float64
	amounts int // how many numbers other than 0 are in the sum
}

// parseAmount reads a number such as $1,204.50, and gives 0 for anything else.
func parseAmount(cell string) float64 {
	digits := strings.Map(func(r rune) rune {
		if strings.ContainsRune("$€£¥, ", r) {
			return -1
		}
		return r
	}, cell)
	amount, err := strconv.ParseFloat(digits, 64)
	if err != nil || math.IsNaN(amount) || math.IsInf(amount, 0) {
		return 0
	}
	return amount
}

// sumsTo reports whether a cell holds the sum of a column. Small whole numbers are
// too often sums by chance.
func (c columnSummary) sumsTo(cell string) bool {
	const shortest = 4
	const rounding = 0.011
	return c.amounts > 1 && len(cell) >= shortest && math.Abs(c.sum) > 1 && math.Abs(parseAmount(cell)-c.sum) < rounding
}
