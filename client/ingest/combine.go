package ingest

import (
	"slices"
	"unicode/utf8"
)

// maxMergeDepth is how deep objects are merged. One that lies deeper is replaced whole.
const maxMergeDepth = 32

// A combiner applies Options.Time and Options.Merge: it weighs each row against the
// value that its key has so far.
type combiner struct {
	o      *Options
	tally  *tally
	latest map[string]*keyState

	notedUnmergeable bool
	notedTimeless    bool
}

type keyState struct {
	value []byte // nil if the key has none, or if it is not needed
	time  timestamp
}

func newCombiner(o *Options, t *tally) *combiner {
	return &combiner{o: o, tally: t, latest: map[string]*keyState{}}
}

// isNeeded reports whether rows depend on those before them.
func (c *combiner) isNeeded() bool { return c.o.Merge || c.o.Time != "" }

// fetchStored asks for the stored values of the keys that occur for the first time,
// where a row is to be merged with that value or compared with its time.
func (c *combiner) fetchStored(entries []entry) error {
	var keys []string
	var timeSteps []string
	for _, e := range entries {
		if c.latest[e.Key] != nil {
			continue
		}
		c.latest[e.Key] = &keyState{}
		if c.o.Time != "" && e.timeSteps == nil && c.o.Stored != nil && !c.notedTimeless {
			c.notedTimeless = true
			c.o.note("the values do not hold %s, so rows are compared with each other, but not with what was stored before", quote(c.o.Time))
		}
		if c.o.Merge && e.isObject || e.timeSteps != nil {
			keys = append(keys, e.Key)
			timeSteps = e.timeSteps
		}
	}
	if len(keys) == 0 || c.o.Stored == nil {
		return nil
	}
	stored, err := c.o.Stored(keys)
	if err != nil {
		return storedError{err}
	}
	for _, key := range keys {
		c.latest[key] = &keyState{value: stored[key], time: timeIn(stored[key], timeSteps)}
	}
	return nil
}

// A storedError is a failure of Options.Stored, and so says nothing about the input.
type storedError struct{ cause error }

func (e storedError) Error() string { return "cannot read the stored values: " + e.cause.Error() }
func (e storedError) Unwrap() error { return e.cause }

// timeIn returns the time that a stored value holds, if it holds one.
func timeIn(value []byte, steps []string) timestamp {
	n, ok := parseStored(value)
	if !ok || steps == nil {
		return timestamp{}
	}
	field, _ := n.follow(steps)
	t, _ := parseJSONTime(field)
	return t
}

// parseStored parses a value that any writer may have put.
func parseStored(value []byte) (node, bool) {
	v, err := compactJSON(value)
	if err != nil || !utf8.Valid(value) {
		return node{}, false
	}
	n, err := newNode(v)
	return n, err == nil
}

// An order is how a row stands to the value that its key has so far.
type order int

const (
	newer     order = iota // the key has no time, or an earlier one
	unordered              // the times are the same, or there are none
	late
)

// apply gives e the value that its key has after it. The key must have been through
// fetchStored. A late row is counted, and changes nothing.
func (c *combiner) apply(e *entry) (order, error) {
	state := c.latest[e.Key]
	o, err := compareTimes(e.time, state.time)
	if err != nil {
		return o, onLine(e.Line, err)
	}
	if o == late {
		c.tally.drop(lateRow, e.Line, e.Key)
		e.Value = state.value
		return late, nil
	}
	if c.o.Merge && e.isObject && state.value != nil {
		if err := c.merge(e, state.value); err != nil {
			return o, onLine(e.Line, err)
		}
	}
	state.time = e.time
	state.value = nil
	if c.o.Merge {
		state.value = slices.Clone(e.Value) // Publish may keep the row, and change it.
	}
	return o, nil
}

func compareTimes(row, current timestamp) (order, error) {
	switch {
	case row.kind == noTime:
		return unordered, nil
	case current.kind == noTime:
		return newer, nil
	case row.kind != current.kind:
		return late, refuse(0, "give every time with its zone", "times with and without a zone cannot be compared, and this key has both")
	case row.at.Before(current.at):
		return late, nil
	case row.at.After(current.at):
		return newer, nil
	}
	return unordered, nil
}

func (c *combiner) merge(e *entry, current []byte) error {
	old, ok := parseStored(current)
	if !ok || !old.value.isObject() {
		if !c.notedUnmergeable {
			c.notedUnmergeable = true
			c.o.note("line %d replaces the value of %s, which is not a JSON object to merge with", e.Line, quote(e.Key))
		}
		return nil
	}
	merged, err := appendMerged(nil, old.value, jsonValue(e.Value), e.fromTable, 0)
	if err != nil {
		return err
	}
	if len(merged) > maxValue {
		return refuse(0, "", "the merged value of %s has %d bytes, over the limit of 256 KiB", quote(e.Key), len(merged))
	}
	e.Value = merged
	return nil
}

// appendMerged lays tick over old. Objects are merged member by member, in old's
// order, and anything else is replaced. A null says nothing of its field, and nor
// does the empty cell of a table.
func appendMerged(b []byte, old, tick jsonValue, fromTable bool, depth int) ([]byte, error) {
	if tick == "" || tick == "null" || fromTable && tick == `""` {
		return append(b, old...), nil
	}
	if !old.isObject() || !tick.isObject() || depth == maxMergeDepth {
		return append(b, tick...), nil
	}
	oldMembers, err := old.members()
	if err != nil {
		return nil, err
	}
	tickMembers, err := tick.members()
	if err != nil {
		return nil, err
	}
	unused := make(map[string]jsonValue, len(tickMembers))
	for _, m := range tickMembers {
		unused[m.name] = m.value
	}

	b = append(b, '{')
	start := len(b)
	appendLabel := func(m member) {
		if len(b) > start {
			b = append(b, ',')
		}
		b = append(append(b, m.label...), ':')
	}
	for _, m := range oldMembers {
		appendLabel(m)
		if b, err = appendMerged(b, m.value, unused[m.name], fromTable, depth+1); err != nil {
			return nil, err
		}
		delete(unused, m.name)
	}
	for _, m := range tickMembers {
		if unused[m.name] != "" {
			appendLabel(m)
			b = append(b, m.value...)
		}
	}
	return append(b, '}'), nil
}
