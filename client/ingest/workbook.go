package ingest

import (
	"archive/zip"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

// maxWorkbook bounds what an xlsx file unpacks to, and the text of its sheet.
const maxWorkbook = 128 << 20

// openWorkbook returns one sheet as comma-separated text, so that titles, footers
// and every option mean the same for a workbook as for its export.
func openWorkbook(data []byte, archive *zip.Reader, o *Options, limit int64) (text io.Reader, err error) {
	if err := checkWorkbook(archive, o, limit); err != nil {
		return nil, err
	}
	// excelize indexes by numbers that the file gives, and does not check them all.
	defer func() {
		if cause := recover(); cause != nil {
			text = nil
			err = damagedArchive(fmt.Errorf("%v", cause))
		}
	}()
	// With equal limits, no part is written to a temporary file.
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: limit, UnzipXMLSizeLimit: limit})
	if err != nil {
		return nil, damagedArchive(err)
	}
	defer func() { _ = book.Close() }()

	sheet, err := chooseSheet(book, o)
	if err != nil {
		return nil, err
	}
	o.Separator = ","
	o.Encoding = "utf-8"
	return sheetText(book, sheet, limit)
}

// chooseSheet passes over hidden and empty sheets, and those that lack the columns
// which are asked for, unless a sheet is named.
func chooseSheet(book *excelize.File, o *Options) (string, error) {
	names := book.GetSheetList()
	if o.Sheet == "" && len(names) > 1 {
		first := names[0]
		names = slices.DeleteFunc(names, func(name string) bool {
			visible, _ := book.GetSheetVisible(name)
			return !visible || isEmptySheet(book, name)
		})
		if len(names) == 0 {
			return first, nil
		}
		withColumns := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !hasHeader(book, name, o) })
		if len(withColumns) > 0 {
			names = withColumns
		}
	}
	i, err := choosePart(names, "sheet", o)
	if err != nil {
		return "", err
	}
	return names[i], nil
}

func isEmptySheet(book *excelize.File, name string) bool {
	rows, err := book.Rows(name)
	if err != nil {
		return false
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if cells, err := rows.Columns(); len(cells) > 0 || err != nil {
			return false
		}
	}
	return true
}

// hasHeader reports whether a row near the top of a sheet names the columns asked for.
func hasHeader(book *excelize.File, name string, o *Options) bool {
	rows, err := book.Rows(name)
	if err != nil || o.NoHeader {
		return false
	}
	defer func() { _ = rows.Close() }()
	for line := 1; line <= o.StartLine+windowLines && rows.Next(); line++ {
		if cells, _ := rows.Columns(); namesAll(cells, askedFields(o)) {
			return true
		}
	}
	return false
}

func sheetText(book *excelize.File, sheet string, limit int64) (io.Reader, error) {
	dates, err := useExactFormats(book)
	if err != nil {
		return nil, damagedArchive(err)
	}
	rows, err := book.Rows(sheet)
	if err != nil {
		return nil, damagedArchive(err)
	}
	type sheetLine struct {
		text  []byte
		cells int
	}
	var lines []sheetLine
	width := 0
	size := 0
	for rows.Next() {
		cells, err := rows.Columns()
		if err != nil {
			return nil, damagedArchive(err)
		}
		var text []byte
		for _, cell := range cells {
			text = append(appendCell(text, dates.rewrite(cell)), ',')
		}
		lines = append(lines, sheetLine{text, len(cells)})
		width = max(width, len(cells))
		size += len(text) - len(cells)
		if int64(size)+int64(len(lines))*int64(width) > limit {
			return nil, refuse(0, "save the sheet as CSV", "the sheet's text is over the limit of %d MiB for a workbook", limit>>20)
		}
	}
	if err := cmp.Or(rows.Error(), rows.Close()); err != nil {
		return nil, damagedArchive(err)
	}

	// A workbook leaves out a row's last empty cells, and its export does not.
	var out spool
	for _, l := range lines {
		padded := append(l.text, strings.Repeat(",", width-l.cells)...)
		_, _ = out.Write(append(bytes.TrimSuffix(padded, []byte(",")), '\n'))
	}
	return &out, nil
}

func appendCell(b []byte, cell string) []byte {
	if !strings.ContainsAny(cell, ",\"\r\n") {
		return append(b, cell...)
	}
	b = append(b, '"')
	b = append(b, strings.ReplaceAll(cell, `"`, `""`)...)
	return append(b, '"')
}
