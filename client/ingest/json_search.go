package ingest

import (
	"slices"
	"strings"
)

const (
	// maxRowDepth is how many objects and arrays may lie around a row.
	maxRowDepth = 16
	// maxPlans bounds the readings kept of one message. Two are enough to refuse it.
	maxPlans = 8
	// enoughItems is how many like rows of a list show what the list holds.
	enoughItems = 100
	// manyMembers is how many like members show an object to be keyed by data,
	// whatever their names.
	manyMembers = 5
)

// A searcher finds the ways in which a message could be read. It takes an object
// that has the fields for a row, and does not look inside such an object.
type searcher struct {
	o *Options
	// paths are the fields asked for: the parts of the key, the value and the time.
	// One that was not asked for is empty.
	paths []string
	plain []string // each path as plainPath gives it
	rows  string   // Options.Rows, likewise
	// spelled says, for each path, that the input has had it in exactly that case.
	// From then on no other case matches it.
	spelled []bool
	// needsSureKey rules out the plans whose key is a mere guess.
	needsSureKey bool
	// onConnection says that the messages come from a service, whose first is likely a greeting.
	onConnection bool
	err          error // the first object that could not be split
}

func newSearcher(o *Options) *searcher {
	paths := append(slices.Clone(o.Key), o.Value, o.Time)
	s := &searcher{o: o, paths: paths, rows: plainPath(o.Rows), spelled: make([]bool, len(paths))}
	for _, path := range paths {
		s.plain = append(s.plain, plainPath(path))
	}
	if s.membersAreRows() {
		s.rows = strings.TrimSuffix(strings.TrimSuffix(s.rows, anyMember), ".")
	}
	return s
}

// A position is where the search stands in a message, and what it saw on the way.
type position struct {
	message *message
	place   place
	level   int  // counts arrays too
	inList  bool // the value is an item of an array
	columns []string
	// rowsLeft is the part of Options.Rows that has yet to be followed, and belowRows
	// says that the search has gone past its end.
	rowsLeft  string
	belowRows bool
	// tails holds, for each path, what is left of it where it leads through place.
	tails [][]string
	// outer holds, for each path, the nearest match in the objects around this one.
	outer       []*field
	outerSymbol *field
}

// plans returns the readings of a message, one for each place that could hold its rows.
func (s *searcher) plans(m *message, top node) ([]plan, error) {
	s.err = nil
	at := position{message: m, inList: m.inArray, tails: make([][]string, len(s.paths)), outer: make([]*field, len(s.paths))}
	at.rowsLeft = s.rows
	found := s.search(top, at)
	if len(found) == 0 && s.membersAreRows() && s.o.Rows == "" && isUniform(top.members) {
		found = s.planMembers(top, at)
	}

	var plans []plan
	for _, p := range found {
		if p.needsName && len(p.place) > 0 {
			p = p.throughEach(len(p.place) - 1)
		}
		if !p.needsName && (p.keySource.isSure() || !s.needsSureKey) {
			plans = addPlan(plans, p)
		}
	}
	if slices.ContainsFunc(plans, func(p plan) bool { return p.keySource.isSure() }) {
		plans = slices.DeleteFunc(plans, func(p plan) bool { return !p.keySource.isSure() })
	}
	return plans, s.err
}

// addPlan keeps the surest plan for each place.
func addPlan(plans []plan, p plan) []plan {
	i := slices.IndexFunc(plans, func(other plan) bool { return slices.Equal(other.place, p.place) })
	switch {
	case i >= 0 && p.keySource < plans[i].keySource:
		plans[i] = p
	case i < 0 && len(plans) < maxPlans:
		plans = append(plans, p)
	}
	return plans
}

// membersAreRows reports whether each member of some object is a key and its value.
func (s *searcher) membersAreRows() bool {
	return s.o.Value == "" && slices.Equal(s.o.Key, []string{memberName})
}

// namesKeyedObject reports whether Options.Rows ends at an object whose members' names
// are one part of the key, as "rates" does for the key base,@.
func (s *searcher) namesKeyedObject(at position) bool {
	endsHere := s.o.Rows != "" && !at.belowRows && !strings.HasSuffix(s.rows, anyMember)
	return endsHere && s.o.Value == "" && slices.Contains(s.o.Key, memberName)
}

func (s *searcher) searchValue(v jsonValue, at position) []plan {
	at.level++
	if v = v.unwrapped(); v.isScalar() || at.level > maxRowDepth {
		return nil
	}
	n, err := newNode(v)
	if err != nil && s.err == nil {
		s.err = err
	}
	return s.search(n, at)
}

func (s *searcher) search(n node, at position) []plan {
	if n.value.isArray() {
		return s.searchArray(n, at)
	}
	if at.rowsLeft != "" {
		return s.followRows(n, at)
	}
	if s.membersAreRows() {
		if s.o.Rows != "" || isKeyedByData(n.members) {
			return s.planMembers(n, at)
		}
		return s.searchMembers(n, at)
	}
	if s.namesKeyedObject(at) {
		if plans := s.planMembers(n, at); plans != nil {
			return plans
		}
	}
	p, isRow := s.planRow(n, at)
	if !isRow {
		return s.searchMembers(n, at)
	}
	// With no field to go by, any object could be a row, and so could its wrapper.
	if s.o.Value == "" && p.needsName && p.key == nil && !looksLikeData(at.place[len(at.place)-1].name) {
		if inner := s.searchMembers(n, at); len(inner) > 0 {
			return inner
		}
	}
	return []plan{p}
}

func (s *searcher) searchArray(n node, at position) []plan {
	if at.rowsLeft == "" && at.columns == nil && len(s.o.Key) > 0 && !s.membersAreRows() && n.value.isTuple() {
		if p, isRow := s.planRow(n, at); isRow {
			p.tuples = true
			return []plan{p}
		}
	}
	columns := at.columns
	at.columns = nil
	at.inList = true
	var plans []plan
	rows := 0
	for item := range n.value.items() {
		item, err := item.withColumns(columns)
		if err != nil {
			s.err = err
			return nil
		}
		for _, p := range s.searchValue(item, at) {
			plans = addPlan(plans, p)
			if !p.ignoresCase() {
				rows++
			}
		}
		if rows >= enoughItems {
			break
		}
	}
	return plans
}

// followRows goes into the members that Options.Rows names next.
func (s *searcher) followRows(n node, at position) []plan {
	at = s.noteOuterFields(n, at)
	var plans []plan
	for _, m := range n.members {
		inner := at.enter(m, n.members, s.plain)
		rest, named := cutStep(at.rowsLeft, m.name)
		if !named {
			var each bool
			if rest, each = cutStep(at.rowsLeft, anyMember); !each {
				continue
			}
		}
		inner.rowsLeft = rest
		for _, p := range s.searchValue(m.value, inner) {
			if !named {
				p = p.throughEach(len(at.place))
			}
			if p, ok := p.withoutName(); ok {
				plans = addPlan(plans, p)
			}
		}
	}
	return plans
}

// cutStep returns what follows in a path that starts with the given step.
func cutStep(path, name string) (rest string, ok bool) {
	if path == name {
		return "", true
	}
	return strings.CutPrefix(path, name+".")
}

// withoutName gives up looking for a member's name to be a guessed key. It reports
// whether the plan has a key all the same.
func (p plan) withoutName() (plan, bool) {
	if p.needsName && p.keySource != keyGiven {
		p.needsName = false
		return p, p.key != nil
	}
	return p, true
}

// enter returns the position inside a member.
func (at position) enter(m member, siblings []member, paths []string) position {
	at.place = append(slices.Clip(at.place), step{name: m.name})
	at.inList = false
	at.columns = columnsFor(m, siblings)
	tails := make([][]string, len(paths))
	for i, path := range paths {
		for _, tail := range append(slices.Clip(at.tails[i]), path) {
			if rest, ok := strings.CutPrefix(tail, m.name+"."); ok {
				tails[i] = append(tails[i], rest)
			}
		}
	}
	at.tails = tails
	return at
}

// searchMembers looks for rows inside an object that is no row itself.
func (s *searcher) searchMembers(n node, at position) []plan {
	at = s.noteOuterFields(n, at)
	at.belowRows = s.o.Rows != ""
	depth := len(at.place)

	// A group is the members that hold rows in the same place within them.
	var groups [][]plan
	for _, m := range n.members {
		// A service's complaint must never be published as its data.
		if name := fold(m.name); name == "error" || name == "errors" {
			continue
		}
		if m.value.unwrapped().isScalar() {
			continue
		}
		for _, p := range s.searchValue(m.value, at.enter(m, n.members, s.plain)) {
			i := slices.IndexFunc(groups, func(group []plan) bool { return slices.Equal(group[0].place[depth+1:], p.place[depth+1:]) })
			if i >= 0 {
				groups[i] = append(groups[i], p)
			} else if len(groups) < maxPlans {
				groups = append(groups, []plan{p})
			}
		}
	}

	var plans []plan
	for _, group := range groups {
		if s.isKeyedObject(group, depth, len(n.members)) {
			plans = addPlan(plans, group[0].throughEach(depth))
			continue
		}
		for _, p := range group {
			if p, ok := p.withoutName(); ok && s.o.Rows == "" {
				plans = addPlan(plans, p)
			}
		}
	}
	return plans
}

// isKeyedObject reports whether the members in a group are rows of one kind, as in
// {"AAA":{…},"BBB":{…}}, and not rival places, as in {"schema":{…},"data":{…}}.
func (s *searcher) isKeyedObject(group []plan, depth, members int) bool {
	if s.membersAreRows() {
		return false
	}
	wholeObject := len(group) == members
	if wholeObject && s.o.Rows != "" {
		return true
	}
	namedByData := true
	keys := map[string]bool{}
	for _, p := range group {
		name := p.place[depth].name
		if !p.needsName && p.keySource != keyMemberName && keys[p.sampleKey] && !isDigits(name) {
			return false // Two members, such as BID and ASK, speak of one key.
		}
		keys[p.sampleKey] = true
		repeatsKey := len(p.sampleKey) > 1 && strings.Contains(fold(name), fold(p.sampleKey))
		namedByData = namedByData && (looksLikeData(name) || repeatsKey)
	}
	namesAreKeys := group[0].needsName && s.o.Value != "" && wholeObject && members > 1
	return namedByData || len(group) >= manyMembers || namesAreKeys
}

// isKeyedByData reports whether most of an object's names are symbols, numbers or dates.
func isKeyedByData(members []member) bool {
	n := 0
	for _, m := range members {
		if looksLikeData(m.name) {
			n++
		}
	}
	return 2*n > len(members)
}

// isUniform reports whether there are members, and all or none of them are scalars.
func isUniform(members []member) bool {
	return len(members) > 0 && !slices.ContainsFunc(members, func(m member) bool {
		return m.value.isScalar() != members[0].value.isScalar()
	})
}
