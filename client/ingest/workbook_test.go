package ingest

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
)

// saved returns the workbook that fill makes.
func saved(t testing.TB, fill func(*excelize.File) error) string {
	t.Helper()
	book := excelize.NewFile()
	var b strings.Builder
	if err := errors.Join(fill(book), book.Write(&b), book.Close()); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func setRows(book *excelize.File, sheet string, rows ...[]any) error {
	_, err := book.NewSheet(sheet)
	for i := range rows {
		err = errors.Join(err, book.SetSheetRow(sheet, "A"+strconv.Itoa(i+1), &rows[i]))
	}
	return err
}

func workbookOf(t testing.TB, rows ...[]any) string {
	t.Helper()
	return saved(t, func(book *excelize.File) error { return setRows(book, "Sheet1", rows...) })
}

// workbookOfXML returns a workbook with these rows and shared strings, right or wrong.
func workbookOfXML(t testing.TB, rows, sharedStrings string) string {
	t.Helper()
	const schema = "http://schemas.openxmlformats.org/"
	const relations = schema + "officeDocument/2006/relationships"
	const spreadsheet = ` xmlns="` + schema + `spreadsheetml/2006/main"`
	relation := func(kind, target string) string {
		return `<Relationships xmlns="` + schema + `package/2006/relationships"><Relationship Id="r1" Type="` +
			relations + "/" + kind + `" Target="` + target + `"/></Relationships>`
	}
	return zipped(t,
		"_rels/.rels", relation("officeDocument", "xl/workbook.xml"),
		"xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml"),
		"xl/workbook.xml", `<workbook`+spreadsheet+` xmlns:r="`+relations+`"><sheets><sheet name="S" sheetId="1" r:id="r1"/></sheets></workbook>`,
		"xl/sharedStrings.xml", `<sst`+spreadsheet+`>`+sharedStrings+`</sst>`,
		"xl/worksheets/sheet1.xml", `<worksheet`+spreadsheet+`><sheetData>`+rows+`</sheetData></worksheet>`)
}

const (
	sampleStrings = `<si><t>symbol</t></si><si><t>price</t></si><si><r><t>AA</t></r><r><t>A</t></r></si>`
	sampleRows    = `<row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="s"><v>1</v></c></row>` +
		`<row r="2"><c r="A2" t="s"><v>2</v></c><c r="B2"><f>3-2</f><v>1</v></c></row>` +
		`<row><c t="inlineStr"><is><t>BBB</t></is></c><c><v>2</v></c></row>`
)

var quoteRows = [][]any{{"symbol", "price"}, {"AAA", 1}, {"BBB", 2}}

func TestSheetIsReadLikeItsExport(t *testing.T) {
	withNotes := func(visible bool) string {
		return saved(t, func(book *excelize.File) error {
			return errors.Join(setRows(book, "Prices", quoteRows...), setRows(book, "Notes", []any{"x"}), book.SetSheetVisible("Notes", visible))
		})
	}
	checkReadings(t, []reading{
		{name: "kinds of cell", in: workbookOfXML(t, sampleRows, sampleStrings), o: prices, want: twoPrices},
		{name: "title and footer", o: prices, want: twoPrices, notes: list("title on line 1", "footer on line 7"),
			in: workbookOf(t, []any{"Closing prices"}, nil, quoteRows[0], quoteRows[1], quoteRows[2], nil, []any{"Source: Test"})},
		{name: "text with separators", in: workbookOf(t, quoteRows[0], []any{"AAA", "1,\"5\"\n;"}), o: prices, want: list("AAA=1,\"5\"\n;")},
		{name: "last cells empty", in: workbookOf(t, quoteRows[0], []any{"AAA"}, quoteRows[2]), o: prices, want: list("AAA=", "BBB=2")},
		{name: "empty and hidden sheets", in: withNotes(false), o: prices, want: twoPrices, notes: list(`sheet "Prices"`)},
		{name: "only sheet with the columns", in: withNotes(true), o: prices, want: twoPrices, notes: list(`sheet "Prices"`)},
		{name: "chosen sheet", in: withNotes(true), o: Options{Value: "price", Sheet: "prices"}, want: twoPrices},
	})
	twoDays := saved(t, func(book *excelize.File) error {
		return errors.Join(setRows(book, "Monday", quoteRows...), setRows(book, "Tuesday", quoteRows...))
	})
	checkRefusals(t, []refusal{
		{name: "two sheets with the columns", in: twoDays, o: prices, words: list(`"Monday", "Tuesday"`)},
		{name: "two sheets", in: withNotes(true), words: list("ingest.Options.Sheet", `"Prices", "Notes"`)},
		{name: "no such sheet", in: withNotes(true), o: Options{Sheet: "Costs"}, words: list(`no sheet is named "Costs"`)},
	})
}

func TestCellsAreReadAsStoredAndNotAsShown(t *testing.T) {
	day := time.Date(2026, time.February, 1, 0, 0, 0, 0, time.UTC)
	var cases []reading
	for _, c := range []struct {
		value        any
		format, want string
	}{
		{1204.5678, "#,##0.00", "1204.5678"},
		{0.125, "0%", "0.125"},
		{-3.5, `0.0 "days";(0.0)`, "-3.5"},
		{0.00000123, "0.00E+00", "0.00000123"},
		{17, "000000", "000017"},
		{day, "dd/mm/yy", "2026-02-01"},
		{day.Add(90*time.Minute + 250*time.Millisecond), "m/d/yy h:mm", "2026-02-01T01:30:00.25"},
		{0.5, "h:mm AM/PM", "12:00:00"},
	} {
		in := saved(t, func(book *excelize.File) error {
			style, err := book.NewStyle(&excelize.Style{CustomNumFmt: &c.format})
			return errors.Join(err, setRows(book, "Sheet1", quoteRows[0], []any{"AAA", c.value}), book.SetCellStyle("Sheet1", "B2", "B2", style))
		})
		cases = append(cases, reading{name: c.format, in: in, o: prices, want: list("AAA=" + c.want)})
	}
	checkReadings(t, cases)
}

func TestDamagedWorkbookIsRefusedAndNotReadInPart(t *testing.T) {
	var cases []refusal
	for name, rest := range map[string]string{
		"broken XML":         `<row><c><v>1</c></row>`,
		"rows out of order":  `<row r="2"><c><v>1</v></c></row>`,
		"cells out of order": `<row><c r="B4"><v>1</v></c><c r="A4"><v>1</v></c></row>`,
		"missing string":     `<row><c t="s"><v>3</v></c></row>`,
	} {
		cases = append(cases, refusal{name: name, in: workbookOfXML(t, sampleRows+rest, sampleStrings), words: list("damaged")})
	}
	checkRefusals(t, cases)
}
