package ingest

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
)

const mebibyte = 1 << 20

// zipBomb returns an archive whose one file unpacks to 4 GiB, and states the given size.
func zipBomb(t *testing.T, name string, statedSize uint64) string {
	t.Helper()
	var block bytes.Buffer
	z, _ := flate.NewWriter(&block, flate.BestCompression)
	_, err := z.Write(bytes.Repeat([]byte("A,1\n"), mebibyte))
	err = errors.Join(err, z.Flush())
	data := bytes.Repeat(block.Bytes(), 1024)

	var b strings.Builder
	archive := zip.NewWriter(&b)
	w, createErr := archive.CreateRaw(&zip.FileHeader{Name: name, Method: zip.Deflate, CompressedSize64: uint64(len(data)), UncompressedSize64: statedSize})
	if createErr != nil {
		t.Fatal(createErr)
	}
	_, writeErr := w.Write(data)
	if err := errors.Join(err, writeErr, archive.Close()); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func wideObject(members int) string {
	b := []byte(`{"a":0`)
	for i := range members {
		b = fmt.Appendf(b, `,"%d":0`, i)
	}
	return string(b) + "}"
}

func TestBombsAreRefusedWithLittleMemory(t *testing.T) {
	const mostAllocated = 64 * mebibyte
	const zstdHugeWindow = "\x28\xb5\x2f\xfd\x00\xa8\x09\x00\x00A"
	for _, c := range []refusal{
		{name: "zip", in: zipBomb(t, "a.csv", 4<<30), words: list("limit of 512 MiB")},
		{name: "zip that hides its size", in: zipBomb(t, "a.csv", 100), words: list("damaged")},
		{name: "workbook", in: zipBomb(t, "xl/workbook.xml", 4<<30), words: list("limit of 128 MiB")},
		{name: "workbook that hides its size", in: zipBomb(t, "xl/workbook.xml", 100), words: list("damaged")},
		{name: "deep XML", in: workbookOfXML(t, strings.Repeat("<a>", mebibyte), ""), words: list("too deep")},
		{name: "far cell", in: workbookOfXML(t, `<row r="9000"><c r="XFD9000"><v>1</v></c></row>`, ""), words: list("limit of 128 MiB")},
		{name: "zstd", in: strings.Repeat(zstdPacked(t, strings.Repeat("A,1\n", mebibyte)), 1024), words: list("limit of 512 MiB")},
		{name: "zstd window", in: zstdHugeWindow, words: list("limit of 128 MiB")},
		{name: "deep arrays", in: strings.Repeat("[", 8*mebibyte), line: 1, words: list("10,000 levels")},
		{name: "deep objects", in: strings.Repeat(`{"a":`, mebibyte), line: 1, words: list("10,000 levels")},
		{name: "deep events", in: "data: " + strings.Repeat("[", mebibyte), line: 1, words: list("10,000 levels")},
		{name: "wide object", in: wideObject(300_000), words: list("no message has")},
		{name: "deep row", in: strings.Repeat(`{"a":`, 9000) + `{"price":1}` + strings.Repeat("}", 9000), words: list("no message has")},
	} {
		t.Run(c.name, func(t *testing.T) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := Load(strings.NewReader(c.in), prices)
			runtime.ReadMemStats(&after)
			wantRefusal(t, err, c.line, c.words...)
			if allocated := after.TotalAlloc - before.TotalAlloc; allocated > mostAllocated {
				t.Errorf("allocated %d MiB in all", allocated/mebibyte)
			}
		})
	}
}

// BenchmarkLoad reads each shape at two sizes. Its time for a row should be about the
// same at both.
func BenchmarkLoad(b *testing.B) {
	series := func(before, format, separator, after string) func(int) string {
		return func(n int) string {
			rows := make([]string, n)
			for i := range rows {
				rows[i] = fmt.Sprintf(format, i)
			}
			return before + strings.Join(rows, separator) + after
		}
	}
	const tick = `{"symbol":"S%d","price":1.5,"t":1769851800}`
	table := series("symbol,price\n", "S%d,1.5", "\n", "\n")
	sheetRows := series(sampleRows, `<row><c t="inlineStr"><is><t>S%d</t></is></c><c><v>2</v></c></row>`, "", "")
	for _, c := range []struct {
		name  string
		input func(rows int) string
		o     Options
	}{
		{"table", table, prices},
		{"lines", series("", tick, "\n", "\n"), prices},
		{"merged", series("", tick, "\n", "\n"), Options{Merge: true, Time: "t"}},
		{"batches", series("", `{"data":[`+tick+`]}`, "\n", "\n"), prices},
		{"wrapper", series(`{"data":[`, tick, ",", "]}"), prices},
		{"keyed", series("{", `"S%d":{"price":1.5}`, ",", "}"), prices},
		{"events", series("", "data: "+tick, "\n\n", "\n\n"), prices},
		{"zip", func(n int) string { return zipped(b, "a.csv", table(n)) }, prices},
		{"zstd", func(n int) string { return zstdPacked(b, table(n)) }, prices},
		{"workbook", func(n int) string { return workbookOfXML(b, sheetRows(n), sampleStrings) }, prices},
	} {
		for _, n := range []int{20_000, 200_000} {
			b.Run(fmt.Sprintf("%s/%d", c.name, n), func(b *testing.B) {
				in := c.input(n)
				for b.Loop() {
					if rows, err := Load(strings.NewReader(in), c.o); len(rows) < n {
						b.Fatalf("got %d rows, %v", len(rows), err)
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*n), "ns/row")
			})
		}
	}
}
