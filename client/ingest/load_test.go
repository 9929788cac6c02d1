package ingest

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
)

func TestOneKeyWithDifferentRowsNeedsLastWins(t *testing.T) {
	rows, err := Load(strings.NewReader(quotes+"AAA,1\n"), prices)
	wantRows(t, rows, err, twoPrices...)

	in := quotes + "AAA,3\n"
	_, err = Load(strings.NewReader(in), prices)
	wantRefusal(t, err, 4, `"AAA"`, "line 2", "ingest.Options.Key", "ingest.Options.LastWins")

	rows, err = Load(strings.NewReader(in), Options{Value: "price", LastWins: true})
	wantRows(t, rows, err, "AAA=3", "BBB=2")
	if rows[0].Line != 4 || rows[1].Line != 3 {
		t.Errorf("got lines %d and %d, want 4 and 3", rows[0].Line, rows[1].Line)
	}
}

func TestFailedReadIsNeitherAnEndNorARefusal(t *testing.T) {
	broken := fmt.Errorf("connection lost: %w", io.EOF)
	for _, in := range list(quotes, gzipped(t, quotes)[:20], `{"id":1}`) {
		failing := func() io.Reader { return io.MultiReader(strings.NewReader(in), iotest.ErrReader(broken)) }
		_, loadErr := Load(failing(), Options{})
		_, feedErr := feedAll(t, failing(), Options{})
		for _, err := range []error{loadErr, feedErr} {
			if _, refused := errors.AsType[*Error](err); refused || !errors.Is(err, broken) {
				t.Errorf("%q: got %v, want the reader's error", in, err)
			}
		}
	}
}

func TestKeyValueAndRowLimits(t *testing.T) {
	key, value := strings.Repeat("é", 512), strings.Repeat("v", 256<<10)
	v := Options{Value: "v"}
	checkReadings(t, []reading{
		{name: "longest key", in: "id,v\n" + key + ",1\n", o: v, want: list(key + "=1")},
		{name: "longest value", in: "id,v\na," + value + "\n", o: v, want: list("a=" + value)},
		{name: "longest value in escapes", in: `{"id":"a","v":"` + strings.Repeat(`\u0076`, len(value)) + `"}`, o: v, want: list("a=" + value)},
	})
	checkRefusals(t, []refusal{
		{name: "key", in: "id,v\n" + key + "k,1\n", line: 2, words: list("1025 bytes", "1,024")},
		{name: "joined key", in: "id,v\n" + key[2:] + ",12\n", o: Options{Key: list("id", "v")}, line: 2, words: list("1025 bytes")},
		{name: "value", in: "id,v\na," + value + "v\n", o: v, line: 2, words: list("262145 bytes", "256 KiB")},
		{name: "whole row as value", in: "id,v\na," + value + "\n", line: 2, words: list("256 KiB", "ingest.Options.Value")},
		{name: "line", in: quotes + strings.Repeat("x", maxRow+1), line: 4, words: list("2 MiB")},
		{name: "open quote", in: quotes + `C,"` + strings.Repeat(value+"\n", 9), line: 4, words: list("2 MiB")},
		{name: "open object", in: `{"id":"` + strings.Repeat("x", maxRow), line: 1, words: list("2 MiB")},
		{name: "columns", in: quotes + "C" + strings.Repeat(",", maxColumns), line: 4, words: list("16,384")},
	})
}

// Parsing 512 MiB is slow, so each way to the limit is tried on a smaller one.
func TestWriteLimitIsExact(t *testing.T) {
	in := quotes + strings.Repeat("\n", 3*chunkSize)
	for name, open := range map[string]func() io.Reader{
		"file": func() io.Reader { return strings.NewReader(in) },
		"pipe": func() io.Reader { return unsized(in) },
		"gzip": func() io.Reader { return unsized(gzipped(t, in)) },
	} {
		t.Run(name, func(t *testing.T) {
			rows, err := load(open(), &Options{Value: "price"}, int64(len(in)))
			wantRows(t, rows, err, twoPrices...)

			_, err = load(open(), &Options{Note: func(string) { t.Error("oversized input was parsed") }}, int64(len(in))-1)
			wantRefusal(t, err, 0, "over the limit", "feed")
		})
	}
	t.Run("entries that outgrow the file", func(t *testing.T) {
		want := list(`AAA={"symbol":"AAA","price":"1"}`, `BBB={"symbol":"BBB","price":"2"}`)
		size := int64(2 * (len(want[0]) - len("=")))
		rows, err := load(strings.NewReader(quotes), &Options{}, size)
		wantRows(t, rows, err, want...)
		_, err = load(strings.NewReader(quotes), &Options{}, size-1)
		wantRefusal(t, err, 0, "keys and values")
	})
}

func TestWriteLimitIs512MiB(t *testing.T) {
	// Both inputs are mostly zeros, which end the parsing at once: to be refused
	// for those is to have passed the limit.
	members := strings.Repeat(gzipped(t, strings.Repeat("\x00", mebibyte)), 512)
	for _, c := range []struct {
		over, line int
		word       string
	}{{0, 1, "zero byte"}, {1, 0, "limit of 512 MiB"}} {
		f, err := os.Create(filepath.Join(t.TempDir(), "sparse"))
		if err == nil {
			err = f.Truncate(int64(512*mebibyte + c.over))
		}
		if err != nil {
			t.Fatal(err)
		}
		_, err = Load(f, Options{})
		if err := f.Close(); err != nil {
			t.Fatal(err)
		}
		wantRefusal(t, err, c.line, c.word)

		_, err = Load(strings.NewReader(members+gzipped(t, strings.Repeat("\x00", c.over))), Options{})
		wantRefusal(t, err, c.line, c.word)
	}
}
