package ingest

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const chunkSize = 64 << 10

// A decoder turns bytes into valid UTF-8, and fails where x/text would put a
// replacement character. Unmarked text stays undecided for as long as it is
// ASCII, since its first accent may be a million lines down.
type decoder struct {
	r    io.Reader
	o    *Options
	live bool
	raw  []byte // read, and not yet decoded
	err  error  // from r

	// step appends what it can of raw to out, and drops that from raw.
	step        func(out []byte) ([]byte, error)
	name        string // of the encoding, in messages
	transformer transform.Transformer
}

func newDecoder(r io.Reader, o *Options, live bool) (*decoder, error) {
	d := &decoder{r: r, o: o, live: live}
	d.lookAhead()
	sample := d.sample()
	if err := refuseBinary(sample); err != nil {
		return nil, err
	}
	for _, bom := range byteOrderMarks {
		if bytes.HasPrefix(sample, []byte(bom.mark)) {
			if o.Encoding != "" && !strings.HasPrefix(strings.ToUpper(o.Encoding), bom.name) {
				o.note("read as %s, which its byte-order mark declares, not as %s", bom.name, quote(o.Encoding))
			}
			d.raw = d.raw[len(bom.mark):]
			d.use(bom.enc, bom.name)
			return d, nil
		}
	}
	given, err := lookupEncoding(o.Encoding)
	// The name "utf-16" leaves the byte order open.
	if wide := sniffUTF16(sample); wide != nil && (given == nil || strings.HasSuffix(o.Encoding, "16")) {
		d.use(wide, "UTF-16")
	} else if given != nil {
		d.use(given, quote(o.Encoding))
	} else {
		d.step = d.undecided
	}
	return d, err
}

func (d *decoder) use(enc encoding.Encoding, name string) {
	d.name = name
	d.step = d.utf8
	if enc != unicode.UTF8 {
		d.transformer = enc.NewDecoder()
		d.step = d.transform
	}
}

func (d *decoder) read() {
	d.raw = slices.Grow(d.raw, chunkSize/2)
	n, err := d.r.Read(d.raw[len(d.raw):cap(d.raw)])
	d.raw = d.raw[:len(d.raw)+n]
	d.err = err
}

// lookAhead gathers a chunk to judge by. Of live input it asks only for the end
// of a line, without which there is nothing to publish anyway.
func (d *decoder) lookAhead() {
	d.raw = slices.Grow(d.raw, chunkSize)
	for seen := 0; d.err == nil && len(d.raw) < chunkSize; d.read() {
		if d.live && bytes.ContainsAny(d.raw[seen:], "\r\n}") {
			return
		}
		seen = len(d.raw)
	}
}

func (d *decoder) sample() []byte {
	return d.raw[:min(len(d.raw), chunkSize)]
}

// decode appends more text to out, or returns an error, or both. The text stops
// just short of a fault, so the caller's line count locates it.
func (d *decoder) decode(out []byte) ([]byte, error) {
	start := len(out)
	for {
		var err error
		out, err = d.step(out)
		if i := bytes.IndexByte(out[start:], 0); i >= 0 {
			return out[:start+i], refuse(0, "if it is text, name its encoding with ingest.Options.Encoding",
				"a zero byte: this is a binary file, or a damaged one")
		}
		if err != nil || len(out) > start {
			return out, err
		}
		if d.err != nil {
			return out, d.err
		}
		d.read()
	}
}

func (d *decoder) invalid() error {
	return refuse(0, encodingHint, "the text is not valid %s", d.name)
}

func (d *decoder) pass(out []byte, n int) []byte {
	out = append(out, d.raw[:n]...)
	d.raw = d.raw[n:]
	return out
}

func (d *decoder) undecided(out []byte) ([]byte, error) {
	const escape = 0x1b
	needsJudging := func(c byte) bool { return c >= utf8.RuneSelf || c == escape }
	n := slices.IndexFunc(d.raw, needsJudging)
	if n < 0 {
		n = len(d.raw)
	}
	// The start of the word stays behind, to be judged with its accent.
	if word := wordStart(d.raw[:n]); word > 0 {
		return d.pass(out, word), nil
	}
	if n == len(d.raw) {
		if d.err == nil && n < chunkSize {
			return out, nil
		}
		return d.pass(out, n), nil
	}
	d.lookAhead()
	if d.raw[n] == escape {
		if bytes.HasPrefix(d.raw[n+1:], []byte("$")) {
			return out, refuse(0, "name it with ingest.Options.Encoding, such as iso-2022-jp", "the text is in an ISO 2022 encoding")
		}
		return d.pass(out, n+1), nil
	}
	if !utf8.FullRune(d.raw[n:]) && d.err == nil {
		return out, nil
	}
	if _, size := utf8.DecodeRune(d.raw[n:]); size > 1 {
		d.use(unicode.UTF8, "UTF-8, unlike the text before it")
		return d.utf8(out)
	}
	// Later words can discredit the guess, and must do so before this one is
	// published.
	sample := d.sample()
	if d.err == nil || len(d.raw) >= chunkSize {
		sample = sample[:wordStart(sample)]
	}
	if westernPrefix(sample) < len(sample) {
		return out, notWestern()
	}
	d.o.note("not UTF-8, and read as Windows-1252; ingest.Options.Encoding overrides")
	d.step = d.windows1252
	return d.windows1252(out)
}

func notWestern() error {
	return refuse(0, encodingHint, "the text is not UTF-8, and does not look Western in Windows-1252")
}

func (d *decoder) windows1252(out []byte) ([]byte, error) {
	n := wordStart(d.raw)
	if n == 0 && (d.err != nil || len(d.raw) >= chunkSize) {
		n = len(d.raw)
	}
	good := westernPrefix(d.raw[:n])
	for _, c := range d.raw[:good] {
		out = utf8.AppendRune(out, charmap.Windows1252.DecodeByte(c))
	}
	d.raw = d.raw[good:]
	if good < n {
		return out, notWestern()
	}
	return out, nil
}

func (d *decoder) utf8(out []byte) ([]byte, error) {
	if utf8.Valid(d.raw) {
		return d.pass(out, len(d.raw)), nil
	}
	for n := 0; ; {
		r, size := utf8.DecodeRune(d.raw[n:])
		if r == utf8.RuneError && size == 1 {
			out = d.pass(out, n)
			if utf8.FullRune(d.raw) || isEnd(d.err) {
				return out, d.invalid()
			}
			return out, nil
		}
		n += size
	}
}

func (d *decoder) transform(out []byte) ([]byte, error) {
	// No encoding takes more than three bytes of UTF-8 for one of its own.
	out = slices.Grow(out, 3*len(d.raw)+utf8.UTFMax)
	room := out[len(out):cap(out)]
	n, used, err := d.transformer.Transform(room, d.raw, isEnd(d.err))
	d.raw = d.raw[used:]
	if i := bytes.Index(room[:n], []byte(string(utf8.RuneError))); i >= 0 {
		return out[:len(out)+i], d.invalid()
	}
	out = out[:len(out)+n]
	if err != nil && (!errors.Is(err, transform.ErrShortSrc) || isEnd(d.err)) {
		return out, d.invalid()
	}
	return out, nil
}
