package tree

import (
	"slices"
	"testing"
)

func TestDifferencesAreTheChangedEntriesInEveryShape(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		before := build(t, layout, puts(40)...)
		entry := func(i int) Entry { return before.floor(entryLevel, key(i)).entry() }
		writes := []Write{
			{Key: "a", Value: "first", Updated: 7},
			{Key: key(30), Delete: true},
			{Key: key(200), Value: entry(200).Value, Updated: entry(200).Updated},
			{Key: key(210), Value: entry(210).Value, Updated: entry(210).Updated + 1},
			{Key: key(390), Value: "", Updated: 7},
			{Key: "never there", Delete: true},
		}
		want := []Difference{
			{Key: "a", After: Entry{true, "first", 7}},
			{Key: key(30), Before: entry(30)},
			{Key: key(210), Before: entry(210), After: Entry{true, entry(210).Value, entry(210).Updated + 1}},
			{Key: key(390), Before: entry(390), After: Entry{true, "", 7}},
		}
		for _, next := range []Layout{layout, hierarchical(layout.Depth%3+1, false)} {
			after, delta := update(t, before, next, writes...)
			for _, tree := range []*Tree{after, apply(t, before, delta)} {
				if got := tree.Differences(before); !slices.Equal(got, want) {
					t.Errorf("got %v, want %v", got, want)
				}
			}
		}
		if got := before.Differences(New(before.params)); len(got) != 40 {
			t.Errorf("%d keys differ from a new tree", len(got))
		}
	})
}
