package ingest

import (
	"slices"
	"strconv"
	"strings"
)

const (
	// longWithoutRows is how many messages of a stream may hold no row, heartbeats
	// aside, before the fields that were asked for come into question.
	longWithoutRows = 20
	maxSurveyed     = 1000 // messages
	maxPaths        = 500
)

// A survey gathers the fields of messages that hold no row, to explain why.
type survey struct {
	messages  int
	ordinary  int  // how many of them are JSON, and do not call themselves heartbeats
	grew      bool // the last message was an ordinary one
	firstLine int
	tuples    bool
	paths     []string // of the scalars, in order of first appearance
}

func (s *survey) add(m *message, top node) {
	if s.messages == 0 {
		s.firstLine = m.line
	}
	s.messages++
	s.grew = m.value != "" && !callsItselfControl(top)
	if s.grew {
		s.ordinary++
	}
	s.tuples = s.tuples || top.value.isTuple()
	if s.messages <= maxSurveyed {
		s.addPathsOfNode(top, "", 0, nil)
	}
}

func (s *survey) justGrewLong() bool { return s.grew && s.ordinary == longWithoutRows }

func (s *survey) addPaths(v jsonValue, path string, level int, columns []string) {
	if len(s.paths) < maxPaths && level <= maxRowDepth {
		n, _ := newNode(v.unwrapped())
		s.addPathsOfNode(n, path, level, columns)
	}
}

func (s *survey) addPathsOfNode(n node, path string, level int, columns []string) {
	const itemsShown = 12
	v, members := n.value, n.members
	if v.isScalar() && !slices.Contains(s.paths, path) {
		s.paths = append(s.paths, strings.Clone(path))
	}
	inside := func(step string) string { return strings.TrimPrefix(path+"."+step, ".") }
	for _, m := range members[:min(len(members), maxPaths)] {
		s.addPaths(m.value, inside(m.name), level+1, columnsFor(m, members))
	}
	isTuple := v.isTuple()
	position := 0
	for item := range v.items() {
		if isTuple {
			s.addPaths(item, inside(strconv.Itoa(position)), level+1, nil)
		} else if item, err := item.withColumns(columns); err == nil {
			s.addPaths(item, path, level+1, nil)
		}
		position++
		if position == itemsShown {
			return
		}
	}
}

// An askedField is a path, and the option that gave it.
type askedField struct{ path, option string }

func askedFields(o *Options) []askedField {
	var fields []askedField
	for _, path := range o.Key {
		fields = append(fields, askedField{path, "ingest.Options.Key"})
	}
	fields = append(fields, askedField{o.Value, "ingest.Options.Value"}, askedField{o.Time, "ingest.Options.Time"})
	return slices.DeleteFunc(fields, func(f askedField) bool { return f.path == "" || f.path == memberName })
}

// holding returns a surveyed path that has the given steps, in any part of it.
func (s *survey) holding(steps string) string {
	for _, path := range s.paths {
		if strings.Contains("."+path+".", "."+plainPath(steps)+".") {
			return path
		}
	}
	return ""
}

// missing returns the first field that no message had.
func (s *survey) missing(o *Options) (askedField, bool) {
	for _, f := range askedFields(o) {
		if s.holding(f.path) == "" {
			return f, true
		}
	}
	return askedField{}, false
}

// suspectsTypo reports whether the messages have a field much like one that they lack.
func (s *survey) suspectsTypo(o *Options) bool {
	f, found := s.missing(o)
	return found && len(f.path) > 2 && nearest(f.path, s.paths) != ""
}

// refusal says why no message held a row.
func (s *survey) refusal(o *Options) error {
	available := "the fields are " + quoteAll(s.paths)
	if len(s.paths) == 0 {
		available = jsonHint
	}
	if rows := strings.Trim(strings.Split(plainPath(o.Rows), anyMember)[0], "."); rows != "" && s.holding(rows) == "" {
		return refuse(0, available, "no message has rows at %s, which ingest.Options.Rows names", quote(o.Rows))
	}
	if f, found := s.missing(o); found {
		if near := nearest(f.path, s.paths); near != "" {
			available = "the nearest is " + quote(near) + "; " + available
		}
		return refuse(0, available, "no message has the field %s, which %s names", quote(f.path), f.option)
	}
	switch {
	case len(o.Key) == 0 && s.tuples:
		return refuse(s.firstLine, "name the key's position with ingest.Options.Key, counting from 0, or give an array of objects", "the rows are arrays, so no field is named")
	case len(o.Key) == 0:
		return refuse(s.firstLine, "name the key with ingest.Options.Key, which is @ if the members' names are the keys; "+available,
			"found no key: the JSON looks like a document, not like rows")
	case slices.Contains(o.Key, memberName):
		return refuse(s.firstLine, "name it with ingest.Options.Rows; "+available, "found no object whose members are plainly the rows")
	}
	var paths []string
	for _, f := range askedFields(o) {
		paths = append(paths, s.holding(f.path))
	}
	return refuse(0, "give each field's whole path, or say where the rows are with ingest.Options.Rows",
		"no object has all the fields that are asked for; the input has %s", quoteAll(paths))
}
