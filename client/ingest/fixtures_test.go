package ingest

import (
	"testing"
	"testing/iotest"
)

func exports(t *testing.T) []reading {
	cases := []reading{
		{name: "pipes_with_footer.txt", o: Options{Value: "name"},
			want:  list("NA=North Axle", "TRUE=True Line, Inc.", "QX$D=Quux Preferred D"),
			notes: list("footer on line 5", `key is column "Symbol"`)},
		{name: "padded_trailing_comma.csv", o: Options{Key: list("symbol", "series")}, want: list(
			`M&Q:EQ={"SYMBOL":"M&Q","SERIES":"EQ","CLOSE":"10.50"}`,
			`M&Q:N1={"SYMBOL":"M&Q","SERIES":"N1","CLOSE":"998.00"}`)},
		{name: "titles_semicolons.csv", o: Options{Key: list("isin"), Value: "kurs"},
			want:  list("DE0000000011=1.204,50", "DE0000000029=7,10"),
			notes: list("title on line 1", "title on line 2")},
		{name: "excel_sep_line.csv", o: Options{Value: "price"}, want: list("AAA=1,5", "BBB=2,5")},
		{name: "bom_leading_zeros.csv", o: Options{Key: list("code"), Value: "name"}, want: list("000017=样本一", "600000=样本二")},
		{name: "windows1252.csv", o: Options{Value: "name"},
			want: list("SGX=Société Générique", "MUX=Müller Öl"), notes: list("Windows-1252")},
		{name: "shift_jis.csv", o: Options{Encoding: "shift_jis", Key: list("コード"), Value: "銘柄名"},
			want: list("1001=表示ソフト", "100A=ポンプ能力")},
		{name: "utf16_tabs.txt", o: Options{Value: "bid"}, want: list("EURX=1.07490", "GBPX=1.25000")},
		{name: "stray_quote.csv", o: Options{Value: "name"}, want: list(`DSK=3.5" Disk Works`, "TAP=Tape Works")},
		{name: "ticks.jsonl", want: list(
			`XBT={"symbol":"XBT","id":9007199254740993,"price":73471.25000000}`,
			`XET={"symbol":"XET","id":2,"price":1e3}`)},
		{name: "array.json", want: list(`XBT={"symbol":"XBT","bid":"0.0310"}`, `<b>&={"symbol":"<b>&","bid":"=1+1"}`)},
		{name: "quotes.csv.gz", o: Options{Value: "price"}, want: list("AAA=1.10")},
	}
	for i := range cases {
		cases[i].in = fixture(t, cases[i].name)
	}
	return cases
}

func TestExportsAreRead(t *testing.T) { checkReadings(t, exports(t)) }

func TestExportsAreReadAlikeWhenTheyTrickleIn(t *testing.T) {
	for _, c := range exports(t) {
		t.Run(c.name, func(t *testing.T) {
			rows, err := feedAll(t, iotest.OneByteReader(unsized(c.in)), c.o)
			wantRows(t, rows, err, c.want...)
			rows, err = Load(iotest.OneByteReader(unsized(c.in)), c.o)
			wantRows(t, rows, err, c.want...)
		})
	}
}

func TestBadExportsAreRefusedByFileAndLine(t *testing.T) {
	cases := []refusal{
		{name: "shift_jis.csv", line: 1, words: list("ingest.Options.Encoding")},
		{name: "unclosed_quote.csv", line: 2, words: list("quote is never closed")},
		{name: "extra_cell.csv", line: 3, words: list("4 cells", "ingest.Options.Separator")},
		{name: "empty_key.csv", line: 3, words: list("key is empty", "ingest.Options.Key")},
		{name: "repeated_columns.csv", line: 1, words: list("two columns", "ingest.Options.StartLine")},
	}
	for i := range cases {
		c := &cases[i]
		c.in, c.o.Name, c.words = fixture(t, c.name), c.name, append(c.words, c.name+": line")
	}
	checkRefusals(t, cases)
}
