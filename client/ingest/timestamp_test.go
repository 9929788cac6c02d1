package ingest

import (
	"testing"
	"time"
)

func TestTimesAreReadInEveryUsualSpelling(t *testing.T) {
	second := time.Date(2026, time.January, 31, 9, 30, 0, 0, time.UTC)
	half := second.Add(time.Second / 2)
	for want, texts := range map[timestamp][]string{
		{second, absoluteTime}: list("1769851800", "1769851800000", "1769851800000000", "1769851800000000000", "1.7698518e9",
			"2026-01-31T09:30:00Z", "2026-01-31t09:30:00z", "2026-01-31 10:30:00+01:00", "2026-01-31 10:30:00 +0100",
			"2026-01-31 04:30:00-05", "2026-01-31 09:30:00 UTC", "2026-01-31T09:30Z"),
		{half, absoluteTime}:          list("1769851800.5", "1769851800500", "2026-01-31T09:30:00.500Z"),
		{second.Add(1), absoluteTime}: list("1769851800000000001", "2026-01-31T09:30:00.000000001Z"),
		{second, localTime}:           list("2026-01-31 09:30:00", "2026/01/31 09:30", "2026.01.31 09:30:00", "20260131-09:30:00.000"),
	} {
		for _, text := range texts {
			if got, err := parseTime(text); err != nil || got.kind != want.kind || !got.at.Equal(want.at) {
				t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
			}
		}
	}
}

func TestTimesThatCannotBeOrderedAreRefused(t *testing.T) {
	for _, text := range list("", "null", "01/02/2026", "31.01.2026", "09:30:00", "2026-01-31 09:30:00 EST", "2026-01-31 09:30 PM", "2026-13-01", "-5", "soon") {
		if got, err := parseTime(text); err == nil {
			t.Errorf("%q: got %v", text, got)
		}
	}
}
