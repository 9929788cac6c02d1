package main

import "github.com/vouch/vouch/publisher"

// A cost is something that the paper's tables bound.
type cost int

const (
	insertTime cost = iota
	deleteTime
	queryTime
	updateBytes
	costs // their number
)

var costNames = [costs]string{"insertion time", "deletion time", "query time", "update bytes"}

// A setting is one of the paper's trade-offs.
type setting struct {
	label  string
	scheme publisher.Scheme
	// maxKeys is where a load or a single operation starts to take many seconds.
	maxKeys int
	// predicted is the power of n in the paper's table. In Table 5 that is the
	// greatest fan-out of any level.
	table     string
	predicted [costs]string
}

const (
	straightforward = iota
	precomputed
	parameterized
	halves
	thirds
	standard
	standardPrecomputed
	halvesPrecomputed
)

var (
	half  = [costs]string{"1/2", "1/2", "1/2", "1/2"}
	third = [costs]string{"1/3", "1/3", "1/3", "1/3"}
)

var settings = [...]setting{
	straightforward:     {"straightforward", publisher.Scheme{Name: "straightforward"}, 30_000, "1", [costs]string{"0", "1", "1", "0"}},
	precomputed:         {"precomputed", publisher.Scheme{Name: "precomputed"}, 10_000, "2", [costs]string{"1", "1", "0", "1"}},
	parameterized:       {"parameterized, p = √n", publisher.Scheme{Name: "parameterized"}, 1_000_000, "3, 4", half},
	halves:              {"partition 1/2,1/4", publisher.Scheme{Partition: []float64{1. / 2, 1. / 4}}, 1_000_000, "5", half},
	thirds:              {"partition 2/3,1/3", publisher.Scheme{Partition: []float64{2. / 3, 1. / 3}}, 1_000_000, "5", third},
	standard:            {"depth 3 (default)", publisher.Scheme{}, 1_000_000, "5", third},
	standardPrecomputed: {"depth 3, precompute", publisher.Scheme{Precompute: true}, 300_000, "5", third},
	halvesPrecomputed:   {"partition 1/2,1/4, precompute", publisher.Scheme{Partition: []float64{1. / 2, 1. / 4}, Precompute: true}, 100_000, "5", half},
}
