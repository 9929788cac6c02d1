package ingest

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
)

// A workbook stores numbers, and shows them through formats. What is shown may be
// rounded, or a date whose order depends on the country, so it must not be signed.
// Numbers are read as stored, dates in ISO 8601, and only codes that a format fills
// with leading zeros as they are shown.

// dateMark starts the cells that hold a date. It is not a character that XML can hold.
const dateMark = "\x02"

var (
	// literalParts are the parts of a format that are shown as they are, or set a
	// colour or language. A bracket such as [h] shows a duration, and stays.
	literalParts = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]hms][^\]]*\]|(?i:general)`)
	dateLetters  = regexp.MustCompile(`(?i)[ymdhs]`)
	durationPart = regexp.MustCompile(`(?i)\[(h+|m+|s+)\]`)
	zeroFilled   = regexp.MustCompile(`^00+$`)
)

// isBuiltInDate lists the formats of ECMA-376 that show a date or a time of day.
func isBuiltInDate(id int) bool {
	return 14 <= id && id <= 22 || 27 <= id && id <= 36 || id == 45 || id == 47 || 50 <= id && id <= 58 || 71 <= id && id <= 81
}

func isDateFormat(code string) bool {
	return !durationPart.MatchString(code) && dateLetters.MatchString(literalParts.ReplaceAllString(code, ""))
}

// useExactFormats replaces the formats of a workbook that is open in memory.
func useExactFormats(book *excelize.File) (dateSystem, error) {
	properties, err := book.GetWorkbookProps()
	if err != nil {
		return dateSystem{}, err
	}
	dates := dateSystem{from1904: properties.Date1904 != nil && *properties.Date1904}
	if book.Styles == nil || book.Styles.CellXfs == nil {
		return dates, nil
	}
	codes := map[int]string{}
	if book.Styles.NumFmts != nil {
		for _, format := range book.Styles.NumFmts.NumFmt {
			codes[format.NumFmtID] = format.FormatCode
		}
	}
	// excelize rounds dates to seconds, so they are passed on as marked numbers.
	markedNumber := `"` + dateMark + `"0.0000000000`
	dateStyle, err := book.NewStyle(&excelize.Style{CustomNumFmt: &markedNumber})
	if err != nil {
		return dateSystem{}, err
	}
	styles := book.Styles.CellXfs.Xf
	dateID := styles[dateStyle].NumFmtID
	noFormat := -1
	for i := range styles {
		if styles[i].NumFmtID == nil {
			continue
		}
		code, custom := codes[*styles[i].NumFmtID]
		switch {
		case custom && zeroFilled.MatchString(code):
		case custom && isDateFormat(code), !custom && isBuiltInDate(*styles[i].NumFmtID):
			styles[i].NumFmtID = dateID
		default:
			styles[i].NumFmtID = &noFormat
		}
	}
	return dates, nil
}

// A dateSystem says from which day a workbook counts.
type dateSystem struct{ from1904 bool }

// rewrite turns a marked number of days into a date, a time of day or both.
func (s dateSystem) rewrite(cell string) string {
	number, marked := strings.CutPrefix(cell, dateMark)
	if !marked {
		return strings.Replace(cell, "-"+dateMark, "-", 1)
	}
	const lastDay = 2958465 // 31 December 9999
	serial, err := strconv.ParseFloat(number, 64)
	if err != nil || serial < 0 || serial > lastDay {
		return number
	}
	days, fraction := math.Modf(serial)
	clock := time.Duration(fraction * float64(24*time.Hour)).Round(time.Millisecond)
	start := time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
	if s.from1904 {
		start = time.Date(1904, time.January, 1, 0, 0, 0, 0, time.UTC)
	} else if days <= 60 {
		start = start.AddDate(0, 0, 1) // Excel counts a 29 February 1900 that never was.
	}
	t := start.AddDate(0, 0, int(days)).Add(clock)
	switch {
	case days == 0:
		return t.Format("15:04:05.999")
	case clock == 0:
		return t.Format(time.DateOnly)
	}
	return t.Format("2006-01-02T15:04:05.999")
}
