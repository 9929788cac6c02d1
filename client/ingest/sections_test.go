package ingest

import "testing"

var (
	withTotal    = linesOf("symbol,shares,price", "AAA,5,1", "BBB,6,2", "Account Total,--,3")
	withHeadings = linesOf("Code;Name;Price", "", "Bond Funds", "", "AAA;Alpha;1", "", "Share Funds", "", "BBB;Beta;2")
	withCash     = linesOf("ticker,name,price", "AAA,Alpha,1", ",Cash,5", "BBB,Beta,2")
	twoTables    = linesOf("Account,Fund,Price", "7,Alpha,1", "", "Account,Day,Kind,Units", "7,2026-01-30,Buy,5", "7,2026-01-31,Buy,6")
	// Each line of this statement starts with the name of its table.
	labelledTables = linesOf(
		"Assets,Header,Kind,Prior,Long,Short,Net", "Assets,Data,Cash,1,2,0,2",
		"Positions,Header,Class,Currency,Symbol,Price", "Positions,Data,Stocks,USD,AAA,1", "Positions,Data,Stocks,USD,BBB,2",
		"Interest,Header,Class,Currency,Payer,Amount", "Interest,Data,Bonds,USD,Bank,9")
)

// statementShapes has one input of each shape in which brokers export tables.
func statementShapes() []reading {
	return []reading{
		{name: "total left out", in: withTotal, o: prices.skipping(), want: twoPrices, notes: list("Account Total")},
		{name: "total with a spare cell", in: quotes + "Transactions Total,,\n", o: prices, want: twoPrices, notes: list("footer on line 4")},
		{name: "total that adds up", in: linesOf("symbol,price", "AAA,1.50", "BBB,2.50", "TOTAL,4.00"), o: prices.skipping(), want: list("AAA=1.50", "BBB=2.50")},
		{name: "named cash above a total", o: prices.skipping(), want: list("AAA=1", "Cash & Cash Investments=5"), notes: list("line 3 is taken for a row"),
			in: linesOf("symbol,shares,price", "AAA,5,1", "Cash & Cash Investments,--,5", "Account Total,--,6")},
		{name: "headings", in: withHeadings, o: prices.skipping(), want: twoPrices, notes: list("incomplete rows: 2")},
		{name: "cash with no symbol", in: withCash, o: prices.skipping(), want: twoPrices, notes: list("incomplete rows: 1")},
		{name: "empty value", in: quotes + "AAA,\nBBB,--\n", o: prices.skipping(), want: twoPrices},
		{name: "repeated unused names", in: linesOf("Call,Bid,Strike,Put,Bid", "AAA,8,1,AAP,9"), o: fields("Call", "Strike"), want: list("AAA=1")},
		{name: "disclaimer in a spare cell", in: quotes + ",,The data in this file is given for information only\n", o: prices, want: twoPrices},
	}
}

func TestRowsAreFoundInStatements(t *testing.T) {
	checkReadings(t, append(statementShapes(),
		reading{name: "total past the end line", in: withTotal, o: Options{Value: "price", EndLine: 3}, want: twoPrices},
		reading{name: "one table of several", in: labelledTables, o: Options{Value: "price", StartLine: 3, EndLine: 5}, want: twoPrices}))
}

func TestWhatAStatementHoldsBesideRowsIsNotSkippedUnasked(t *testing.T) {
	checkRefusals(t, []refusal{
		{name: "total", in: withTotal, o: prices, line: 4, words: list("ingest.Options.EndLine 3", "ingest.Options.SkipIncomplete")},
		{name: "total inside", in: withTotal + "CCC,7,3\n", o: prices, line: 4, words: list("looks like a total")},
		{name: "headings", in: withHeadings, o: prices, line: 3, words: list("ingest.Options.SkipIncomplete")},
		{name: "cash", in: withCash, o: prices, line: 3, words: list("ingest.Options.SkipIncomplete")},
		{name: "repeated name in use", in: linesOf("Call,Bid,Put,Bid", "AAA,8,AAP,9"), o: fields("Call", "Bid"), line: 1, words: list("two columns")},
		{name: "damaged row", in: quotes + ",3,4\nCCC,3\n", o: prices.skipping(), line: 4, words: list("3 cells")},
	})
}

func TestStatementOfSeveralTablesIsRefusedWithTheLinesToAskFor(t *testing.T) {
	checkRefusals(t, []refusal{
		{name: "columns in an earlier table", in: twoTables, o: prices, line: 4, words: list("ingest.Options.StartLine 1")},
		{name: "wider table below", in: twoTables, o: Options{Value: "price", StartLine: 1}, line: 4, words: list("second table", "ingest.Options.EndLine 3")},
		{name: "columns in a later table", in: labelledTables, o: fields("symbol", "price"), line: 1, words: list("ingest.Options.StartLine 3")},
		{name: "table of the same width below", in: labelledTables, o: Options{Value: "price", StartLine: 3, SkipIncomplete: true},
			line: 6, words: list("second table", "ingest.Options.EndLine 5")},
	})
}
