package publisher

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

// A Scheme picks one of the paper's trade-offs. It can change at any restart:
// the log states the grouping, so mirrors and clients need not be told.
type Scheme struct {
	// Name is "hierarchical" (§5, the default), "straightforward" (§2.8),
	// "precomputed" (§3) or "parameterized" (§4).
	Name string
	// Groups is the parameterized scheme's p. The default is √n.
	Groups int

	// The rest is for the hierarchical scheme.

	// Depth is the number of levels, 3 by default.
	Depth int
	// Partition gives, from the top down, how many entries lie under a group at
	// each level below the root, as a power of n: {1/2, 1/4}, say.
	Partition []float64
	// Precompute sends the witnesses of each changed group.
	Precompute bool
}

// Layout returns the scheme's shape and group sizes, or what is wrong with it.
func (s Scheme) Layout() (tree.Layout, error) {
	name := cmp.Or(s.Name, "hierarchical")
	if name != "hierarchical" && (s.Depth != 0 || s.Partition != nil || s.Precompute) {
		return tree.Layout{}, errors.New("depth, partition and precompute go only with the hierarchical scheme")
	}
	if s.Groups < 0 || s.Groups > 0 && name != "parameterized" {
		return tree.Layout{}, errors.New("the number of groups is at least 1, and goes only with the parameterized scheme")
	}
	switch name {
	case "straightforward", "precomputed":
		return tree.Layout{Shape: tree.Shape{Depth: 1, Precompute: name == "precomputed"}}, nil
	case "parameterized":
		return tree.Layout{Shape: tree.Shape{Depth: 2, Flat: true}, Target: func(_, entries, _ int) int {
			if s.Groups > 0 {
				return (entries-1)/s.Groups + 1
			}
			return power(entries, 0.5)
		}}, nil
	case "hierarchical":
		return s.hierarchy()
	}
	return tree.Layout{}, fmt.Errorf("the scheme is straightforward, precomputed, parameterized or hierarchical, not %.40q", name)
}

func (s Scheme) hierarchy() (tree.Layout, error) {
	depth := cmp.Or(s.Depth, 3)
	if len(s.Partition) > 0 {
		depth = len(s.Partition) + 1
		if s.Depth != 0 && s.Depth != depth {
			return tree.Layout{}, fmt.Errorf("a partition of %d sizes has depth %d, not %d", len(s.Partition), depth, s.Depth)
		}
	}
	if depth < 1 || depth > proof.MaxDepth {
		return tree.Layout{}, fmt.Errorf("depth %d is outside the limit of 1 to %d", depth, proof.MaxDepth)
	}
	// A level's fan-out is the ratio between its groups' sizes and those below.
	var fanOut []float64
	below := 0.0
	for i := len(s.Partition) - 1; i >= 0; i-- {
		if !(below < s.Partition[i] && s.Partition[i] < 1) {
			return tree.Layout{}, errors.New("a partition's powers lie between 0 and 1 and decrease, as in 1/2,1/4")
		}
		fanOut = append(fanOut, s.Partition[i]-below)
		below = s.Partition[i]
	}
	return tree.Layout{Shape: tree.Shape{Depth: depth, Precompute: s.Precompute}, Target: func(level, entries, members int) int {
		if fanOut != nil {
			return power(entries, fanOut[level])
		}
		// Sizing groups by the number of members that the level really has keeps the
		// levels above it balanced.
		return power(members, 1/float64(depth-level))
	}}, nil
}

// power returns n to the given power, rounded up.
func power(n int, exponent float64) int { return int(math.Ceil(math.Pow(float64(n), exponent) - 1e-9)) }

// Rough costs on a fast core, from docs/schemes.md.
const (
	memberCost = 40 * time.Microsecond  // a member of a group that has outgrown the fixed-base tables
	powerCost  = 100 * time.Microsecond // a witness, or a power of one
)

// tolerableCost is how long one update or query may take without comment.
const tolerableCost = 200 * time.Millisecond

// suggestScheme names better settings if, with that many keys, one update or one query
// would take longer than both that and an interval.
func suggestScheme(layout tree.Layout, keys int, interval time.Duration) string {
	var cost time.Duration
	members := keys + 1
	for level := range layout.Depth {
		size := members
		if level < layout.Depth-1 {
			size = max(layout.Target(level, keys+1, members), 1)
		}
		members = (members-1)/size + 1
		if layout.Precompute || layout.Flat {
			cost += time.Duration(size) * powerCost
		} else {
			cost += time.Duration(size) * memberCost
		}
	}
	switch {
	case cost <= max(interval, tolerableCost):
		return ""
	case keys > 1e8:
		return "publisher.Config.Scheme hierarchical publisher.Scheme.Depth 5"
	}
	return "publisher.Config.Scheme hierarchical publisher.Scheme.Depth 3"
}
