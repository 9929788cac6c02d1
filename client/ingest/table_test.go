package ingest

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

const quotes = "symbol,price\nAAA,1\nBBB,2\n"

var (
	prices    = Options{Value: "price"}
	twoPrices = list("AAA=1", "BBB=2")
)

func TestSeparatorAndLineEndingAreFoundByLooking(t *testing.T) {
	var cases []reading
	for _, separator := range list(",", ";", "\t", "|") {
		for _, ending := range list("\n", "\r\n", "\r", "\r\r\n") {
			in := strings.NewReplacer(",", separator, "\n", ending).Replace(quotes)
			name := fmt.Sprintf("%q", separator+ending)
			cases = append(cases,
				reading{name: name, in: in, o: prices, want: twoPrices},
				reading{name: name + " unended", in: strings.TrimSuffix(in, ending), o: prices, want: twoPrices})
		}
	}
	checkReadings(t, append(cases, []reading{
		{name: "mixed endings", in: "symbol,price\r\nAAA,1\rBBB,2\n\x1a", o: prices, want: twoPrices},
		{name: "decimal commas", in: "name;price\nAlpha;1,5\nBeta;2,5\n", o: prices, want: list("Alpha=1,5", "Beta=2,5")},
		{name: "given", in: "a;b,c\nx;y,z\n", o: Options{Separator: "semicolon", Value: "b,c"}, want: list("x=y,z")},
		{name: "declared", in: "sep=:\nsymbol:price\nAAA:1\n", o: prices, want: list("AAA=1")},
		{name: "declared above the start line", in: "sep=:\nQuotes\nsymbol:price\nAAA:1\n", o: Options{StartLine: 3, Value: "price"}, want: list("AAA=1")},
	}...))
}

func TestCellsStayAsWritten(t *testing.T) {
	checkReadings(t, []reading{
		{name: "never retyped", in: "id;v\nNA;TRUE\n000017;1.204,50\n1e3;null\n", o: Options{Value: "v"}, want: list("NA=TRUE", "000017=1.204,50", "1e3=null")},
		{name: "padding goes outside quotes only", in: " id , v \n a\u00a0, \" b \" \n", want: list(`a={"id":"a","v":" b "}`)},
		{name: "line ends in quotes", in: "id,v\r\na,\"1\r\n\r\n2\r3\n\"\r\n", o: Options{Value: "v"}, want: list("a=1\r\n\r\n2\r3\n")},
		{name: "escaped for JSON", in: "id,v\na,\"<\"\"\\\t\x01>\"\n", want: list(`a={"id":"a","v":"<\"\\\t\u0001>"}`)},
		{name: "empty value", in: "id,v\na,\nb,x\n", o: Options{Value: "v"}, want: list("a=", "b=x")},
	})
}

func TestWhatACSVWriterWroteIsReadBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := list("a", "7", ",", ";", "|", "\t", `"`, "\n", " ", "é", "語", "#", ":")
	for range 300 {
		var b strings.Builder
		w := csv.NewWriter(&b)
		w.Comma = rune(",;\t|"[random.IntN(4)])
		records := [][]string{{"id", "text"}}
		var want []string
		for i := range 1 + random.IntN(8) {
			cell := ""
			for range random.IntN(6) {
				cell += pieces[random.IntN(len(pieces))]
			}
			key := fmt.Sprint("k", i)
			cell += "x"
			records, want = append(records, []string{key, cell}), append(want, key+"="+cell)
		}
		if err := w.WriteAll(records); err != nil {
			t.Fatal(err)
		}
		rows, err := Load(strings.NewReader(b.String()), Options{Value: "text"})
		wantRows(t, rows, err, want...)
	}
}

func TestColumnsAreChosen(t *testing.T) {
	checkReadings(t, []reading{
		{name: "key by its name", in: "name,Ticker\nAlpha,AAA\n", o: Options{Value: "NAME"}, want: list("AAA=Alpha"), notes: list(`key is column "Ticker"`)},
		{name: "else the first", in: "name,price\nAlpha,1\n", o: prices, want: list("Alpha=1"), notes: list(`key is column "name"`)},
		{name: "joined", in: "a,b,price\nx,y,1\n", o: Options{Key: list("B", "A"), Value: "price"}, want: list("y:x=1")},
		{name: "numbered", in: "AAA,1,\nBBB,2,\n", o: Options{NoHeader: true}, want: list(`AAA={"1":"AAA","2":"1"}`, `BBB={"1":"BBB","2":"2"}`)},
		{name: "unnamed", in: ",symbol\n0,AAA\n", want: list(`AAA={"1":"0","symbol":"AAA"}`)},
		{name: "only one", in: "symbol\nAAA\nBBB\n", o: Options{Value: "symbol"}, want: list("AAA=AAA", "BBB=BBB")},
		{name: "years as names", in: "region,2025,2026\nNorth,1,2\n", o: Options{Value: "2026"}, want: list("North=2")},
		{name: "names in capitals", in: "CODE,NAME\nAAA,ALPHA\nBBB,BETA\n", o: Options{Value: "name"}, want: list("AAA=ALPHA", "BBB=BETA")},
		{name: "short rows", in: "symbol,price\nAAA\nBBB,2\n", o: Options{ShortRows: true, Value: "price"}, want: list("AAA=", "BBB=2")},
	})
}

func TestWhatSurroundsTheTableIsSkipped(t *testing.T) {
	var cases []reading
	for _, title := range list("Closing prices\n", "Closing prices,\n,\n", "# exported today\n", "Market:,XTST\n") {
		cases = append(cases, reading{name: title, in: title + quotes, o: prices, want: twoPrices, notes: list("title on line 1")})
	}
	for _, footer := range list("End of report\n", "End of report,\n", "Source: XTST,\n", "(2 rows)\n", "Made: Monday, 21 December, 2026\n") {
		cases = append(cases, reading{name: footer, in: quotes + footer, o: prices, want: twoPrices, notes: list("footer on line 4")})
	}
	checkReadings(t, append(cases, []reading{
		{name: "blank rows", in: "\nsymbol,price\nAAA,1\n,\n  \nBBB,2\n\n", o: prices, want: twoPrices},
		{name: "trailing separator in rows only", in: "symbol,price\nAAA,1,\nBBB,2,\n", o: prices, want: twoPrices},
		{name: "drawn table", in: "| symbol | price |\n|---|---|\n| AAA | 1 |\n", want: list(`AAA={"symbol":"AAA","price":"1"}`)},
		{name: "joined files", in: "symbol,price\nAAA,1\n\ufeffSYMBOL,PRICE\nBBB,2\n", o: prices, want: twoPrices, notes: list("line 3")},
		{name: "given lines", in: "1,2\n" + quotes + "Total,3\n", o: Options{StartLine: 2, EndLine: 4, Value: "price"}, want: twoPrices},
		{name: "no rows", in: "symbol,price\n"},
		{name: "nothing at all"},
	}...))
}

func TestRowsThatResembleOtherLinesAreKept(t *testing.T) {
	checkReadings(t, []reading{
		{name: "total inside", in: "symbol,price\nAAA,1\nSUM,5\nBBB,2\n", o: prices, want: list("AAA=1", "SUM=5", "BBB=2")},
		{name: "total by the end line", in: quotes + "SUM,5\n", o: Options{EndLine: 4, Value: "price"}, want: list("AAA=1", "BBB=2", "SUM=5")},
		{name: "hash", in: quotes + "#CCC,3\n", o: prices, want: list("AAA=1", "BBB=2", "#CCC=3")},
		{name: "last value empty", in: quotes + "CCC,\n", o: prices, want: list("AAA=1", "BBB=2", "CCC=")},
		{name: "text in a double-spaced file", in: "symbol,price\n\nAAA,1\n\nBBB,halted\n", o: prices, want: list("AAA=1", "BBB=halted")},
		{name: "a key named key", in: "word,price\ncat,low\nkey,high\n", o: prices, want: list("cat=low", "key=high")},
	})
}

func TestAmbiguousTablesAreRefused(t *testing.T) {
	checkRefusals(t, []refusal{
		{name: "two separators", in: "AAA;1,5\nBBB;2,5\n", o: Options{NoHeader: true}, line: 1, words: list("ingest.Options.Separator")},
		{name: "unknown separator", in: "symbol price\nAAA 1\n", line: 1, words: list("ingest.Options.Separator")},
		{name: "numbers first", in: "AAA,1\nBBB,2\n", line: 1, words: list("ingest.Options.NoHeader")},
		{name: "tickers first", in: "AAA\nBBB\nCCC\n", line: 1, words: list("ingest.Options.NoHeader")},
		{name: "names first", in: "AAA,Alpha\nBBB,Beta\n", line: 1, words: list("ingest.Options.NoHeader")},
		{name: "NA first", in: "Alpha,NA\nBeta,2\n", line: 1, words: list("ingest.Options.NoHeader")},
		{name: "repeated names", in: "symbol,Price,price\nAAA,1,2\n", line: 1, words: list("two columns", "ingest.Options.NoHeader")},
		{name: "units", in: "symbol,bid,ask\n-,USD,USD\nAAA,1,2\nBBB,3,4\n", line: 2, words: list("ingest.Options.StartLine")},
		{name: "title as wide as the header", in: "Report,Daily\nname,price\nAlpha,1\n", line: 2, words: list("ingest.Options.StartLine 2")},
		{name: "unknown column", in: quotes, o: Options{Key: list("isin")}, line: 1, words: list(`"isin"`, `"symbol", "price"`)},
		{name: "cell pushed along", in: "symbol,name,note\nAAA,Alpha,\nBBB,Beta, Inc,\n", line: 3, words: list("4 cells")},
		{name: "cut short", in: quotes + "CCC", line: 4, words: list("ingest.Options.ShortRows")},
		{name: "last row with another separator", in: quotes + "CCC\t3\n", line: 4, words: list("1 of the 2 cells")},
		{name: "last row with a cell too many", in: quotes + "Fund: C,3,4\n", line: 4, words: list("3 cells")},
		{name: "last key empty", in: quotes + ",3\n", line: 4, words: list("key is empty")},
		{name: "text after a quote", in: quotes + "CCC,\"3\"4\n", line: 4, words: list("quote")},
		{name: "total", in: quotes + "Total,3\n", line: 4, words: list("ingest.Options.EndLine 3", "ingest.Options.EndLine 4")},
		{name: "row count", in: quotes + "Record count,2\n", line: 4, words: list("ingest.Options.EndLine 3")},
		{name: "long name with no value", in: quotes + "Gamma Ray Corp,\n", line: 4, words: list("ingest.Options.EndLine 4")},
		{name: "remark inside", in: quotes + "Source: XTST\nCCC,3\n", line: 4, words: list("goes on")},
		{name: "second table", in: quotes + "\nfund,units\nCCC,100\n", line: 5, words: list("second table", "ingest.Options.EndLine 4")},
		{name: "header in another order", in: quotes + "price,symbol\n3,CCC\n", line: 4, words: list("another order")},
		{name: "lines counted through quotes", in: "id,v\r\na,\"1\r\n2\"\r\n,3\r\n", line: 4, words: list("key is empty")},
		{name: "web page", in: "<!DOCTYPE html>\n<p>a,b</p>\n", line: 1, words: list("HTML")},
	})
}

func TestBadOptionsAreRefused(t *testing.T) {
	checkRefusals(t, []refusal{
		{name: "separator", o: Options{Separator: "::"}, words: list("ingest.Options.Separator")},
		{name: "encoding", o: Options{Encoding: "klingon"}, words: list("klingon")},
		{name: "key", o: Options{Key: list("a", " ")}, words: list("ingest.Options.Key")},
		{name: "negative line", o: Options{StartLine: -1}, words: list("from 1")},
		{name: "lines out of order", o: Options{StartLine: 3, EndLine: 2}, words: list("before")},
		{name: "start past the end", in: quotes, o: Options{StartLine: 9}, words: list("ingest.Options.StartLine 9")},
	})
}
