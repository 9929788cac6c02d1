package parallel

import (
	"slices"
	"testing"
)

func TestRangesVisitEachIndexOnce(t *testing.T) {
	for n := range 100 {
		visits := make([]int, n)
		Ranges(n, Grain(n, 4, 16), func(start, end int) {
			if start%4 != 0 || end-start > 16 {
				t.Errorf("range [%d, %d) of %d", start, end, n)
			}
			for i := start; i < end; i++ {
				visits[i]++
			}
		})
		if !slices.Equal(visits, slices.Repeat([]int{1}, n)) {
			t.Errorf("visits: %v", visits)
		}
	}
}
