package ingest

import (
	"archive/zip"
	"encoding/xml"
	"errors"
	"io"
	"path"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// excelize takes broken XML for the end of a sheet, puts cells that are out of order
// in the wrong column, and builds whatever a small file describes. So every part of
// a workbook is checked before excelize sees it.

const (
	maxXMLDepth = 64
	// These bound the elements that excelize holds in memory at one time.
	maxStringElements = 4 << 20
	maxOtherElements  = 256 << 10
	// maxRowText bounds a row whose cells all show the workbook's longest string.
	maxRowText = 256 << 20
)

// A workbookCheck gathers what must be compared across the parts of a workbook.
type workbookCheck struct {
	strings       int // how many are shared
	longestString int
	highestIndex  int // of a shared string that a cell shows, or -1
	mostCells     int // in any row
	uncalculated  string

	// The part in hand.
	open     []string // the elements around the current token
	elements int
	text     int // the bytes of the current shared string
	cells    int // in the current row
	row      int
	column   int
	cell     sheetCell
}

type sheetCell struct {
	name                 string
	shared               bool
	hasFormula, hasValue bool
}

func checkWorkbook(archive *zip.Reader, o *Options, limit int64) error {
	var size uint64
	for _, f := range archive.File {
		size += min(f.UncompressedSize64, uint64(limit)+1)
		if size > uint64(limit) {
			return refuse(0, "save the sheet as CSV", "the workbook unpacks to more than the limit of %d MiB", limit>>20)
		}
	}
	c := workbookCheck{highestIndex: -1}
	for _, f := range archive.File {
		if extension := strings.ToLower(path.Ext(f.Name)); extension != ".xml" && extension != ".rels" {
			continue
		}
		if err := c.checkPart(f); err != nil {
			return damagedArchive(err)
		}
	}
	switch {
	case c.highestIndex >= c.strings:
		return damagedArchive(errors.New("a cell shows a string that is not there"))
	case int64(c.mostCells)*int64(c.longestString) > maxRowText:
		return refuse(0, "save the sheet as CSV", "the workbook's rows are too wide for the length of its strings")
	case c.uncalculated != "":
		o.note("the formula in cell %s has no stored result, and reads as empty; a spreadsheet program stores results when it saves", quote(c.uncalculated))
	}
	return nil
}

func (c *workbookCheck) checkPart(f *zip.File) error {
	content, err := f.Open()
	if err != nil {
		return err
	}
	c.open = nil
	c.elements = 0
	c.row = 0
	decoder := xml.NewDecoder(content)
	// Only the structure is of interest, and excelize reads other encodings.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for {
		token, err := decoder.Token()
		switch token := token.(type) {
		case xml.StartElement:
			err = c.startElement(token)
		case xml.CharData:
			err = c.characters(token)
		case xml.EndElement:
			c.endElement()
		}
		isRead := strings.HasPrefix(f.Name, "xl") || len(c.open) > 0
		if isEnd(err) || err != nil && !isRead {
			return nil // Parts that other programs add may be in any encoding.
		}
		if err != nil {
			return err
		}
	}
}

func (c *workbookCheck) startElement(e xml.StartElement) error {
	c.open = append(c.open, e.Name.Local)
	c.elements++
	most := maxOtherElements
	if root := c.open[0]; root == "sst" || root == "calcChain" {
		most = maxStringElements
	}
	if len(c.open) > maxXMLDepth || c.elements > most {
		return errors.New("the XML is too deep or has too many elements")
	}
	switch c.open[0] + " " + e.Name.Local {
	case "sst si":
		c.strings++
		c.text = 0
	case "worksheet row":
		return c.startRow(attribute(e, "r"))
	case "worksheet c":
		c.cell = sheetCell{name: attribute(e, "r"), shared: attribute(e, "t") == "s", hasValue: attribute(e, "t") == "str"}
		return c.startCell()
	case "worksheet f":
		c.cell.hasFormula = true
	case "worksheet mergeCell", "worksheet hyperlink":
		c.elements-- // They are never held, and a large sheet can have one for each row.
	}
	return nil
}

func (c *workbookCheck) startRow(number string) error {
	c.elements = 0 // A sheet is read one row at a time.
	c.cells = 0
	c.column = 0
	row, err := strconv.Atoi(number)
	if err != nil {
		row = c.row + 1
	}
	if row <= c.row {
		return errors.New("the rows are out of order")
	}
	c.row = row
	return nil
}

func (c *workbookCheck) startCell() error {
	column := c.column + 1
	if c.cell.name != "" {
		var err error
		if column, _, err = excelize.CellNameToCoordinates(c.cell.name); err != nil {
			return err
		}
	}
	if column <= c.column || column > maxColumns {
		return errors.New("the cells are out of order")
	}
	c.column = column
	c.cells++
	c.mostCells = max(c.mostCells, c.cells)
	return nil
}

func (c *workbookCheck) characters(text xml.CharData) error {
	if len(c.open) == 0 {
		return nil
	}
	switch c.open[0] + " " + c.open[len(c.open)-1] {
	case "sst t":
		c.text += len(text)
		c.longestString = max(c.longestString, c.text)
	case "worksheet v":
		c.cell.hasValue = true
		if c.cell.shared {
			index, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 31)
			c.highestIndex = max(c.highestIndex, int(index))
			return err
		}
	}
	return nil
}

func (c *workbookCheck) endElement() {
	endsCell := c.open[0] == "worksheet" && c.open[len(c.open)-1] == "c"
	if endsCell && c.cell.hasFormula && !c.cell.hasValue && c.uncalculated == "" {
		c.uncalculated = c.cell.name
	}
	c.open = c.open[:len(c.open)-1]
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}
