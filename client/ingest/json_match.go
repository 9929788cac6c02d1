package ingest

import (
	"slices"
	"strings"
)

// A match is a field that an object has.
type match struct {
	field
	// throughPlace says that the path as given leads to the object, as data.s does
	// to the items of data.
	throughPlace bool
}

// find looks for path i in one object. It returns nil if the object lacks it.
func (s *searcher) find(i int, n node, at position) *match {
	if s.paths[i] == "" || s.paths[i] == memberName && i < len(s.o.Key) {
		return nil
	}
	given := []string{s.paths[i], s.plain[i]}
	for _, ignoreCase := range []bool{false, true} {
		if ignoreCase && s.spelled[i] {
			break
		}
		for j, path := range append(given, at.tails[i]...) {
			steps := n.split(path, ignoreCase)
			if steps == nil {
				continue
			}
			m := &match{field: field{depth: len(at.place), steps: steps}, throughPlace: j >= len(given)}
			if ignoreCase {
				m.asked = path
			} else {
				s.spelled[i] = true
			}
			return m
		}
	}
	return nil
}

// noteOuterFields records the fields of an object, for the rows inside it to use.
func (s *searcher) noteOuterFields(n node, at position) position {
	at.outer = slices.Clone(at.outer)
	for i := range s.paths {
		if m := s.find(i, n, at); m != nil {
			at.outer[i] = &m.field
		}
	}
	for _, m := range n.members {
		if isSymbolName(m.name) && m.value.isScalar() {
			at.outerSymbol = &field{depth: len(at.place), steps: []string{m.name}}
		}
	}
	return at
}

// planRow returns the plan that takes n for a row, if n has what a row needs.
//
// The value must be in the row, and the time may be in an object around it. So may
// the key, but only if a path or Options.Rows says that the rows are here. Otherwise
// {"symbol":"AAA","fee":{"price":1}} would give the fee as the price of AAA.
func (s *searcher) planRow(n node, at position) (plan, bool) {
	matches := make([]*match, len(s.paths))
	atRows := s.o.Rows != "" && !at.belowRows
	placeIsGiven := atRows
	for i := range s.paths {
		matches[i] = s.find(i, n, at)
		placeIsGiven = placeIsGiven || matches[i] != nil && matches[i].throughPlace
	}
	p := plan{place: at.place}
	if value := matches[len(s.o.Key)]; value != nil {
		p.value = &value.field
	} else if s.o.Value != "" {
		return plan{}, false
	}
	if !s.planTime(&p, matches[len(s.o.Key)+1], at) {
		return plan{}, false
	}
	if len(s.o.Key) == 0 {
		return s.guessKey(p, n, at, placeIsGiven)
	}

	hasOwnField := p.value != nil || atRows
	for i, path := range s.o.Key {
		switch {
		case path == memberName:
			p.key = append(p.key, field{})
			p.needsName = true
		case matches[i] != nil:
			part, _ := n.follow(matches[i].steps)
			if !part.isScalar() {
				return plan{}, false
			}
			p.key = append(p.key, matches[i].field)
			p.sampleKey += strings.Trim(string(part), `"`)
			hasOwnField = true
		case at.outer[i] != nil && placeIsGiven:
			p.key = append(p.key, *at.outer[i])
		default:
			return plan{}, false
		}
	}
	return p, hasOwnField && (!p.needsName || len(at.place) > 0)
}

// planTime reports whether the row has a time, or needs none.
func (s *searcher) planTime(p *plan, own *match, at position) bool {
	p.time = at.outer[len(s.o.Key)+1]
	if own != nil {
		p.time = &own.field
	}
	return p.time != nil || s.o.Time == ""
}

// guessKey completes a plan for which no key was given.
func (s *searcher) guessKey(p plan, n node, at position, placeIsGiven bool) (plan, bool) {
	if len(n.members) == 0 {
		return plan{}, false
	}
	use := func(m member, source keySource) {
		p.key = []field{{depth: len(at.place), steps: []string{m.name}}}
		p.keySource = source
		p.sampleKey = strings.Trim(string(m.value), `"`)
	}
	named := slices.IndexFunc(n.members, func(m member) bool {
		return m.value.isScalar() && (isSymbolName(m.name) || isKeyName(m.name) && !s.needsSureKey)
	})
	isTop := len(at.place) == 0
	switch {
	case named >= 0 && isSymbolName(n.members[named].name):
		use(n.members[named], keySymbol)
		return p, true
	case at.outerSymbol != nil:
		// The wrapper names the instrument, so nothing in the row is a better key.
		p.key = []field{*at.outerSymbol}
		p.keySource = keySymbol
		return p, placeIsGiven
	case named >= 0 && isTop && isReplyToRequest(n):
		return plan{}, false
	case named >= 0:
		use(n.members[named], keyID)
	case s.firstMemberCanBeKey(n, at):
		use(n.members[0], keyFirstMember)
	default:
		p.keySource = keyFirstMember
	}
	p.needsName = !isTop
	return p, p.key != nil || p.needsName
}

// isReplyToRequest reports whether the id of a message only numbers a request.
func isReplyToRequest(n node) bool {
	return n.child("jsonrpc") != "" || len(n.members) == 2 && n.child("result") == "null"
}

// firstMemberCanBeKey reports whether an object is one of a series of rows. A lone
// object is more likely a reply that wraps its rows, or a map of keys to values.
func (s *searcher) firstMemberCanBeKey(n node, at position) bool {
	first := n.members[0]
	switch {
	case !first.value.isScalar(), s.onConnection && s.o.Value == "":
		return false
	case len(at.place) > 0:
		return at.inList && fold(first.name) != fold(s.o.Value)
	case at.inList:
		return true
	}
	wrapsRows := slices.ContainsFunc(n.members, func(m member) bool { return strings.HasPrefix(string(m.value), "[{") })
	return !wrapsRows && !at.message.document
}

// planMembers returns the plan that takes each member of n for a key and its value.
func (s *searcher) planMembers(n node, at position) []plan {
	if len(n.members) == 0 {
		return nil
	}
	depth := len(at.place)
	first, _ := newNode(n.members[0].value)
	at = s.noteOuterFields(n, at).enter(n.members[0], nil, s.plain)
	p := plan{place: at.place, anyValue: true, needsName: true}
	for i, path := range s.o.Key {
		switch own := s.find(i, first, at); {
		case path == memberName:
			p.key = append(p.key, field{})
		case own != nil:
			p.key = append(p.key, own.field)
		case at.outer[i] != nil:
			p.key = append(p.key, *at.outer[i])
		default:
			return nil
		}
	}
	if !s.planTime(&p, s.find(len(s.o.Key)+1, first, at), at) {
		return nil
	}
	return []plan{p.throughEach(depth)}
}
