package ingest

import (
	"archive/zip"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

// zipped takes the name and the content of each file in turn.
func zipped(t testing.TB, files ...string) string {
	t.Helper()
	var b strings.Builder
	archive := zip.NewWriter(&b)
	for file := range slices.Chunk(files, 2) {
		w, err := archive.Create(file[0])
		if err == nil {
			_, err = io.WriteString(w, file[1])
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if err := archive.Close(); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func zstdPacked(t testing.TB, s string) string {
	t.Helper()
	z, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true), zstd.WithEncoderLevel(zstd.SpeedFastest))
	if err != nil {
		t.Fatal(err)
	}
	return string(z.EncodeAll([]byte(s), nil))
}

func TestArchivesAreUnpacked(t *testing.T) {
	checkReadings(t, []reading{
		{name: "one file", in: zipped(t, "a.csv", quotes), o: prices, want: twoPrices, notes: list(`reading the file "a.csv"`)},
		{name: "hidden files", in: zipped(t, "day/", "", "__MACOSX/day/a", "x", "day/.DS_Store", "x", "day/a.csv", quotes), o: prices, want: twoPrices},
		{name: "chosen file", in: zipped(t, "notes.txt", "x", "A.csv", quotes), o: Options{Value: "price", Sheet: "a.csv"}, want: twoPrices},
		{name: "zstd frames", in: zstdPacked(t, quotes[:16]) + zstdPacked(t, quotes[16:]), o: prices, want: twoPrices},
	})
}

func TestBadArchivesAreRefused(t *testing.T) {
	one := zipped(t, "a.csv", quotes)
	const checksumOffset = 16
	checksum := strings.LastIndex(one, "PK\x01\x02") + checksumOffset
	checkRefusals(t, []refusal{
		{name: "two files", in: zipped(t, "a.csv", quotes, "b.csv", quotes), words: list("ingest.Options.Sheet", `"a.csv", "b.csv"`)},
		{name: "no such file", in: one, o: Options{Sheet: "b.csv"}, words: list(`no file is named "b.csv"`)},
		{name: "one name twice", in: zipped(t, "a", quotes, "a", quotes), o: Options{Sheet: "a"}, words: list("two files")},
		{name: "no files", in: zipped(t), words: list("empty")},
		{name: "cut short", in: one[:len(one)-30], words: list("damaged")},
		{name: "wrong checksum", in: one[:checksum] + "????" + one[checksum+4:], words: list("damaged")},
		{name: "other office document", in: zipped(t, "mimetype", "x", "content.xml", "x"), words: list("xlsx or CSV")},
		{name: "zstd cut short", in: zstdPacked(t, quotes)[:20], words: list("zstd", "cut short")},
		{name: "sheet of a text", in: quotes, o: Options{Sheet: "a"}, words: list("no sheets")},
		{name: "Parquet", in: "PAR1\x15\x04\x15\x00", words: list("Parquet", "CSV")},
	})
}
