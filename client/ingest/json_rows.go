package ingest

import (
	"cmp"
	"errors"
	"slices"
)

// While a plan is in doubt, this much of the input is read ahead to settle it.
const (
	lookAheadMessages = 10000
	lookAheadBytes    = 2 << 20
)

// jsonRows reads the rows of JSON messages. The first message that holds a row
// settles the plan, and the messages that hold none are skipped.
type jsonRows struct {
	source messageReader
	o      *Options
	tally  *tally
	live   bool

	searcher  *searcher
	extractor *extractor // nil until the plan is settled
	survey    survey     // of the messages before that
	// skipRefusal is the refusal to skip one of those messages. It waits for a row to
	// be found, since a misspelled field is the better explanation.
	skipRefusal error

	ahead       []message // read, and yet to be handled
	aheadErr    error     // what follows them
	lookedAhead bool

	columns []string // the names in a first row such as ["symbol","price"]
	handled int      // how many messages have been handled
}

func newJSONRows(source messageReader, o *Options, t *tally, live bool) *jsonRows {
	return &jsonRows{source: source, o: o, tally: t, live: live, searcher: newSearcher(o)}
}

func (j *jsonRows) each(emit func(entry) error) error {
	for {
		m, err := j.nextMessage()
		if isEnd(err) && j.extractor == nil && j.survey.messages > 0 {
			return j.survey.refusal(j.o)
		}
		if err != nil {
			return err
		}
		if err := j.handle(&m, emit); err != nil {
			return onLine(m.line, err)
		}
		j.handled++
	}
}

// onLine gives a line to a refusal that has none.
func onLine(line int, err error) error {
	if e, ok := errors.AsType[*Error](err); ok && e.Line == 0 {
		e.Line = line
	}
	return err
}

func (j *jsonRows) nextMessage() (message, error) {
	if len(j.ahead) > 0 {
		m := j.ahead[0]
		j.ahead[0] = message{}
		j.ahead = j.ahead[1:]
		return m, nil
	}
	if j.aheadErr != nil {
		return message{}, j.aheadErr
	}
	return j.source.next()
}

func (j *jsonRows) parse(m *message) (node, error) {
	v, err := m.value.withColumns(j.columns)
	if err != nil {
		return node{}, err
	}
	return newNode(v)
}

func (j *jsonRows) handle(m *message, emit func(entry) error) error {
	if m.unended {
		return j.skipUnended(m)
	}
	if m.value.isTuple() && j.o.NoHeader {
		return refuse(0, "leave out ingest.Options.NoHeader, and name the items by their positions, which count from 0",
			"the rows are JSON arrays, not the lines of a table")
	}
	if j.handled == 0 && j.isHeader(m) {
		j.columns = columnNames(m.value)
		return nil
	}
	top, err := j.parse(m)
	if err != nil {
		return err
	}
	if m.value == "" || isControl(top, j.o, j.searcher.onConnection) {
		return j.skip(m, top)
	}
	if j.extractor == nil {
		return j.settle(m, top, emit)
	}

	// Rows inside a wrapper are checked for a rival before any is emitted. A message
	// that is a row itself has no rival.
	wrapped := len(j.extractor.plan.place) > 0
	if wrapped {
		if err := j.refuseRival(m, top); err != nil {
			return err
		}
	}
	rows, err := j.extractor.extract(top, m.line)
	if rows > 0 || err != nil {
		return err
	}
	if !wrapped {
		if err := j.refuseRival(m, top); err != nil {
			return err
		}
	}
	return j.skip(m, top)
}

func (j *jsonRows) skipUnended(m *message) error {
	if !j.o.holdsBackUnended(j.live) {
		return refuse(0, "ingest.Options.WholeLines leaves out a last line that is cut short", "the JSON object is not closed")
	}
	return j.tally.skip(unendedLine, m.line, m.text)
}

// isHeader reports whether a message names the columns of the arrays that follow it.
func (j *jsonRows) isHeader(m *message) bool {
	if !m.inArray || !m.value.isTuple() {
		return false
	}
	names := columnNames(m.value)
	namesKey := len(j.o.Key) > 0 && !isDigits(j.o.Key[0]) && holdsKey(&record{cells: names}, j.o)
	return namesKey || commonNames(names) > 1
}

// settle chooses the plan and emits the message's rows, if it holds any.
func (j *jsonRows) settle(m *message, top node, emit func(entry) error) error {
	plans, err := j.searcher.plans(m, top)
	if err == nil && len(plans) == 1 && !j.lookedAhead && j.isInDoubt(plans[0]) {
		j.lookAhead(plans[0])
		plans, err = j.searcher.plans(m, top)
	}
	switch {
	case err != nil:
		return err
	case len(plans) == 0:
		return j.skip(m, top)
	case len(plans) > 1:
		return twoPlaces(plans)
	case j.skipRefusal != nil:
		return j.skipRefusal
	}
	j.extractor = newExtractor(plans[0], j.o, j.tally, emit)
	if err := j.refuseRivalsAhead(); err != nil {
		return err
	}
	j.notePlan(plans[0])
	_, err = j.extractor.extract(top, m.line)
	return err
}

// isInDoubt reports whether later messages could show a plan to be the wrong one.
func (j *jsonRows) isInDoubt(p plan) bool {
	return p.ignoresCase() || !p.keySource.isSure() || j.placeIsGuessed(p)
}

func (j *jsonRows) placeIsGuessed(p plan) bool { return len(p.place) > 0 && j.o.Rows == "" }

// refuseRivalsAhead keeps a feed from publishing rows out of a place that the
// messages in hand already show to be in doubt.
func (j *jsonRows) refuseRivalsAhead() error {
	if !j.placeIsGuessed(j.extractor.plan) {
		return nil
	}
	for _, m := range j.ahead {
		top, err := j.parse(&m)
		if err != nil || isControl(top, j.o, j.searcher.onConnection) {
			continue
		}
		if rival, found, _ := j.findRival(&m, top); found {
			return onLine(m.line, twoPlaces([]plan{j.extractor.plan, rival}))
		}
	}
	return nil
}

// lookAhead shows the searcher the coming messages, which may have a field in just
// the case that was asked for, or a better key. It does not hold up live input,
// unless the likely mistake is to sign one short field for another.
func (j *jsonRows) lookAhead(first plan) {
	j.lookedAhead = true
	short, mustWait := first.shortNameInOtherCase()
	noted := false
	for size := 0; len(j.ahead) < lookAheadMessages && size < lookAheadBytes; {
		if j.source.wouldWait() {
			if !mustWait {
				return
			}
			if !noted {
				noted = true
				j.o.note("waiting for a message that has %s; if %s is meant, spell it so", quote(short.asked), quote(short.String()))
			}
		}
		m, err := j.source.next()
		if err != nil {
			j.aheadErr = err
			return
		}
		j.ahead = append(j.ahead, m)
		size += len(m.value) + len(m.text)
		top, err := j.parse(&m)
		if err != nil || isControl(top, j.o, j.searcher.onConnection) {
			continue
		}
		plans, _ := j.searcher.plans(&m, top)
		if len(plans) == 0 {
			continue
		}
		if hasBetterKey(plans[0], first, top) {
			j.searcher.needsSureKey = true
		}
		mustWait = mustWait && plans[0].ignoresCase()
	}
}

// hasBetterKey reports whether a later message shows the key that was guessed from
// the first to be wrong: it names a symbol, and has no use for the guess.
func hasBetterKey(later, first plan, top node) bool {
	if first.keySource.isSure() || later.keySource != keySymbol {
		return false
	}
	if len(first.place) > 0 {
		return first.keySource == keyFirstMember // A status report is wrapped just as ticks are.
	}
	guess := first.key[0].steps[0]
	return top.child(guess) == "" || namesKind(guess)
}

// refuseRival refuses a message that has rows in another place than the plan's.
func (j *jsonRows) refuseRival(m *message, top node) error {
	if j.o.Rows != "" {
		return nil
	}
	rival, found, err := j.findRival(m, top)
	if found {
		return twoPlaces([]plan{j.extractor.plan, rival})
	}
	return err
}

func (j *jsonRows) findRival(m *message, top node) (rival plan, found bool, err error) {
	plans, err := j.searcher.plans(m, top)
	for _, p := range plans {
		if p.keySource.isSure() && !j.extractor.plan.place.covers(p.place) {
			return p, true, err
		}
	}
	return plan{}, false, err
}

func twoPlaces(plans []plan) error {
	hint := "choose one with ingest.Options.Rows"
	if places := placesOf(plans); slices.Contains(places, wholeMessage) {
		hint += `, where "." is the whole message`
	} else {
		hint += `, where "*" stands for every member of an object`
	}
	return refuse(0, hint, "the rows could be in more than one place: %s", quoteAll(placesOf(plans)))
}

// skip passes over a message that holds no row.
func (j *jsonRows) skip(m *message, top node) error {
	err := j.tally.skip(noRow, m.line, cmp.Or(string(m.value), m.text))
	if j.extractor != nil {
		return err
	}
	j.skipRefusal = cmp.Or(j.skipRefusal, err)
	j.survey.add(m, top)
	if !j.live || !j.survey.justGrewLong() {
		return nil
	}
	// A stream has no end at which to find that no message had the field.
	if j.survey.suspectsTypo(j.o) && !j.o.SkipIncomplete {
		return j.survey.refusal(j.o)
	}
	j.o.note("no row so far: %v", j.survey.refusal(j.o))
	return nil
}

func (j *jsonRows) notePlan(p plan) {
	if j.placeIsGuessed(p) {
		j.o.note("the rows are in %s; ingest.Options.Rows chooses another place", quote(p.place.String()))
	}
	switch {
	case len(p.key) == 1 && p.key[0].isMemberName():
		j.o.note("the key is each member's name")
	case p.tuples:
		j.o.note("positions count from 0, so the first key is %s", quote(p.sampleKey))
	default:
		noteKey(j.extractor.keyNames, j.o)
	}
	for _, f := range p.fields()[len(p.key):] {
		if f.asked != "" {
			j.o.note("the field %s is taken for %s", quote(f.String()), quote(f.asked))
		}
	}
}
