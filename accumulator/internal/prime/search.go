package prime

import (
	"slices"

	"github.com/vouch/vouch/accumulator/internal/mont"
	"github.com/vouch/vouch/accumulator/internal/nat"
)

// A Sequence is a numbered series of odd candidates, each with its top bit set.
type Sequence interface {
	// Next sets z to the first candidate numbered from or higher that is not
	// known to be composite, and returns its number.
	Next(z nat.Nat, from int) int
}

// A search is the state of one sequence.
type search struct {
	Sequence
	from      int     // every candidate before this one is composite, or is found
	found     nat.Nat // the latest candidate to pass Fermat's test
	satisfied bool
}

// FirstVarTime returns the first candidate of each sequence that passes Baillie-PSW.
// Candidates have the given length. The result does not depend on the kernel
// or on which sequences share a call.
func FirstVarTime(words int, sequences []Sequence) []nat.Nat {
	primes := nat.Zeros(len(sequences), words)
	searches := make([]search, len(sequences))
	open := make([]*search, len(sequences))
	for i, s := range sequences {
		searches[i] = search{Sequence: s, found: primes[i]}
		open[i] = &searches[i]
	}
	// Only a pseudoprime needs a second round, and none turns up by chance.
	for len(open) > 0 {
		filter(words, open)
		open = confirm(words, open)
	}
	return primes
}

// filter advances each search to a candidate that passes Fermat's test. A lane
// goes to a new search as soon as it is free. When there are none left, the
// remaining ones test several candidates at once.
func filter(words int, waiting []*search) {
	batch := nat.Zeros(mont.FermatLanes(words), words)
	index := make([]int, len(batch))
	active := make([]*search, 0, len(batch))
	for len(active)+len(waiting) > 0 {
		admitted := min(len(batch)-len(active), len(waiting))
		active = append(active, waiting[:admitted]...)
		waiting = waiting[admitted:]
		for lane, candidate := range batch {
			s := active[lane%len(active)]
			index[lane] = s.Next(candidate, s.from)
			s.from = index[lane] + 1
		}
		passed := mont.FermatVarTime(batch)
		for lane, candidate := range batch {
			s := active[lane%len(active)]
			if passed>>lane&1 == 1 && !s.satisfied {
				copy(s.found, candidate)
				s.from = index[lane] + 1
				s.satisfied = true
			}
		}
		active = unsatisfied(active)
	}
}

// confirm returns the searches whose candidate is composite after all.
func confirm(words int, searches []*search) []*search {
	batch := make([]nat.Nat, 0, mont.LucasLanes(words))
	for start := 0; start < len(searches); start += cap(batch) {
		part := searches[start:min(start+cap(batch), len(searches))]
		batch = batch[:0]
		for _, s := range part {
			batch = append(batch, s.found)
		}
		passed := finishBailliePSW(batch)
		for lane, s := range part {
			s.satisfied = passed>>lane&1 == 1
		}
	}
	return unsatisfied(searches)
}

func unsatisfied(searches []*search) []*search {
	return slices.DeleteFunc(searches, func(s *search) bool { return s.satisfied })
}
