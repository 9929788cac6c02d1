package events

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/vouch/vouch/accumulator/tree"
)

type object = map[string]any

func receiptVectors() (vectors []vector) {
	add := func(name, expect string, s *Signer, file []byte) {
		vectors = append(vectors, vector{Name: name, Trust: trustName(s), Expect: expect, Receipt: new(string(file))})
	}
	file := func(s *state, q question, size, pages int) []byte { return must(s.read(q, size, pages).MarshalJSON()) }
	edit := func(name, expect string, file []byte, edit func(object)) {
		var o object
		if err := json.Unmarshal(file, &o); err != nil {
			panic(err)
		}
		edit(o)
		add(name, expect, plain(), must(json.Marshal(o)))
	}
	row := func(o object, i int) object { return o["results"].([]any)[i].(object) }
	drop := func(field string, i int) func(object) {
		return func(o object) { o[field] = slices.Delete(o[field].([]any), i, i+1) }
	}

	deep, s := quoted(), newState(plain(), tree.Shape{Depth: 1}, quotes)
	pair, scan := file(s, keys("NOSUCH", "AAPL"), roomy, 1), file(s, middle, roomy, 1)
	paged, unfinished := file(deep, middle, cramped, roomy), file(deep, middle, cramped, 1)
	add("present and absent", "valid", plain(), pair)
	add("many keys in pages", "valid", plain(), file(deep, several, cramped, roomy))
	add("awkward keys and values", "valid", plain(), file(s, keys("EMPTY", "binary", "\xff\xfe", "bom", "M&M", "\U0001f600"), roomy, 1))
	add("range", "valid", plain(), scan)
	add("range in pages", "valid", plain(), paged)
	add("unfinished range", "valid", plain(), unfinished)
	add("empty range", "valid", plain(), file(s, span("C", "D"), roomy, 1))
	add("range of an empty dictionary", "valid", plain(), file(newState(plain(), tree.Shape{Depth: 1}, nil), span("", ""), roomy, 1))
	add("range with bounds that are not UTF-8", "valid", plain(), file(s, span("\xf1", "\xff\xff"), roomy, 1))
	add("unfinished range whose next is not UTF-8", "valid", plain(), file(s, span("\xf1", ""), 360, 1))
	add("hashed order", "valid", hashed(), file(newState(hashed(), tree.Shape{Depth: 1}, quotes), several, roomy, 1))
	add("byte order mark and indentation", "valid", plain(), slices.Concat(byteOrderMark, must(json.MarshalIndent(json.RawMessage(pair), "", " "))))
	edit("fields in another order", "valid", pair, func(object) {})

	add("empty file", "malformed", plain(), nil)
	add("an array", "malformed", plain(), []byte("[]"))
	add("truncated", "malformed", plain(), pair[:len(pair)/2])
	add("trailing text", "malformed", plain(), slices.Concat(pair, []byte("{}")))
	edit("version 2", "malformed", pair, func(o object) { o["version"] = 2 })
	edit("no version", "malformed", pair, func(o object) { delete(o, "version") })
	edit("unknown field", "malformed", pair, func(o object) { o["trust"] = object{} })
	edit("unknown field in a row", "malformed", pair, func(o object) { row(o, 0)["note"] = "sell" })
	edit("epoch as a string", "malformed", pair, func(o object) { o["epoch"] = "412" })
	edit("answer that is not base64", "malformed", pair, func(o object) { o["answers"] = []string{"*"} })

	replace := func(name string, file []byte, old, with string) {
		add(name, "malformed", plain(), bytes.Replace(file, []byte(old), []byte(with), 1))
	}
	replace("field in capitals", pair, `"value":`, `"VALUE":"991.24","value":`)
	replace("field named twice", pair, `"value":`, `"value":"991.24","value":`)
	replace("null", pair, `"results":`, `"range":null,"results":`)
	replace("epoch with a fraction", pair, `"epoch":412`, `"epoch":412.0`)
	replace("base64 with a line break", pair, `"answers":["`, `"answers":["\r\n\r\n`)
	replace("base64 with unused bits set", file(s, keys("\xff\xfe"), roomy, 1), `"//4="`, `"//5="`)
	replace("bytes as an array", file(s, keys("\xff\xfe"), roomy, 1), `"//4="`, `[255,254]`)
	replace("lone surrogate in place of U+FFFD", file(s, keys("\ufffd"), roomy, 1), "\ufffd", `\ud800`)
	replace("more rows than the file's size allows", pair, `"results":[`, `"results":[`+strings.Repeat("{},", 100))

	add("another dictionary's trust file", "forged", other(), pair)
	edit("altered name", "forged", pair, func(o object) { o["dictionary"] = "other" })
	edit("altered term", "forged", pair, func(o object) { o["term"] = 3 })
	edit("altered epoch", "forged", pair, func(o object) { o["epoch"] = 413 })
	edit("altered time of issue", "forged", pair, func(o object) { o["issued"] = o["expires"] })
	edit("no expiry", "forged", pair, func(o object) { delete(o, "expires") })
	edit("absent key without present", "forged", pair, func(o object) { delete(row(o, 0), "present") })
	edit("empty time for an absent key", "forged", pair, func(o object) { row(o, 0)["updated"] = "" })
	edit("altered value", "forged", pair, func(o object) { row(o, 1)["value"] = "991.24" })
	edit("altered time of update", "forged", pair, func(o object) { row(o, 1)["updated"] = o["issued"] })
	edit("value for an absent key", "forged", pair, func(o object) { row(o, 0)["value"] = "1" })
	edit("second value in base64", "forged", pair, func(o object) { row(o, 1)["value_base64"] = []byte("991.24") })
	edit("UTF-8 key in base64", "forged", pair, func(o object) { delete(row(o, 1), "key"); row(o, 1)["key_base64"] = []byte("AAPL") })
	edit("present key called absent", "forged", pair, func(o object) { o["results"].([]any)[1] = object{"key": "AAPL", "present": false} })
	edit("absence moved to a present key", "forged", pair, func(o object) { row(o, 0)["key"] = "NVDA" })
	edit("row dropped", "forged", pair, drop("results", 1))
	edit("no rows", "forged", pair, func(o object) { o["results"] = []any{} })
	edit("no answers", "forged", pair, drop("answers", 0))
	edit("altered answer", "forged", pair, func(o object) { o["answers"] = [][]byte{flipped(s.answer(keys("NOSUCH", "AAPL")), 400, 1)} })
	edit("range: row dropped", "forged", scan, drop("results", 2))
	edit("range: rows reordered", "forged", scan, func(o object) { slices.Reverse(o["results"].([]any)) })
	edit("range: widened", "forged", scan, func(o object) { o["range"].(object)["to"] = "" })
	edit("range: page dropped", "forged", paged, drop("answers", 1))
	edit("range: unfinished, without next", "forged", unfinished, func(o object) { delete(o["range"].(object), "next") })
	edit("range: unfinished, with a later next", "forged", unfinished, func(o object) { o["range"].(object)["next"] = "MS" })
	return vectors
}
