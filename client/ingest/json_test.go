package ingest

import "testing"

func TestJSONStaysAsWritten(t *testing.T) {
	v := Options{Value: "v"}
	checkReadings(t, []reading{
		{name: "digits", in: `{"id":9007199254740993,"v":1.50}`, o: v, want: list("9007199254740993=1.50")},
		{name: "order and escapes", in: `{"z": "\u00e9 }", "id": "a"}`, want: list(`a={"z":"\u00e9 }","id":"a"}`)},
		{name: "strings unquoted", in: `{"id":"\ud83d\ude00","v":"a\"\n"}`, o: v, want: list("😀=a\"\n")},
		{name: "nested", in: `[{"id":"a","v":{"b":[1, null]}},{"v":null,"id":"b"}]`, o: v, want: list(`a={"b":[1,null]}`, "b=null")},
		{name: "names differ in case", in: `{"s":"a","S":"b"}`, o: Options{Key: list("S"), Value: "s"}, want: list("b=a")},
		{name: "first member as key", in: "{\"k\":\"a\",\"v\":1}\r{\"k\":\"b\",\"v\":2}\r", o: v, want: list("a=1", "b=2")},
		{name: "given lines", in: "```\n{\"id\":1,\"v\":2}\n```\n", o: Options{StartLine: 2, EndLine: 2, Value: "v"}, want: list("1=2")},
		{name: "empty array", in: "[ ]\n"},
		{name: "a table in brackets", in: "[Code],v\na,1\n", o: v, want: list("a=1")},
	})
}

func TestBadJSONIsRefused(t *testing.T) {
	const first = `{"id":"a"}` + "\n"
	checkRefusals(t, []refusal{
		{name: "line cut short", in: first + `{"id":"b"` + "\n" + first, line: 2, words: list("not closed")},
		{name: "array cut short", in: "[" + first, line: 2, words: list("cut short")},
		{name: "invalid", in: first + `{"id":"b",}`, line: 2, words: list("not valid JSON")},
		{name: "key missing", in: first + `{"name":"b"}`, line: 2, words: list(`"id"`, "ingest.Options.Key")},
		{name: "key null", in: first + `{"id":null}`, line: 2, words: list("null")},
		{name: "key empty", in: first + `{"id":""}`, line: 2, words: list("key is empty")},
		{name: "object empty", in: first + `{}`, line: 2, words: list("empty")},
		{name: "repeated member", in: `{"id":1,"id":2}`, line: 1, words: list("two members")},
		{name: "half a surrogate pair", in: `{"id":"\ud83d"}`, line: 1, words: list("Unicode")},
		{name: "array of arrays", in: `[["a",1]]`, line: 1, words: list("array of objects")},
		{name: "guessed key in another case", in: first + `{"ID":"b"}`, line: 2, words: list(`lacks "id"`)},
		{name: "map of keys to values", in: `{"AAA":1,"BBB":2}`, line: 1, words: list("document", "ingest.Options.Key")},
		{name: "text above", in: "// quotes\n" + first, line: 2, words: list("ingest.Options.StartLine")},
	})
}
