package ingest

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf8"
)

// FuzzRead asks of any input that it give well-formed rows or a printable
// refusal, and that Load and Feed agree about it.
func FuzzRead(f *testing.F) {
	files, err := filepath.Glob("testdata/[a-z]*.*")
	if err != nil || len(files) == 0 {
		f.Fatal("no fixtures: ", err)
	}
	for _, name := range files {
		f.Add(fixture(f, filepath.Base(name)), uint8(0))
	}
	f.Add("AAA,1,\nBBB\n", uint8(3))
	f.Add("Title\n"+quotes+"\nTotal,3\n", uint8(4|8))
	f.Add("a;\"b\r\n\"\"\"\n|,\n", uint8(16))

	f.Fuzz(func(t *testing.T, in string, flags uint8) {
		o := Options{LastWins: true, NoHeader: flags&1 != 0, ShortRows: flags&2 != 0}
		if flags&4 != 0 {
			o.StartLine = 2
		}
		if flags&8 != 0 {
			o.EndLine = 4
		}
		if flags&16 != 0 {
			o.Separator = ";"
		}
		if flags&32 != 0 {
			o.Encoding = "shift_jis"
		}
		o.Note = func(s string) { wantPrintable(t, s) }

		loaded, loadErr := Load(strings.NewReader(in), o)
		fed, feedErr := feedAll(t, strings.NewReader(in), o)
		// Load checks the whole of a packed file first, and Feed may not reach its end.
		packing, _ := findPacking(bufio.NewReader(strings.NewReader(in)))
		if packing == unpacked && (loadErr == nil) != (feedErr == nil) {
			t.Fatalf("Load gave %v, and Feed %v", loadErr, feedErr)
		}
		entries := wellFormed(t, loaded, loadErr)
		if other := wellFormed(t, fed, feedErr); loadErr == nil && !maps.EqualFunc(entries, other, bytes.Equal) {
			t.Fatalf("Load gave %q, and Feed %q", entries, other)
		}
		fed, feedErr = feedAll(t, iotest.OneByteReader(unsized(in)), o)
		wellFormed(t, fed, feedErr)
	})
}

func wantTextOrRefusal(t *testing.T, rows []Row, err error) {
	t.Helper()
	if e, ok := errors.AsType[*Error](err); ok {
		wantPrintable(t, e.Error())
	} else if err != nil {
		t.Fatalf("got %v, want a refusal", err)
	}
	for _, r := range rows {
		if r.Key == "" || r.Line < 1 || !utf8.ValidString(r.Key) || !utf8.Valid(r.Value) {
			t.Fatalf("line %d gave %q=%q", r.Line, r.Key, r.Value)
		}
	}
}

// wellFormed checks rows whose values are whole rows, and returns each key's last.
func wellFormed(t *testing.T, rows []Row, err error) map[string][]byte {
	t.Helper()
	wantTextOrRefusal(t, rows, err)
	entries := map[string][]byte{}
	for _, r := range rows {
		if !json.Valid(r.Value) {
			t.Fatalf("line %d gave %q=%q", r.Line, r.Key, r.Value)
		}
		entries[r.Key] = r.Value
	}
	return entries
}

func wantPrintable(t *testing.T, message string) {
	t.Helper()
	if !utf8.ValidString(message) || strings.ContainsFunc(message, unicode.IsControl) {
		t.Errorf("%q is not safe to print", message)
	}
}

// FuzzPaths reads JSON and statements with any paths and options.
func FuzzPaths(f *testing.F) {
	for i, c := range append(serviceShapes(), statementShapes()...) {
		f.Add(c.in, strings.Join(c.o.Key, ","), c.o.Value, c.o.Rows, c.o.Time, uint8(i))
	}
	f.Fuzz(func(t *testing.T, in, key, value, rows, time string, flags uint8) {
		o := Options{
			Value: value, Rows: rows, Time: time, LastWins: true,
			SkipIncomplete: flags&1 != 0, Merge: flags&2 != 0, WholeLines: flags&4 != 0, Replace: flags&8 != 0,
			Note: func(s string) { wantPrintable(t, s) },
		}
		if key != "" {
			o.Key = strings.Split(key, ",")
		}
		loaded, err := Load(strings.NewReader(in), o)
		wantTextOrRefusal(t, loaded, err)
		if err == nil {
			fed, err := feedAll(t, strings.NewReader(in), o)
			if err != nil || !maps.Equal(finalValues(fed), finalValues(loaded)) {
				t.Fatalf("Load gave %q, and Feed %q, %v", pairs(loaded), pairs(fed), err)
			}
		}
		fed, err := feedMessages(t, strings.Split(in, "\n"), o)
		wantTextOrRefusal(t, fed, err)
	})
}

// FuzzArchives damages the packing itself.
func FuzzArchives(f *testing.F) {
	f.Add(zipped(f, "a.csv", quotes))
	f.Add(zstdPacked(f, quotes))
	f.Add(workbookOfXML(f, sampleRows, sampleStrings))
	f.Fuzz(func(t *testing.T, in string) {
		rows, err := load(strings.NewReader(in), &Options{LastWins: true}, mebibyte)
		wellFormed(t, rows, err)
	})
}

// FuzzSheet damages the XML inside a sound archive, whose checksums would otherwise
// keep the fuzzer from reaching it.
func FuzzSheet(f *testing.F) {
	f.Add(sampleRows, sampleStrings)
	f.Fuzz(func(t *testing.T, sheetRows, sharedStrings string) {
		rows, err := load(strings.NewReader(workbookOfXML(t, sheetRows, sharedStrings)), &Options{LastWins: true}, mebibyte)
		wellFormed(t, rows, err)
	})
}
