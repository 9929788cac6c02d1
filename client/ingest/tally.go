package ingest

import (
	"fmt"
	"strings"
	"sync/atomic"
)

// A skipReason says why a row or message is left out.
type skipReason int

const (
	noRow         skipReason = iota // a heartbeat, or a message that lacks a field
	incompleteRow                   // a heading or total, or a row whose key or value is empty
	unendedLine                     // a last line that may have been cut short
	lateRow                         // a row older than its key's value
	skipReasons
)

var skipDescriptions = [skipReasons]struct{ one, total string }{
	noRow:         {"is a heartbeat, or lacks a field that rows need", "heartbeats and messages without the fields"},
	incompleteRow: {"lacks the key or the value, or is a total", "incomplete rows"},
	unendedLine:   {"has no line end, and may be cut short", "lines without an end"},
	lateRow:       {"is older than the value that its key has", "late rows"},
}

// A tally counts what is left out, and notes the first case of each kind.
type tally struct {
	o       *Options
	counter *Counter
	skipped [skipReasons]atomic.Int64
}

// skip counts something that is left out in place of a row. Where the rows replace
// the whole dictionary that could remove a key, so it must have been asked for.
func (t *tally) skip(reason skipReason, line int, text string) error {
	asked := t.o.SkipIncomplete || reason == unendedLine
	if t.o.Replace && !asked {
		return refuse(line, "with ingest.Options.Replace nothing is skipped unless ingest.Options.SkipIncomplete allows it",
			"%s %s", quote(text), skipDescriptions[reason].one)
	}
	t.counter.read.Add(1)
	t.drop(reason, line, text)
	return nil
}

// drop counts a row that is left out after it was counted as read.
func (t *tally) drop(reason skipReason, line int, text string) {
	t.counter.skipped.Add(1)
	if t.skipped[reason].Add(1) == 1 {
		t.o.note("skipped line %d, which %s: %s", line, skipDescriptions[reason].one, quote(text))
	}
}

// noteTotals says how much was left out, if anything was.
func (t *tally) noteTotals() {
	var totals []string
	for reason := range skipReasons {
		if n := t.skipped[reason].Load(); n > 0 {
			totals = append(totals, fmt.Sprintf("%s: %d", skipDescriptions[reason].total, n))
		}
	}
	if counts := t.counter.Counts(); counts.Skipped > 0 {
		t.o.note("skipped %d of the %d rows read (%s)", counts.Skipped, counts.Read, strings.Join(totals, ", "))
	}
}
