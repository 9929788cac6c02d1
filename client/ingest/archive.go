package ingest

import (
	"archive/zip"
	"bytes"
	"io"
	"path"
	"slices"
	"strings"
)

// openArchive returns the text in a zip archive: its one file, or a workbook's sheet.
// A zip's index is at its end, so the whole archive is held in memory. Neither it
// nor the text may be larger than limit.
func openArchive(r io.Reader, o *Options, limit int64) (io.Reader, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, refuse(0, "unpack it first", "the zip archive is over the limit of %d MiB", limit>>20)
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, damagedArchive(err)
	}
	has := func(name string) bool {
		return slices.ContainsFunc(archive.File, func(f *zip.File) bool {
			return strings.EqualFold(strings.ReplaceAll(f.Name, `\`, "/"), name)
		})
	}
	switch {
	case has("xl/workbook.xml"):
		return openWorkbook(data, archive, o, min(limit, maxWorkbook))
	case has("mimetype"), has("[Content_Types].xml"):
		return nil, refuse(0, "save it as xlsx or CSV", "the file is an office document, but not an xlsx workbook")
	}

	file, err := chooseFile(archive, o)
	if err != nil {
		return nil, err
	}
	// The zip package fails on a file that outgrows its declared size.
	if file.UncompressedSize64 > uint64(limit) {
		return nil, refuse(0, "unpack it, and split it or stream it as a feed",
			"%s unpacks to more than the limit of %d MiB", quote(file.Name), limit>>20)
	}
	// The checksum comes last, and a feed must not publish rows that fail it.
	content, err := file.Open()
	if err == nil {
		_, err = io.Copy(io.Discard, content)
	}
	if err == nil {
		content, err = file.Open()
	}
	if err != nil {
		return nil, damagedArchive(err)
	}
	return content, nil
}

func damagedArchive(err error) error {
	return refuse(0, "unpack it with another program, or save the sheet as CSV",
		"the zip archive or workbook is damaged, cut short or encrypted: %s", quote(err.Error()))
}

// chooseFile passes over folders, and the hidden files that archivers add.
func chooseFile(archive *zip.Reader, o *Options) (*zip.File, error) {
	var files []*zip.File
	var names []string
	for _, f := range archive.File {
		hidden := strings.HasPrefix(path.Base(f.Name), ".") || strings.HasPrefix(f.Name, "__MACOSX/")
		if !hidden && !f.FileInfo().IsDir() {
			files = append(files, f)
			names = append(names, f.Name)
		}
	}
	i, err := choosePart(names, "file", o)
	if err != nil {
		return nil, err
	}
	return files[i], nil
}

// choosePart finds the sheet or file that o.Sheet names, or the only one.
func choosePart(names []string, kind string, o *Options) (int, error) {
	hint := "choose one with ingest.Options.Sheet: " + quoteAll(names)
	switch {
	case len(names) == 0:
		return 0, refuse(0, "", "the archive is empty: it has no %s", kind)
	case o.Sheet == "" && len(names) > 1:
		return 0, refuse(0, hint, "there are %d %ss", len(names), kind)
	case o.Sheet == "":
		o.note("reading the %s %s", kind, quote(names[0]))
		return 0, nil
	}
	for _, spelling := range []func(string) string{strings.Clone, fold} {
		matches := func(name string) bool { return spelling(name) == spelling(o.Sheet) }
		i := slices.IndexFunc(names, matches)
		if i >= 0 && slices.ContainsFunc(names[i+1:], matches) {
			return 0, refuse(0, "unpack the archive first", "two %ss are named %s", kind, quote(o.Sheet))
		}
		if i >= 0 {
			return i, nil
		}
	}
	return 0, refuse(0, hint, "no %s is named %s", kind, quote(o.Sheet))
}

func sheetWithoutWorkbook() error {
	return refuse(0, "leave out ingest.Options.Sheet", "the input is not a workbook or zip archive, so it has no sheets")
}
