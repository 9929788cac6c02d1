package ingest

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A timestamp orders the rows of one key.
type timestamp struct {
	at   time.Time
	kind timeKind
}

// Only timestamps of one kind can be compared.
type timeKind int

const (
	noTime       timeKind = iota
	absoluteTime          // a number since 1970, or a time with its zone
	localTime             // a date or time in a zone that is not stated
)

const timeHint = "give a field that holds seconds, milliseconds, microseconds or nanoseconds since 1970, or a time such as 2026-01-31T09:30:00Z"

var (
	decimalTime  = regexp.MustCompile(`^(\d{1,19})(?:\.(\d+))?$`)
	exponentTime = regexp.MustCompile(`^\d(\.\d+)?[eE]\+?\d\d?$`)

	yearFirstTime = regexp.MustCompile(`^(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)(?:[T -]([\d:.,]+) ?(\S*))?$`)
	zoneSpellings = strings.NewReplacer("UTC", "Z", "GMT", "Z")

	absoluteLayouts = []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07", "2006-01-02T15:04Z07:00"}
	localLayouts    = []string{"2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly}
)

func parseJSONTime(v jsonValue) (timestamp, error) {
	text, err := v.text()
	if err != nil {
		return timestamp{}, err
	}
	return parseTime(text)
}

// parseTime refuses dates such as 01/02/2026, whose order depends on the country,
// and times of day, which start again at midnight.
func parseTime(text string) (timestamp, error) {
	if at, ok := parseEpochTime(text); ok {
		return timestamp{at, absoluteTime}, nil
	}
	standard := standardTime(text)
	for _, layout := range absoluteLayouts {
		if at, err := time.Parse(layout, standard); err == nil {
			return timestamp{at, absoluteTime}, nil
		}
	}
	for _, layout := range localLayouts {
		if at, err := time.Parse(layout, standard); err == nil {
			return timestamp{at, localTime}, nil
		}
	}
	if text == "" || text == "null" {
		return timestamp{}, refuse(0, "leave such rows out with ingest.Options.SkipIncomplete", "the row has no time")
	}
	return timestamp{}, refuse(0, timeHint, "ingest.Options.Time cannot order rows by %s", quote(text))
}

// standardTime respells a time that starts with its year, such as
// "2026/01/31 09:30:00 UTC", in the manner of RFC 3339.
func standardTime(text string) string {
	parts := yearFirstTime.FindStringSubmatch(strings.ToUpper(text))
	if parts == nil {
		return text
	}
	date := strings.Join(parts[1:4], "-")
	if parts[4] == "" {
		return date
	}
	return date + "T" + parts[4] + zoneSpellings.Replace(parts[5])
}

// parseEpochTime tells the unit of a number by its size, which is right for every
// time from 1974 to 5000. It uses no floating point, which would lose nanoseconds.
func parseEpochTime(text string) (time.Time, bool) {
	if exponentTime.MatchString(text) {
		number, _ := strconv.ParseFloat(text, 64)
		text = strconv.FormatFloat(number, 'f', -1, 64)
	}
	parts := decimalTime.FindStringSubmatch(text)
	if parts == nil {
		return time.Time{}, false
	}
	const secondsDigits = 11
	const nanosecondsDigits = 9
	whole := "0" + strings.TrimLeft(parts[1], "0")
	point := len(whole)
	for point-1 > secondsDigits {
		point -= 3
	}
	fraction := whole[point:] + parts[2] + strings.Repeat("0", nanosecondsDigits)
	seconds, _ := strconv.ParseInt(whole[:point], 10, 64)
	nanoseconds, _ := strconv.ParseInt(fraction[:nanosecondsDigits], 10, 64)
	return time.Unix(seconds, nanoseconds), true
}
