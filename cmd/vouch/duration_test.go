package main

import (
	"testing"
	"time"
)

func TestADurationMayBeGivenInDays(t *testing.T) {
	const refused = -1
	for text, want := range map[string]time.Duration{
		"90s": 90 * time.Second, "2d": 48 * time.Hour, "d": refused, "-1d": refused, "1.5d": refused, "70000d": refused, "5": refused,
	} {
		got, err := parseDuration(text)
		if (err != nil) != (want == refused) || err == nil && got != want {
			t.Errorf("%s gives %v, %v", text, got, err)
		}
	}
}
