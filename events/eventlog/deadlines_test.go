package eventlog

import (
	"slices"
	"testing"

	"github.com/vouch/vouch/events"
)

func TestDeadlinesChangeWithoutTouchingEarlierOnes(t *testing.T) {
	at := func(position string, due int64) events.Deadline { return events.Deadline{Position: position, Due: due} }
	first := []events.Deadline{at("a", 30), at("b", 20), at("c", 10)}
	changes := []events.Deadline{at("a", 0), at("c", 40), at("longer", 20), at("unknown", 0)}
	before := Deadlines{}.With(first)
	after := before.With(changes)

	if got := slices.Collect(before.All()); !slices.Equal(got, first) || before.Get("c") != 10 {
		t.Errorf("the earlier deadlines have become %v", got)
	}
	want := []events.Deadline{at("b", 20), at("longer", 20), at("c", 40)}
	if got := slices.Collect(after.Soonest()); !slices.Equal(got, want) || after.Get("a") != 0 || after.Len() != 3 {
		t.Errorf("the later deadlines are %v", got)
	}
	if size := (Deadlines{}).With(want).Bytes(); after.Bytes() != size || before.BytesWith(changes) != size {
		t.Errorf("they take %d bytes, and %d were foreseen; want %d", after.Bytes(), before.BytesWith(changes), size)
	}
}
