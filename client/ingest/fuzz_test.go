package ingest

import (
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
		// Load checks the whole of a gzip file first, and Feed may not reach its end.
		if !strings.HasPrefix(in, "\x1f\x8b") && (loadErr == nil) != (feedErr == nil) {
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

func wellFormed(t *testing.T, rows []Row, err error) map[string][]byte {
	t.Helper()
	if e, ok := errors.AsType[*Error](err); ok {
		wantPrintable(t, e.Error())
	} else if err != nil {
		t.Fatalf("got %v, want a refusal", err)
	}
	entries := map[string][]byte{}
	for _, r := range rows {
		if r.Key == "" || r.Line < 1 || !utf8.ValidString(r.Key) || !utf8.Valid(r.Value) || !json.Valid(r.Value) {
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
