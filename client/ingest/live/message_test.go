package live

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"
	"unicode/utf8"
)

func pack(format, text string) string {
	var packed bytes.Buffer
	var w io.WriteCloser
	switch format {
	case "gzip":
		w = gzip.NewWriter(&packed)
	case "zlib":
		w = zlib.NewWriter(&packed)
	default:
		w, _ = flate.NewWriter(&packed, flate.BestCompression) // the level is valid
	}
	_, _ = io.WriteString(w, text) // a buffer takes every write
	_ = w.Close()
	return packed.String()
}

const tick = `{"s":"AAPL","p":194.250}`

var messageCases = map[string]struct {
	message, want string
	err           error
}{
	"compact":           {message: tick, want: tick},
	"pretty":            {message: "\ufeff{\r\n  \"s\": \"AAPL\",\r\n  \"p\": 194.250\r\n}\r\n", want: tick},
	"several values":    {message: tick + "\n" + tick + " [ 1 ]", want: tick + "\n" + tick + "\n[1]\n"},
	"gzip":              {message: pack("gzip", tick), want: tick},
	"zlib":              {message: pack("zlib", tick), want: tick},
	"deflate":           {message: pack("deflate", tick+strings.Repeat(" ", 200)), want: tick},
	"blank":             {message: " \n"},
	"table":             {message: "AAPL,\"Apple, \"\"Inc\"\"\",5\" disk\nMSFT,,", want: "AAPL,\"Apple, \"\"Inc\"\"\",5\" disk\nMSFT,,"},
	"half an object":    {message: tick[:19], err: errMalformedJSON},
	"one and a half":    {message: tick + tick[:19], err: errMalformedJSON},
	"deep nesting":      {message: strings.Repeat("[", 1<<20), err: errMalformedJSON},
	"open quote":        {message: `AAPL,"Apple`, err: errOpenQuote},
	"inch, open quote":  {message: `5" disk,"Apple`, err: errOpenQuote},
	"too large":         {message: strings.Repeat("a", maxMessage+1), err: errTooLarge},
	"unpacks too large": {message: pack("gzip", strings.Repeat("a", maxMessage+1)), err: errTooLarge},
	"gzip cut short":    {message: pack("gzip", "AAPL,194.25")[:20], err: errNotText},
	"binary":            {message: "\x0a\x04AAPL\x15\x00\x40\x42\xc3", err: errNotText},
	"packed binary":     {message: pack("gzip", "\xff\xfe"), err: errNotText},
}

func TestMessageBecomesWholeLinesOrIsDropped(t *testing.T) {
	for name, c := range messageCases {
		got, err := new(receiver).decode([]byte(c.message))
		if string(got) != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s: got %.80q, %v; want %q, %v", name, got, err, c.want, c.err)
		}
	}
}

func TestTableOptionsLetOtherTextThrough(t *testing.T) {
	r := &receiver{anyEncoding: true, expectsTable: true}
	for _, message := range []string{"[AAPL],194.25", "Nestl\xe9,94"} {
		if got, err := r.decode([]byte(message)); string(got) != message {
			t.Errorf("%q: got %q, %v", message, got, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range messageCases {
		if len(c.message) < 1000 {
			f.Add([]byte(c.message))
		}
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		lines, err := new(receiver).decode(message)
		if err != nil || len(lines) == 0 {
			return
		}
		if !utf8.Valid(lines) || len(lines) > 2*maxMessage {
			t.Fatalf("got %d bytes: %.80q", len(lines), lines)
		}
		if lines[0] != '{' && lines[0] != '[' {
			return
		}
		for line := range bytes.Lines(lines) {
			if !json.Valid(line) {
				t.Fatalf("%.80q is not one JSON value", line)
			}
		}
	})
}
