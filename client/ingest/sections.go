package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A broker's statement often holds several tables. Only one is ever read, and the
// refusals here say which lines to ask for.

// suggestHeader changes the advice of a refusal, if the line that was taken for the
// header lacks the columns that were asked for and another line has them all.
func (l *layout) suggestHeader(err error, o *Options) error {
	refusal, isRefusal := errors.AsType[*Error](err)
	if l == nil || !isRefusal || o.NoHeader {
		return err
	}
	for i, r := range l.records {
		if !namesAll(r.cells, askedFields(o)) {
			continue
		}
		if i != l.start {
			refusal.Hint = fmt.Sprintf("line %d has the columns that are asked for, so start there with ingest.Options.StartLine %[1]d", r.line.number)
		}
		break
	}
	return err
}

func namesAll(cells []string, fields []askedField) bool {
	for _, f := range fields {
		if !slices.ContainsFunc(cells, func(cell string) bool { return fold(cell) == fold(f.path) }) {
			return false
		}
	}
	return len(fields) > 0
}

// repeatsHeader finds the seams of files that were joined end to end.
func (t *table) repeatsHeader(r *record) bool {
	// Under a lone name, the same word in other letters may well be a key.
	if !slices.EqualFunc(r.cells[:r.used], t.header, strings.EqualFold) || r.used == 1 && r.cells[0] != t.header[0] {
		return false
	}
	if !t.headerRecurs {
		t.headerRecurs = true
		t.o.note("skipped line %d, and any others that repeat the header", r.line.number)
	}
	return true
}

// shufflesHeader finds a seam below which every cell would get the wrong name.
func (t *table) shufflesHeader(r *record) bool {
	if r.used < 2 || r.used != len(t.header) ||
		!slices.ContainsFunc(t.header, func(name string) bool { return strings.EqualFold(name, r.cells[0]) }) {
		return false
	}
	sorted := func(cells []string) []string {
		folded := make([]string, len(cells))
		for i, cell := range cells {
			folded[i] = fold(cell)
		}
		slices.Sort(folded)
		return folded
	}
	return slices.Equal(sorted(r.cells[:r.used]), sorted(t.header))
}

// isOtherHeader finds a section with columns of its own. It has no number or date,
// and shares names with the header: the key's and one more, or else several.
func (t *table) isOtherHeader(r *record) bool {
	const several = 3
	var shared []string
	for _, cell := range r.cells {
		if t.headerNames[cell] && len(shared) < several && !slices.Contains(shared, cell) {
			shared = append(shared, cell)
		}
	}
	sharesNames := len(shared) == several || len(shared) > 1 && slices.Contains(r.cells, t.keyNames[0])
	// Under names alone, such a row may just as well describe the columns.
	return sharesNames && !slices.ContainsFunc(r.cells, isData) && slices.ContainsFunc(t.footer.last, isData)
}
