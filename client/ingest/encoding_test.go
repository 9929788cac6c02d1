package ingest

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
)

func TestUnicodeIsReadWithOrWithoutAMark(t *testing.T) {
	var cases []reading
	for name, enc := range map[string]encoding.Encoding{"UTF-8": encoding.Nop, "UTF-16LE": utf16LE, "UTF-16BE": utf16BE} {
		for _, mark := range list("", byteOrderMark) {
			for _, text := range list("id,v\r\né,語😀\r\n", `{"id":"é","v":"語😀"}`) {
				in := encoded(t, enc, mark+text)
				o, want := Options{Key: list("id"), Value: "v"}, list("é=語😀")
				cases = append(cases,
					reading{name: fmt.Sprintf("%s %+q", name, mark+text[:2]), in: in, o: o, want: want},
					reading{name: fmt.Sprintf("%s %+q gzip", name, mark+text[:2]), in: gzipped(t, in), o: o, want: want})
			}
		}
	}
	checkReadings(t, append(cases, reading{name: "the mark outranks the flag", in: "\ufeffid,v\na,é\n",
		o: Options{Encoding: "latin1", Value: "v"}, want: list("a=é"), notes: list("byte-order mark")}))
}

func TestWesternTextIsReadAsWindows1252(t *testing.T) {
	var cases []reading
	for _, name := range list("Nestlé “€5”", "Ações São João", "Ørsted Mærsk", "Compañía", "Großbäckerei", "L’École", "Curaçao-Föhn Françöl") {
		cases = append(cases, reading{name: name, in: encoded(t, charmap.Windows1252, "id,v\na,"+name+"\n"),
			o: Options{Value: "v"}, want: list("a=" + name), notes: list("Windows-1252")})
	}
	checkReadings(t, cases)
}

func TestOtherCodePagesMustBeNamed(t *testing.T) {
	for _, c := range []struct {
		label, text string
		enc         encoding.Encoding
	}{
		{"windows-1250", "Łódź", charmap.Windows1250},
		{"windows-1250", "Győr", charmap.Windows1250},
		{"cp1251", "Газета", charmap.Windows1251},
		{"windows-1254", "Şeker", charmap.Windows1254},
		{"macroman", "Müller", charmap.Macintosh},
		{"cp850", "Société", charmap.CodePage850},
		{"gbk", "中国", simplifiedchinese.GBK},
		{"cp949", "삼성", korean.EUCKR},
		{"iso-2022-jp", "表示", japanese.ISO2022JP},
	} {
		in := encoded(t, c.enc, "id,v\na,"+c.text+"\n")
		checkRefusals(t, []refusal{{name: c.text, in: in, line: 2, words: list("ingest.Options.Encoding")}})
		checkReadings(t, []reading{{name: c.label, in: in, o: Options{Encoding: c.label, Value: "v"}, want: list("a=" + c.text)}})
	}
}

func TestAccentFarDownDecidesTheEncoding(t *testing.T) {
	plain := "id,v\n" + strings.Repeat("a,plain\n", 3*chunkSize/8)
	rows, err := Load(strings.NewReader(plain+"b,caf\xe9\n"), Options{Value: "v"})
	wantRows(t, rows, err, "a=plain", "b=café")
}

func TestDamagedAndBinaryFilesAreRefused(t *testing.T) {
	zipped := gzipped(t, quotes)
	checkRefusals(t, []refusal{
		{name: "two encodings", in: "id,v\na,café\nb,caf\xe9\n", line: 3, words: list("ingest.Options.Encoding")},
		{name: "half a character", in: "id,v\na,é\nb,\xe8\xaa", line: 3, words: list("UTF-8")},
		{name: "half a UTF-16 unit", in: encoded(t, utf16LE, byteOrderMark+quotes) + "C", line: 4, words: list("UTF-16")},
		{name: "zero byte", in: quotes + "C\x00,3\n", line: 4, words: list("binary")},
		{name: "xlsx", in: "PK\x03\x04\x14\x00", words: list("workbook", "CSV")},
		{name: "xls", in: "\xd0\xcf\x11\xe0\xa1\xb1", words: list("workbook", "CSV")},
		{name: "PDF", in: "%PDF-1.7\n", words: list("PDF")},
		{name: "gzip cut short", in: zipped[:len(zipped)-4], words: list("gzip", "cut short")},
		{name: "gzip twice", in: gzipped(t, zipped), words: list("twice")},
	})
}
