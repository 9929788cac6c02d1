package ingest

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

// linesOf ends each text with a line feed.
func linesOf(texts ...string) string { return strings.Join(texts, "\n") + "\n" }

// fields gives the options for a key, whose parts are joined by commas, and a value.
func fields(key, value string) Options {
	return Options{Key: strings.Split(key, ","), Value: value}
}

func (o Options) inRows(path string) Options { o.Rows = path; return o }
func (o Options) orderedBy(t string) Options { o.Time = t; return o }
func (o Options) skipping() Options          { o.SkipIncomplete = true; return o }
func (o Options) replacing() Options         { o.Replace = true; return o }

// serviceShapes has one input of each shape in which services send JSON.
func serviceShapes() []reading {
	return []reading{
		{name: "nested fields", o: fields("data.s", "data.b"), want: twoPrices,
			in: linesOf(`{"stream":"aaa@q","data":{"s":"AAA","b":"1"}}`, `{"stream":"bbb@q","data":{"s":"BBB","b":"2"}}`)},
		{name: "nested fields by their last names", o: fields("s", "b"), want: list("AAA=1"), notes: list(`rows are in "data"`),
			in: linesOf(`{"stream":"aaa@q","data":{"s":"AAA","b":"1"}}`)},
		{name: "paths as jq spells them", o: fields("$.data[].s", ".data[].b[-2]"), want: list("AAA=1"),
			in: linesOf(`{"data":[{"s":"AAA","b":[1,9]}]}`)},
		{name: "batches", o: fields("s", "p"), want: twoPrices,
			in: linesOf(`{"type":"trade","data":[{"s":"AAA","p":1},{"s":"BBB","p":2}]}`, `{"type":"ping"}`)},
		{name: "batches in batches", o: fields("product", "price").orderedBy("time"), want: twoPrices,
			in: linesOf(`{"time":5,"events":[{"tickers":[{"product":"AAA","price":1}]},{"tickers":[{"product":"BBB","price":2}]}]}`)},
		{name: "key beside a batch", o: fields("params.symbol", "params.data.close"), want: list("AAA=1"),
			in: linesOf(`{"params":{"data":[{"close":1}],"symbol":"AAA"}}`)},
		{name: "wrapper", o: prices, want: twoPrices, notes: list(`rows are in "response.result"`),
			in: `{"response":{"result":[{"symbol":"AAA","price":1},{"symbol":"BBB","price":2}],"error":null}}`},
		{name: "arrays as frames", o: fields("S", "bp"), want: list("AAA=1"),
			in: linesOf(`[{"T":"success","msg":"connected"}]`, `[{"T":"q","S":"AAA","bp":1}]`)},
		{name: "arrays as rows", o: fields("0", "1"), want: twoPrices, in: `[["AAA",1],["BBB",2]]`},
		{name: "key at the end of an array", o: fields("-1", "1.c.0"), want: twoPrices,
			in: linesOf(`{"event":"heartbeat"}`, `[15,{"c":["1","9"]},"ticker","AAA"]`, `[16,{"c":["2","9"]},{},"ticker","BBB"]`)},
		{name: "heartbeat in an array", o: fields("0", "1"), want: list("7=[1,2]"), in: linesOf(`[7,[1,2]]`, `[7,"hb"]`)},
		{name: "columns beside rows", o: prices, want: twoPrices, in: `{"columns":["symbol","price"],"data":[["AAA",1],["BBB",2]]}`},
		{name: "columns in a first row", o: prices, want: twoPrices, in: `[["symbol","price"],["AAA",1],["BBB",2]]`},
		{name: "keyed by symbol", o: prices, want: twoPrices, in: `{"AAA":{"price":1},"BBB":{"price":2}}`},
		{name: "keyed in a wrapper", o: fields("@", "c.0"), want: twoPrices, in: `{"error":[],"result":{"AAA":{"c":[1]},"BBB":{"c":[2]}}}`},
		{name: "flat map", o: fields("@", ""), want: twoPrices, in: `{"AAA":"1","BBB":"2"}`},
		{name: "flat map in a wrapper", o: fields("@", ""), want: twoPrices, in: `{"base":"EUR","rates":{"AAA":1,"BBB":2}}`},
		{name: "member's name as part of the key", o: fields("base,@", "").inRows("rates"), want: list("EUR:AAA=1", "EUR:BBB=2"),
			in: `{"base":"EUR","rates":{"AAA":1,"BBB":2}}`},
		{name: "member's name joined to its own field", o: fields("@,side", "").inRows("book"), want: list(`AAA:bid={"side":"bid"}`),
			in: `{"side":"all","book":{"AAA":{"side":"bid"}}}`},
		{name: "numbered members", o: fields("ticker", "code"), want: twoPrices, in: `{"0":{"ticker":"AAA","code":1},"1":{"ticker":"BBB","code":2}}`},
		{name: "names that hold dots", o: fields("1. symbol", "2. price"), want: list("AAA=1.50"), in: `{"Quote":{"1. symbol":"AAA","2. price":"1.50"}}`},
		{name: "JSON in a string", o: fields("s", "p"), want: list("AAA=1"), in: linesOf(`{"event":"trade","data":"{\"s\":\"AAA\",\"p\":1}"}`)},
		{name: "chosen place", o: fields("symbol", "bid").inRows("data"), want: list("AAA=1"), in: schemaBesideRows},
		{name: "heartbeats", o: prices, want: twoPrices, notes: list("skipped 3 of the 5 rows read"),
			in: linesOf(`{"type":"subscribed"}`, `{"symbol":"AAA","price":1}`, `{"type":"heartbeat"}`, `pong`, `{"symbol":"BBB","price":2}`)},
		{name: "heartbeat that names a symbol", want: list(`AAA={"type":"tick","symbol":"AAA"}`),
			in: linesOf(`{"type":"tick","symbol":"AAA"}`, `{"type":"heartbeat","symbol":"AAA"}`)},
		{name: "status wrapped as ticks are", want: list(`AAA={"symbol":"AAA"}`),
			in: linesOf(`{"channel":"status","data":[{"version":"v2"}]}`, `{"channel":"ticker","data":[{"symbol":"AAA"}]}`)},
		{name: "value in another case", o: fields("s", "p"), want: list("AAA=1"), in: linesOf(`{"s":"AAA","p":1,"P":8}`, `{"s":"AAA","P":9}`)},
		{name: "value in another case first", o: fields("s", "p"), want: list("AAA=1"), in: linesOf(`{"s":"BBB","P":9}`, `{"s":"AAA","p":1}`)},
		{name: "key in another case", o: fields("S", "p"), want: list("AAA=1"), in: linesOf(`{"S":"AAA","s":100,"p":1}`, `{"s":300,"p":9}`)},
		{name: "only another case", o: prices, want: list("AAA=1"), notes: list(`"Price" is taken for "price"`), in: linesOf(`{"symbol":"AAA","Price":1}`)},
		{name: "null value", o: prices.skipping(), want: list("AAA=1"), in: linesOf(`{"symbol":"AAA","price":1}`, `{"symbol":"AAA","price":null}`)},
		{name: "server-sent events", o: prices, want: twoPrices,
			in: linesOf(`: hello`, ``, `event: quote`, `id: 1`, `data:{"symbol":"AAA",`, `data: "price":1}`, ``, `data: {"symbol":"BBB","price":2}`, ``, `data: [DONE]`)},
		{name: "padded server-sent events", o: prices, want: twoPrices,
			in: linesOf(`  data: {"symbol":"AAA","price":1} `, ` `, `  data: {"symbol":"BBB","price":2}`)},
		{name: "recorder's log", o: prices, want: twoPrices,
			in: linesOf(`connected at 17`, `17.1: {"symbol":"AAA","price":1}`, `> {"symbol":"CCC","price":9}`, `< {"symbol":"BBB","price":2}`)},
	}
}

const schemaBesideRows = `{"types":{"symbol":"text","bid":"float"},"data":[{"symbol":"AAA","bid":1}]}`

func TestRowsAreFoundInWhatServicesSend(t *testing.T) { checkReadings(t, serviceShapes()) }

func TestShapesAreReadAlikeHoweverTheyAreSaved(t *testing.T) {
	indented := func(s string) string {
		var b bytes.Buffer
		if json.Indent(&b, []byte(s), "", "\t") != nil {
			return s
		}
		return b.String()
	}
	ways := map[string]func(string) string{
		"CRLF":            func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"CR":              func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		"no last end":     func(s string) string { return strings.TrimSuffix(s, "\n") },
		"blank lines":     func(s string) string { return "\n" + s + "\n\n" },
		"indented":        indented,
		"byte-order mark": func(s string) string { return byteOrderMark + s },
		"UTF-16":          func(s string) string { return encoded(t, utf16LE, s) },
		"gzip":            func(s string) string { return gzipped(t, s) },
		"zstd":            func(s string) string { return zstdPacked(t, s) },
		"zip":             func(s string) string { return zipped(t, "rows.txt", s) },
	}
	for _, c := range append(serviceShapes(), statementShapes()...) {
		for way, save := range ways {
			t.Run(c.name+"/"+way, func(t *testing.T) {
				rows, err := Load(iotest.OneByteReader(unsized(save(c.in))), c.o)
				wantRows(t, rows, err, c.want...)
			})
		}
	}
}

func TestDoubtfulJSONIsRefused(t *testing.T) {
	tick := `{"symbol":"AAA","price":1}`
	checkRefusals(t, []refusal{
		{name: "two places", in: schemaBesideRows, o: fields("symbol", "bid"), line: 1, words: list(`"types", "data"`, "ingest.Options.Rows")},
		{name: "second place later on", in: linesOf(`{"bid":`+tick+`}`, `{"ask":`+tick+`}`), o: prices, line: 2, words: list(`"bid", "ask"`)},
		{name: "misspelled field", in: linesOf(`{"type":"subscribed"}`, tick), o: fields("symbl", "price"), words: list(`"symbl"`, `nearest is "symbol"`)},
		{name: "place that is not there", in: schemaBesideRows, o: prices.inRows("rows"), words: list(`no message has rows at "rows"`)},
		{name: "value of something else", in: `{"symbol":"AAA","fee":{"price":1}}`, o: prices, line: 1, words: list(`"fee.price"`)},
		{name: "service's complaint", in: `{"error":{"symbol":"AAA","price":"unknown"}}`, o: prices, line: 1, words: list(`"error.price"`)},
		{name: "too few cells", in: `{"columns":["symbol","price"],"data":[["AAA"]]}`, o: prices, line: 1, words: list("1 cells")},
		{name: "text among events", in: linesOf("data: "+tick, "Bad Gateway"), o: prices, line: 2, words: list("server-sent event")},
		{name: "heartbeat in a replacement", in: linesOf(tick, `{"type":"heartbeat"}`), o: prices.replacing(), line: 2, words: list("ingest.Options.SkipIncomplete")},
		{name: "greeting in a replacement", in: linesOf(`{"type":"hello"}`, tick), o: prices.replacing(), line: 1, words: list("ingest.Options.SkipIncomplete")},
		{name: "path into a table", in: quotes, o: prices.inRows("data"), words: list("only JSON has paths")},
	})
}

func TestFeedPublishesNothingFromAPlaceThatIsAlreadyInDoubt(t *testing.T) {
	rows, err := feedAll(t, unsized(linesOf(`{"bid":{"symbol":"AAA","price":1}}`, `{"ask":{"symbol":"AAA","price":2}}`)), prices)
	wantRefusal(t, err, 2, "more than one place")
	wantRows(t, rows, nil)
}

func TestEndlessFeedWithAMisspelledFieldIsRefused(t *testing.T) {
	_, err := feedAll(t, &endless{text: linesOf(`{"symbol":"AAA","price":1}`)}, fields("symbl", "price"))
	wantRefusal(t, err, longWithoutRows, `nearest is "symbol"`)
}

func TestLastLineThatMayBeCutShortCanBeHeldBack(t *testing.T) {
	const table = quotes + "CCC,19"
	ticks := linesOf(`{"symbol":"AAA","price":1}`, `{"symbol":"BBB","price":2}`) + `{"symbol":"CCC","price":19`
	strict := Options{Value: "price", WholeLines: true}
	checkReadings(t, []reading{
		{name: "read with a note", in: table, o: prices, want: list("AAA=1", "BBB=2", "CCC=19"), notes: list("line 4 has no line end", "ingest.Options.WholeLines")},
		{name: "table", in: table, o: strict, want: twoPrices, notes: list("lines without an end: 1")},
		{name: "JSON", in: ticks, o: strict, want: twoPrices, notes: list("lines without an end: 1")},
	})
	checkRefusals(t, []refusal{
		{name: "JSON unasked", in: ticks, o: prices, line: 3, words: list("not closed", "ingest.Options.WholeLines")},
		{name: "JSON cut in the middle", in: ticks + "\n" + ticks, o: strict, line: 3, words: list("not closed")},
		{name: "document", in: `{"data":[{"symbol":"AAA","price":1}`, o: strict, line: 1, words: list("not closed")},
	})
	rows, err := feedAll(t, unsized(table), prices.skipping())
	wantRows(t, rows, err, twoPrices...)
}

func TestEmptyInputGetsANote(t *testing.T) {
	var cases []reading
	for name, in := range map[string]string{
		"nothing": "", "blank lines": "\r\n \n", "header": "symbol,price\n", "array": "[]",
		"gzip": gzipped(t, ""), "zstd": zstdPacked(t, ""), "zip": zipped(t, "a.csv", ""), "workbook": workbookOf(t),
	} {
		cases = append(cases, reading{name: name, in: in, notes: list("the input is empty")})
	}
	checkReadings(t, cases)
}

func TestMessagesOfAConnectionAreRead(t *testing.T) {
	for _, c := range []struct {
		name     string
		messages []string
		o        Options
		want     []string
	}{
		{"greeting with an id", list(`{"id":"c1","type":"welcome"}`, `{"symbol":"AAA"}`), Options{}, list(`AAA={"symbol":"AAA"}`)},
		{"greeting with no kind", list(`{"server":"one"}`, `{"symbol":"AAA"}`), Options{}, list(`AAA={"symbol":"AAA"}`)},
		{"text among JSON", list("hello", `{"symbol":"AAA","price":1}`, "ok", `{"symbol":"BBB","price":2}`), prices, twoPrices},
		{"Socket.IO", list("40", `42["tick",{"s":"AAA","p":1}]`), fields("s", "p"), list("AAA=1")},
		{"lines of a table", list("symbol,price", "AAA,1", "BBB,2\n"), prices, twoPrices},
	} {
		t.Run(c.name, func(t *testing.T) {
			rows, err := feedMessages(t, c.messages, c.o)
			wantRows(t, rows, err, c.want...)
		})
	}
}

func feedMessages(t *testing.T, messages []string, o Options) (all []Row, err error) {
	t.Helper()
	next := func(context.Context) ([]byte, error) {
		if len(messages) == 0 {
			return nil, io.EOF
		}
		m := messages[0]
		messages = messages[1:]
		return []byte(m), nil
	}
	_, err = FeedMessages(t.Context(), next, FeedConfig{Options: o, Publish: func(_ context.Context, rows []Row) error {
		all = append(all, rows...)
		return nil
	}})
	return all, err
}
