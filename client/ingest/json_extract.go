package ingest

import (
	"fmt"
	"slices"
)

// An extractor takes the rows out of messages, by one plan.
type extractor struct {
	o        *Options
	tally    *tally
	emit     func(entry) error
	plan     plan
	fields   []field
	keyNames []string

	// The message in hand.
	message jsonValue
	line    int
	found   []jsonValue // for each field, on the way to the current row
	seen    int         // how many rows it has had, whether emitted or skipped

	firstWidth   int // how many members the first row had
	notedPartial bool
}

func newExtractor(p plan, o *Options, t *tally, emit func(entry) error) *extractor {
	x := &extractor{o: o, tally: t, emit: emit, plan: p, fields: p.fields()}
	x.found = make([]jsonValue, len(x.fields))
	for _, f := range p.key {
		x.keyNames = append(x.keyNames, f.String())
	}
	return x
}

// extract emits or skips each row of a message, and returns how many there were.
func (x *extractor) extract(top node, line int) (rows int, err error) {
	x.message = top.value
	x.line = line
	x.seen = 0
	err = x.walk(top, 0, 0, nil)
	return x.seen, err
}

// walk visits n, which depth steps of the place and level objects and arrays lead to.
func (x *extractor) walk(n node, depth, level int, columns []string) error {
	atRows := depth == len(x.plan.place)
	switch {
	case atRows && x.isRow(n.value):
		return x.row(n)
	case n.value.isArray():
		for item := range n.value.items() {
			item, err := item.withColumns(columns)
			if err == nil {
				err = x.walkValue(item, depth, level, nil)
			}
			if err != nil {
				return err
			}
		}
		return nil
	case atRows:
		return nil
	}
	if err := x.readFields(n, depth); err != nil {
		return err
	}
	next := x.plan.place[depth]
	for _, m := range n.members {
		if !next.each && m.name != next.name {
			continue
		}
		for i, f := range x.fields {
			if f.depth == depth && f.isMemberName() {
				x.found[i] = jsonValue(m.label)
			}
		}
		before := x.seen
		if err := x.walkValue(m.value, depth+1, level, columnsFor(m, n.members)); err != nil {
			return err
		}
		if next.each && x.seen == before {
			x.seen++
			if err := x.tally.skip(noRow, x.line, m.label+":"+string(m.value)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (x *extractor) walkValue(v jsonValue, depth, level int, columns []string) error {
	if level > maxRowDepth {
		return refuse(0, "", "the rows lie deeper than the limit of %d levels", maxRowDepth)
	}
	if isValue := x.plan.anyValue && depth == len(x.plan.place); !isValue {
		v = v.unwrapped()
	}
	n, err := newNode(v)
	if err != nil {
		return err
	}
	return x.walk(n, depth, level+1, columns)
}

func (x *extractor) isRow(v jsonValue) bool {
	if x.plan.tuples {
		return v.isTuple()
	}
	return x.plan.anyValue || v.isObject()
}

// readFields looks up the fields that belong to an object at this depth.
func (x *extractor) readFields(n node, depth int) error {
	for i, f := range x.fields {
		if f.depth != depth || f.isMemberName() {
			continue
		}
		if f.asked != "" && n.split(f.asked, false) != nil {
			return refuse(0, fmt.Sprintf("name the one that is meant, and for %s start here, with ingest.Options.StartLine %d", quote(f.asked), x.line),
				"%s was taken for %s, but this row has %[2]s itself", quote(f.String()), quote(f.asked))
		}
		var err error
		if x.found[i], err = n.follow(f.steps); err != nil {
			return err
		}
	}
	return nil
}

// row emits or skips one row.
func (x *extractor) row(n node) error {
	if err := x.readFields(n, len(x.plan.place)); err != nil {
		return err
	}
	keyParts := x.found[:len(x.plan.key)]
	value := n.value
	if x.plan.value != nil {
		value = x.found[len(keyParts)]
	}
	if absent := slices.Index(x.found, ""); absent >= 0 {
		return x.lacks(absent, n, value != "")
	}
	x.seen++
	if x.o.SkipIncomplete && slices.ContainsFunc(x.found, jsonValue.isBlank) {
		return x.tally.skip(incompleteRow, x.line, string(n.value))
	}

	e := entry{Row: Row{Line: x.line}, blank: value.isBlank(), isObject: value.isObject()}
	var err error
	if e.Key, err = x.key(keyParts); err != nil {
		return err
	}
	text, err := value.text()
	if err != nil {
		return err
	}
	e.Value = []byte(text)
	if x.plan.time != nil {
		if e.time, err = parseJSONTime(x.found[len(x.found)-1]); err != nil {
			return err
		}
		e.timeSteps = x.timeInValue()
	}
	if x.plan.value == nil && !x.plan.anyValue {
		x.notePartial(n)
	}
	return x.emit(e)
}

// lacks deals with an object that stands where rows do, and lacks field i.
func (x *extractor) lacks(i int, n node, hasValue bool) error {
	guessedWrong := i < len(x.plan.key) && !x.plan.keySource.isSure() && hasValue
	if guessedWrong && !x.o.SkipIncomplete && !callsItselfControl(n) {
		const hint = "name the key with ingest.Options.Key, or leave such rows out with ingest.Options.SkipIncomplete"
		if len(n.members) == 0 {
			return refuse(0, hint, "the object is empty, so it has no key")
		}
		return refuse(0, hint, "the row lacks %s, which was taken for the key", quote(x.keyNames[i]))
	}
	if n.value == x.message {
		return nil // The caller looks for rows elsewhere in the message, and skips it.
	}
	x.seen++
	return x.tally.skip(noRow, x.line, string(n.value))
}

func (x *extractor) key(values []jsonValue) (string, error) {
	parts := make([]string, 0, 4)
	for i, v := range values {
		if v == "null" || !v.isScalar() {
			return "", refuse(0, "choose another column with ingest.Options.Key, or leave out rows with no key with ingest.Options.SkipIncomplete",
				"the key in column %s is %s, not text or a number", quote(x.keyNames[i]), quote(string(v)))
		}
		part, err := v.text()
		if err != nil {
			return "", err
		}
		parts = append(parts, part)
	}
	return joinKey(parts, x.keyNames, x.line)
}

// timeInValue returns the steps from the value to the time, or nil if the value
// does not hold the time.
func (x *extractor) timeInValue() []string {
	time := x.plan.time
	if time.depth != len(x.plan.place) {
		return nil
	}
	if x.plan.value == nil {
		return time.steps
	}
	n := len(x.plan.value.steps)
	if n < len(time.steps) && slices.Equal(time.steps[:n], x.plan.value.steps) {
		return time.steps[n:]
	}
	return nil
}

// notePartial warns, once, of rows that may carry only what has changed.
func (x *extractor) notePartial(n node) {
	if x.firstWidth == 0 {
		x.firstWidth = len(n.members)
	}
	replaces := x.o.LastWins && !x.o.Merge
	if replaces && len(n.members) < x.firstWidth && !x.notedPartial {
		x.notedPartial = true
		x.o.note("line %d has fewer fields than the first row, and replaces all of its key's value; ingest.Options.Merge keeps the other fields", x.line)
	}
}
