package ingest

import "strings"

// nearest returns the name or path that want is most likely a misspelling of, or ""
// if none is close. A path is also compared by its last step.
func nearest(want string, names []string) string {
	const longest = 100
	want = fold(want)
	best := ""
	bestDistance := len(want)/3 + 1
	for _, name := range names {
		if len(name) > longest || len(want) > longest {
			continue
		}
		folded := fold(name)
		lastStep := folded[strings.LastIndexByte(folded, '.')+1:]
		if d := min(editDistance(want, folded), editDistance(want, lastStep)); d < bestDistance {
			best = name
			bestDistance = d
		}
	}
	return best
}

// editDistance counts the bytes to add, drop, change or swap with a neighbour to turn a into b.
func editDistance(a, b string) int {
	// d[i][j] is the distance from a[:i] to b[:j].
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			change := 1
			if a[i-1] == b[j-1] {
				change = 0
			}
			d[i][j] = min(d[i-1][j]+1, d[i][j-1]+1, d[i-1][j-1]+change)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
