package main

import (
	"fmt"
	"math"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
)

// fittedSizes is how many of a series' largest sizes go into its fit: a hundredfold range.
// The tables' bounds are asymptotic, and constant terms dominate the small sizes.
const fittedSizes = 5

// exponent returns the k for which c·n^k best fits a cost, by least squares on logarithms.
func exponent(points []point, c cost) float64 {
	var sumX, sumY, sumXX, sumXY float64
	for _, p := range points {
		x := math.Log(float64(p.keys))
		y := math.Log(p.cost[c])
		sumX += x
		sumY += y
		sumXX += x * x
		sumXY += x * y
	}
	n := float64(len(points))
	return (n*sumXY - sumX*sumY) / (n*sumXX - sumX*sumX)
}

const method = `Each figure is a median on one core (%s kernel), with a 2048-bit modulus and 32-byte values.
An insertion or deletion is a whole epoch of that one change, encoded and signed. Update bytes are
an insertion's messages. A query is the proof of one present key, with no witness cached.

Unlike the paper's, these times include the search for primes, %s µs for one on its own. An insertion
needs two and a deletion one, and both need one more for each hashed level below the root. Like the
signatures, that cost does not grow with n, so it lowers the fitted exponents of the quicker schemes.
`

func (r *results) markdown(searchSeconds float64) string {
	var growth, largest strings.Builder
	for i, points := range r {
		s := settings[i]
		points = points[max(0, len(points)-fittedSizes):]
		first := points[0]
		last := points[len(points)-1]
		fmt.Fprintf(&growth, "| %s | %s to %s | %s |", s.label, formatCount(first.keys), formatCount(last.keys), s.table)
		fmt.Fprintf(&largest, "| %s | %s |", s.label, formatCount(last.keys))
		for c := range costs {
			// Adding zero turns a negative zero into a plain one.
			fmt.Fprintf(&growth, " %.2f (%s) |", math.Round(100*exponent(points, c))/100+0, s.predicted[c])
			if c == updateBytes {
				fmt.Fprintf(&largest, " %s |", formatCount(int(last.cost[c])))
			} else {
				fmt.Fprintf(&largest, " %s ms |", bench.FormatNumber(1e3*last.cost[c]))
			}
		}
		growth.WriteString("\n")
		largest.WriteString("\n")
	}
	columns := strings.Join(costNames[:], " | ") + " |\n"
	return "Growth as a power of n: fitted, and in brackets as the paper's table bounds it.\n\n" +
		"| setting | keys fitted | table | " + columns + "|---|---|---|---|---|---|---|\n" + growth.String() +
		"\nAt the largest size measured:\n\n" +
		"| setting | keys | " + columns + "|---|--:|--:|--:|--:|--:|\n" + largest.String() + "\n" +
		fmt.Sprintf(method, accumulator.Kernel(), bench.FormatNumber(1e6*searchSeconds))
}

func formatCount(n int) string { return humanize.Comma(int64(n)) }

// figures returns the drawings by file name.
func (r *results) figures() map[string]figure {
	curve := func(s int, c cost) curve {
		drawn := curve{style: s, label: settings[s].label}
		for _, p := range r[s] {
			drawn.x = append(drawn.x, float64(p.keys))
			drawn.y = append(drawn.y, p.cost[c])
		}
		return drawn
	}
	compare := func(title string, c cost, which ...int) panel {
		p := panel{title: title, bytes: c == updateBytes}
		for _, s := range which {
			p.add(curve(s, c))
		}
		return p
	}
	extremes := compare("(a) straightforward query, precomputed insertion", queryTime, straightforward)
	extremes.add(curve(precomputed, insertTime))
	all := []int{straightforward, precomputed, parameterized, halves, thirds, standard, standardPrecomputed, halvesPrecomputed}
	const note = "Medians on one core, 2048-bit modulus. Updates include prime search and signing; queries have nothing cached."
	return map[string]figure{
		"figure4.svg": {title: "The two extremes, and what partitioning saves (the paper's Figure 4)", note: note, columns: 2, panels: []panel{
			extremes,
			compare("(b) insertion without and with partitioning", insertTime, precomputed, halves, halvesPrecomputed),
		}},
		"figure5.svg": {title: "Two partitions of the hierarchical scheme (the paper's Figure 5)", note: note, columns: 3, panels: []panel{
			compare("(a) insertion at the publisher", insertTime, halves, thirds),
			compare("(b) deletion at the publisher", deleteTime, halves, thirds),
			compare("(c) query at a mirror", queryTime, halves, thirds),
		}},
		"schemes.svg": {title: "Every scheme", note: note, columns: 2, panels: []panel{
			compare("insertion at the publisher", insertTime, all...),
			compare("deletion at the publisher", deleteTime, all...),
			compare("query at a mirror", queryTime, all...),
			compare("bytes sent for one insertion", updateBytes, all...),
		}},
	}
}
