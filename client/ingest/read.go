package ingest

import "io"

// An entry is a row with what ordering and merging need to know of it.
type entry struct {
	Row
	time timestamp
	// timeSteps lead from the value to the time, if the value holds it.
	timeSteps []string
	isObject  bool // the value is a JSON object that can be merged
	fromTable bool
	blank     bool // the value is null or empty
}

// A rowSource passes its rows to emit, and returns io.EOF after the last.
type rowSource interface {
	each(emit func(entry) error) error
}

// readRows is the one path from uncompressed bytes to rows, so that Load and
// Feed cannot disagree about a file. Live input may pause for ever, so it is
// judged by what has arrived; other input is always read ahead equally far.
func readRows(r io.Reader, o *Options, t *tally, live bool, emit func(entry) error) error {
	rows, err := open(r, o, t, live)
	if err != nil {
		return finishReading(err, o, t)
	}
	return emitRows(rows, o, t, emit)
}

// emitRows checks and counts the rows of a source on their way to emit.
func emitRows(rows rowSource, o *Options, t *tally, emit func(entry) error) error {
	notedBlank := false
	err := rows.each(func(e entry) error {
		switch {
		case len(e.Key) > maxKey:
			return refuse(e.Line, "choose another column with ingest.Options.Key",
				"the key has %d bytes, over the limit of 1,024", len(e.Key))
		case len(e.Value) > maxValue:
			return refuse(e.Line, "choose one column with ingest.Options.Value",
				"the value has %d bytes, over the limit of 256 KiB", len(e.Value))
		case e.blank && (o.SkipIncomplete || o.Merge):
			return t.skip(incompleteRow, e.Line, e.Key)
		case e.blank && !notedBlank:
			notedBlank = true
			o.note("line %d gives %s the value %s; ingest.Options.SkipIncomplete leaves out rows whose value is empty or null",
				e.Line, quote(e.Key), quote(string(e.Value)))
		}
		t.counter.read.Add(1)
		return emit(e)
	})
	return finishReading(err, o, t)
}

// finishReading turns the end of the input into success.
func finishReading(err error, o *Options, t *tally) error {
	if !isEnd(err) {
		return err
	}
	if t.counter.Counts().Read == 0 {
		o.note("the input is empty: it has no rows")
	}
	return nil
}

func open(r io.Reader, o *Options, t *tally, live bool) (rowSource, error) {
	dec, err := newDecoder(r, o, live)
	if err != nil {
		return nil, err
	}
	in := &text{dec: dec, number: 1, last: o.EndLine}
	for in.number < o.StartLine {
		l, err := in.readLine()
		if isEnd(err) {
			return nil, refuse(0, "", "the file ends before ingest.Options.StartLine %d", o.StartLine)
		} else if err != nil {
			return nil, err
		}
		if m := separatorLine.FindStringSubmatch(l.text); m != nil && l.number == 1 && o.Separator == "" {
			o.Separator = m[1]
		}
	}
	if framing := findFraming(in, o); framing != notJSON {
		return newJSONRows(&scanner{in: in, framing: framing}, o, t, live), nil
	}
	return openTable(in, o, t)
}

// isEnd reports a clean end of input. A reader's error that merely wraps io.EOF
// is a failure, and must not pass a part of a file off as the whole.
func isEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // see above
}
