package publisher

import (
	"testing"
	"time"
)

func TestALaterTermOutranksEvenOneThatWasLost(t *testing.T) {
	now := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	for range 1000 {
		lost := newTerm(1, now)
		if next := newTerm(1, now.Add(time.Millisecond)); next <= lost || next >= 1<<53 {
			t.Fatalf("term %d comes a millisecond after term %d", next, lost)
		}
		if next := newTerm(lost, now.Add(-time.Hour)); next <= lost {
			t.Fatalf("with a slow clock, term %d comes after term %d", next, lost)
		}
	}
}
