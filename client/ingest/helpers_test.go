package ingest

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/text/encoding"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A reading is an input with its right result.
type reading struct {
	name, in string
	o        Options
	want     []string // each row as key=value
	notes    []string // parts of the notes
}

// A refusal is an input with the line and the words that its error must give.
type refusal struct {
	name, in string
	o        Options
	line     int
	words    []string
}

func list(s ...string) []string { return s }

// checkReadings also holds Feed to Load's result.
func checkReadings(t *testing.T, cases []reading) {
	t.Helper()
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			var notes []string
			o := c.o
			o.Note = func(s string) { notes = append(notes, s) }
			rows, err := Load(strings.NewReader(c.in), o)
			wantRows(t, rows, err, c.want...)
			wantWords(t, strings.Join(notes, "\n"), c.notes...)

			rows, err = feedAll(t, strings.NewReader(c.in), c.o)
			wantRows(t, rows, err, c.want...)
		})
	}
}

func checkRefusals(t *testing.T, cases []refusal) {
	t.Helper()
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			rows, err := Load(strings.NewReader(c.in), c.o)
			wantRefusal(t, err, c.line, c.words...)
			if rows != nil {
				t.Errorf("a refused load returned %q", pairs(rows))
			}
			_, err = feedAll(t, strings.NewReader(c.in), c.o)
			wantRefusal(t, err, c.line, c.words...)
		})
	}
}

func pairs(rows []Row) []string {
	var s []string
	for _, r := range rows {
		s = append(s, r.Key+"="+string(r.Value))
	}
	return s
}

func wantRows(t *testing.T, rows []Row, err error, want ...string) {
	t.Helper()
	if got := pairs(rows); err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %.200q, %v; want %.200q", got, err, want)
	}
}

func wantRefusal(t *testing.T, err error, line int, words ...string) {
	t.Helper()
	e, ok := errors.AsType[*Error](err)
	if !ok || e.Line != line {
		t.Fatalf("got %v, want a refusal of line %d", err, line)
	}
	wantWords(t, e.Error(), words...)
}

func wantWords(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q lacks %q", text, word)
		}
	}
}

func feedAll(t *testing.T, r io.Reader, o Options) ([]Row, error) {
	t.Helper()
	var all []Row
	n, err := Feed(t.Context(), r, FeedConfig{Options: o, Publish: func(_ context.Context, rows []Row) error {
		all = append(all, rows...)
		return nil
	}})
	if n != len(all) {
		t.Errorf("Feed counted %d rows, and published %d", n, len(all))
	}
	return all, err
}

// unsized hides a reader's length, so that it is read as a pipe is.
func unsized(s string) io.Reader { return struct{ io.Reader }{strings.NewReader(s)} }

func fixture(t testing.TB, name string) string {
	t.Helper()
	b, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(b)
}

func encoded(t testing.TB, enc encoding.Encoding, s string) string {
	t.Helper()
	s, err := enc.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func gzipped(t testing.TB, s string) string {
	t.Helper()
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, err := io.WriteString(z, s)
	if err := errors.Join(err, z.Close()); err != nil {
		t.Fatal(err)
	}
	return b.String()
}
