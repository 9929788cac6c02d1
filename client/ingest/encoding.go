package ingest

import (
	"bytes"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const encodingHint = "name the file's encoding with ingest.Options.Encoding, such as windows-1252, windows-1250, shift_jis or gbk"

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

// UTF-32LE comes first because its mark starts with that of UTF-16LE.
var byteOrderMarks = []struct {
	mark, name string
	enc        encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "UTF-32", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "UTF-32", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xef\xbb\xbf", "UTF-8", unicode.UTF8},
	{"\xff\xfe", "UTF-16", utf16LE},
	{"\xfe\xff", "UTF-16", utf16BE},
}

// Names that people know from Windows and Python, and neither index does.
var encodingAliases = map[string]string{
	"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "cp874": "windows-874",
	"latin-1": "latin1", "macroman": "macintosh", "mac-roman": "macintosh", "utf-8-sig": "utf-8",
	"utf16": "utf-16", "utf16le": "utf-16le", "utf16be": "utf-16be", "utf-16-le": "utf-16le", "utf-16-be": "utf-16be",
}

// lookupEncoding returns nil for the empty name.
func lookupEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	label := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "_", "-")
	if alias, ok := encodingAliases[label]; ok {
		label = alias
	}
	for _, label := range []string{label, name} {
		if enc, err := htmlindex.Get(label); err == nil && enc != encoding.Replacement {
			return enc, nil
		}
		if enc, err := ianaindex.IANA.Encoding(label); err == nil && enc != nil {
			return enc, nil
		}
	}
	return nil, refuse(0, encodingHint, "unknown encoding %s", quote(name))
}

// sniffUTF16 recognises UTF-16 without a byte-order mark by the zero halves of
// its ASCII characters. It asks for punctuation among them, so that a stray
// zero byte does not turn a file into Chinese.
func sniffUTF16(sample []byte) encoding.Encoding {
	var ascii, punctuation [2]int
	for i := 0; i+1 < len(sample); i += 2 {
		for side := range 2 {
			if c := sample[i+side]; sample[i+1-side] == 0 && c >= '\t' && c < 0x7f {
				ascii[side]++
				if strings.IndexByte(",;\t|\r\n{[", c) >= 0 {
					punctuation[side]++
				}
			}
		}
	}
	for side, enc := range []encoding.Encoding{utf16LE, utf16BE} {
		if n := ascii[side]; n >= 2 && n >= len(sample)/64 && n > 2*ascii[1-side] && punctuation[side] > 0 {
			return enc
		}
	}
	return nil
}

// refuseBinary names the formats that people mistake for a table. The decoder
// refuses the rest by their bytes.
func refuseBinary(sample []byte) error {
	const export = "export it as CSV"
	const unpack = "unpack it first; gzip, zstd and zip are read directly, but not one inside another"
	for _, format := range []struct{ magic, what, hint string }{
		{"PK\x03\x04", "a workbook or zip archive inside another archive", unpack},
		{"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook", "save it as xlsx with no password, or save the sheet as CSV"},
		{"%PDF-", "a PDF document", export},
		{"PAR1\x15", "a Parquet file", export},
		{"SQLite format 3\x00", "an SQLite database", export},
		{"\x1f\x8b", "compressed twice", unpack},
		{"\x28\xb5\x2f\xfd", "compressed twice", unpack},
		{"\xfd7zXZ", "compressed with xz", unpack},
		{"BZh91AY&SY", "compressed with bzip2", unpack},
		{"7z\xbc\xaf", "a 7-Zip archive", unpack},
	} {
		if bytes.HasPrefix(sample, []byte(format.magic)) {
			return refuse(0, format.hint, "the file is %s, not text", format.what)
		}
	}
	return nil
}
