package ingest

import (
	"regexp"
	"strconv"
	"strings"
)

// A path, such as data.bids.0, leads through members by their names and through
// arrays by their positions, which count from 0, or back from -1. A name may hold
// dots itself, so a path is split into steps only when it meets an object.

var bracketedStep = regexp.MustCompile(`\[(-?\d+)\]|\[\*?\]`)

// plainPath rewrites the spellings of jq and JSONPath, such as $.data[0].p.
func plainPath(path string) string {
	path = bracketedStep.ReplaceAllStringFunc(path, func(step string) string {
		if position := strings.Trim(step, "[*]"); position != "" {
			return "." + position
		}
		return ""
	})
	return strings.TrimPrefix(strings.TrimPrefix(path, "$."), ".")
}

// A node is a value with its members, if it has any, so that it is split only once.
type node struct {
	value   jsonValue
	members []member
}

func newNode(v jsonValue) (node, error) {
	members, err := v.members()
	return node{value: v, members: members}, err
}

// child returns the member or item that one step names, exactly as spelled.
func (n node) child(step string) jsonValue {
	if !n.value.isArray() {
		return memberNamed(n.members, step)
	}
	position, err := strconv.Atoi(step)
	if err != nil {
		return ""
	}
	if position < 0 {
		for range n.value.items() {
			position++
		}
	}
	for item := range n.value.items() {
		if position == 0 {
			return item
		}
		position--
	}
	return ""
}

// follow returns the value that the steps lead to, if any.
func (n node) follow(steps []string) (jsonValue, error) {
	for _, step := range steps[:len(steps)-1] {
		var err error
		if n, err = newNode(n.child(step).unwrapped()); err != nil {
			return "", err
		}
	}
	return n.child(steps[len(steps)-1]), nil
}

// split finds the steps of a path, spelled as n has them. It returns nil if the path
// leads nowhere. A name that holds dots is preferred to a path with the same text.
func (n node) split(path string, ignoreCase bool) []string {
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		step, found := n.spelling(path[:end], ignoreCase)
		if !found {
			continue
		}
		if end == len(path) {
			return []string{step}
		}
		inner, err := newNode(n.child(step).unwrapped())
		if err != nil {
			continue
		}
		if rest := inner.split(path[end+1:], ignoreCase); rest != nil {
			return append([]string{step}, rest...)
		}
	}
	return nil
}

// spelling gives the name under which n has a step. If case is ignored and several
// members match, none is chosen.
func (n node) spelling(step string, ignoreCase bool) (name string, found bool) {
	if n.child(step) != "" {
		return step, true
	}
	if !ignoreCase {
		return "", false
	}
	matches := 0
	folded := fold(step)
	for _, m := range n.members {
		if fold(m.name) == folded {
			name = m.name
			matches++
		}
	}
	return name, matches == 1
}
