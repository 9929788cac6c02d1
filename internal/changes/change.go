package changes

import (
	"slices"
	"strings"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

// A State is what a key holds at one epoch. The zero State is that of an absent key.
type State struct {
	Present   bool
	Updated   int64 // Unix milliseconds
	ValueHash [32]byte
}

// PresentState returns the state of a key that holds value.
func PresentState(params *proof.Params, value []byte, updated int64) State {
	return State{Present: true, Updated: updated, ValueHash: params.ValueHash(value)}
}

// A Change is what a run of epochs did to one key.
type Change struct {
	Position string
	// Before and After are the key's states at the two ends of the run. They may be
	// equal if the key changed more than once.
	Before, After State
	// Epochs lists, in order, the epochs that changed the key.
	Epochs []uint64
	// Value is the value that After commits to. Only the changes of a single epoch have it.
	Value string
}

// Between returns the changes, in order, that lead from one tree to the next. Their
// Epochs are left for [NewEpochTree] to fill in.
func Between(params *proof.Params, before, after *tree.Tree) []Change {
	return FromDifferences(params, after.Differences(before))
}

// FromDifferences is like [Between], for a caller that has the differences.
func FromDifferences(params *proof.Params, differences []tree.Difference) []Change {
	list := make([]Change, len(differences))
	for i, d := range differences {
		list[i] = Change{Position: d.Key, Before: stateOf(params, d.Before), After: stateOf(params, d.After), Value: d.After.Value}
	}
	return list
}

func stateOf(params *proof.Params, e tree.Entry) State {
	if !e.Present {
		return State{}
	}
	return PresentState(params, []byte(e.Value), e.Updated)
}

// merge returns the changes of consecutive epochs as one list, with one change for each key.
func merge(epochs [][]Change) []Change {
	var merged []Change
	index := make(map[string]int)
	for _, list := range epochs {
		for _, change := range list {
			i, seen := index[change.Position]
			if !seen {
				i = len(merged)
				index[change.Position] = i
				merged = append(merged, Change{Position: change.Position, Before: change.Before})
			}
			merged[i].After = change.After
			merged[i].Epochs = append(merged[i].Epochs, change.Epochs...)
		}
	}
	slices.SortFunc(merged, func(a, b Change) int { return strings.Compare(a.Position, b.Position) })
	return merged
}
