package ingest

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
)

// storing returns o with stored values, each given as key=value.
func (o Options) storing(entries ...string) Options {
	o.Stored = func(keys []string) (map[string][]byte, error) {
		values := map[string][]byte{}
		for _, e := range entries {
			if key, value, _ := strings.Cut(e, "="); slices.Contains(keys, key) {
				values[key] = []byte(value)
			}
		}
		return values, nil
	}
	return o
}

func TestRowsAreOrderedAndMerged(t *testing.T) {
	merge := Options{Merge: true}
	for _, c := range []reading{
		{name: "late tick", o: prices.orderedBy("t"), want: list("AAA=11"), notes: list("late rows: 1"),
			in: linesOf(`{"symbol":"AAA","t":2,"price":11}`, `{"symbol":"AAA","t":1,"price":10}`)},
		{name: "mixed units", o: prices.orderedBy("t"), want: list("AAA=3"),
			in: linesOf("symbol,t,price", "AAA,1769851800,1", "AAA,2026-01-31T09:30:01Z,3", "AAA,1769851800999,2")},
		{name: "each key has its own time", o: prices.orderedBy("t"), want: twoPrices, in: linesOf("symbol,t,price", "AAA,9,1", "BBB,1,2")},
		{name: "same time", o: Options{Value: "price", Time: "t", LastWins: true}, want: list("AAA=2"), in: linesOf("symbol,t,price", "AAA,1,1", "AAA,1,2")},
		{name: "time that the value lacks", o: prices.orderedBy("t").storing("AAA=9"), want: list("AAA=1"),
			notes: list("not with what was stored"), in: linesOf("symbol,t,price", "AAA,1,1")},
		{name: "partial tick", o: merge, want: list(`AAA={"symbol":"AAA","bid":1,"ask":4,"last":5}`),
			in: linesOf(`{"symbol":"AAA","bid":1,"ask":3}`, `{"symbol":"AAA","ask":4,"bid":null,"last":5}`)},
		{name: "nested objects and arrays", o: merge, want: list(`AAA={"id":"AAA","q":{"a":[3],"b":2}}`),
			in: linesOf(`{"id":"AAA","q":{"a":[1,2],"b":2}}`, `{"id":"AAA","q":{"a":[3]}}`)},
		{name: "empty cell", o: merge, want: list(`AAA={"symbol":"AAA","bid":"1","ask":"4"}`), in: linesOf("symbol,bid,ask", "AAA,1,3", "AAA,,4")},
		{name: "null as the one value", o: Options{Merge: true, Value: "v"}, want: list("AAA=1"), in: linesOf(`{"id":"AAA","v":1}`, `{"id":"AAA","v":null}`)},
		{name: "stored value", o: merge.storing(`AAA={"bid":1.10,"ask":3}`), want: list(`AAA={"bid":1.10,"ask":4,"id":"AAA"}`), in: linesOf(`{"id":"AAA","ask":4}`)},
		{name: "stored text", o: merge.storing(`AAA=halted`), want: list(`AAA={"id":"AAA"}`), notes: list("not a JSON object"), in: linesOf(`{"id":"AAA"}`)},
		{name: "late partial tick", o: merge.orderedBy("t"), want: list(`AAA={"id":"AAA","t":2}`), in: linesOf(`{"id":"AAA","t":2}`, `{"id":"AAA","t":1,"ask":4}`)},
	} {
		t.Run(c.name, func(t *testing.T) {
			var notes []string
			o := c.o
			o.Note = func(s string) { notes = append(notes, s) }
			rows, err := Load(strings.NewReader(c.in), o)
			wantRows(t, rows, err, c.want...)
			wantWords(t, strings.Join(notes, "\n"), c.notes...)

			fed, err := feedAll(t, unsized(c.in), c.o)
			if !maps.Equal(finalValues(fed), finalValues(rows)) || err != nil {
				t.Errorf("Feed gave %q, %v", pairs(fed), err)
			}
		})
	}
}

func finalValues(rows []Row) map[string]string {
	values := map[string]string{}
	for _, r := range rows {
		values[r.Key] = string(r.Value)
	}
	return values
}

func TestRowOlderThanTheStoredValueChangesNothing(t *testing.T) {
	const stored = `AAA={"id":"AAA","t":5}`
	in := linesOf(`{"id":"AAA","t":4}`)
	o := Options{Time: "t"}.storing(stored)
	rows, err := feedAll(t, unsized(in), o)
	wantRows(t, rows, err)

	// A load keeps the key, so that a replacing write does not remove it.
	rows, err = Load(strings.NewReader(in), o)
	wantRows(t, rows, err, stored)
}

func TestRowsThatCannotBeOrderedAreRefused(t *testing.T) {
	o := prices.orderedBy("t")
	checkRefusals(t, []refusal{
		{name: "no time", in: linesOf("symbol,t,price", "AAA,1,1", "BBB,,2", "CCC,1,3"), o: o, line: 3, words: list("no time")},
		{name: "with and without a zone", in: linesOf("symbol,t,price", "AAA,2026-01-31 09:30,1", "AAA,2026-01-31 09:30Z,2"), o: o, line: 3, words: list("zone")},
	})
	_, err := Load(strings.NewReader(linesOf("symbol,t,price", "AAA,1,1", "AAA,1,2")), o)
	wantRefusal(t, err, 3, "ingest.Options.LastWins")
}

func TestNothingIsMergedWhenTheStoredValuesCannotBeRead(t *testing.T) {
	failure := errors.New("no mirror")
	o := Options{Merge: true, Stored: func([]string) (map[string][]byte, error) { return nil, failure }}
	loaded, loadErr := Load(strings.NewReader(quotes), o)
	fed, feedErr := feedAll(t, unsized(quotes), o)
	if !errors.Is(loadErr, failure) || !errors.Is(feedErr, failure) || len(loaded)+len(fed) > 0 {
		t.Errorf("Load gave %q, %v, and Feed %q, %v", pairs(loaded), loadErr, pairs(fed), feedErr)
	}
}
