package gcslack

import "testing"

func TestOnlyALargeHeapWithFewPointersGetsLessSlack(t *testing.T) {
	for _, c := range []struct {
		liveMiB, scannedMiB uint64
		want                int
	}{
		{0, 0, 100},
		{30, 1, 100},
		{128, 1, 25},
		{1000, 250, 100},
		{1000, 100, 40},
		{2000, 1, 5},
	} {
		if got := percent(c.liveMiB<<20, c.scannedMiB<<20); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
