package ingest

import (
	"slices"
	"strings"
	"unicode"
)

const (
	// memberName, as a part of the key, stands for the name under which a row is kept.
	memberName = "@"
	// anyMember, in the path to the rows, stands for every member of an object.
	anyMember = "*"
	// wholeMessage is the path to rows that are the messages themselves.
	wholeMessage = "."
)

// A step leads into one member of an object, or into each. Arrays take no step:
// every item of an array stands where the array does.
type step struct {
	name string
	each bool
}

// A place is the way from the top of a message to its rows.
type place []step

func (p place) String() string {
	if len(p) == 0 {
		return wholeMessage
	}
	names := make([]string, len(p))
	for i, s := range p {
		names[i] = s.name
		if s.each {
			names[i] = anyMember
		}
	}
	return strings.Join(names, ".")
}

// covers reports whether the rows at other are among those at p.
func (p place) covers(other place) bool {
	return slices.EqualFunc(p, other, func(a, b step) bool { return a.each || a == b })
}

// A field says where a row's value or time, or a part of its key, is found.
type field struct {
	// depth counts the steps of the place that lead to the object which has the
	// field. That is the row, or an object around it.
	depth int
	// steps lead from that object to the field. Without any, the field is the name
	// of the member that the place's next step leads into.
	steps []string
	// asked is the path as it was given, if the input spells it in another case.
	asked string
}

func (f field) isMemberName() bool { return f.steps == nil }

func (f field) String() string {
	if f.isMemberName() {
		return memberName
	}
	return strings.Join(f.steps, ".")
}

// A keySource says how a plan's key was chosen, from the surest way to the least sure.
type keySource int

const (
	keyGiven       keySource = iota // by Options.Key
	keySymbol                       // a member named symbol or ticker
	keyMemberName                   // the name under which the row is kept
	keyID                           // a member named id or key
	keyFirstMember                  // the row's first member
)

func (s keySource) isSure() bool { return s <= keySymbol }

// A plan is one reading of JSON input. Once chosen it holds for all of the input, so
// that a message which lacks a field never has another field signed in its place.
type plan struct {
	place     place
	key       []field
	value     *field // nil for the whole row
	time      *field
	keySource keySource
	// tuples says that the rows are arrays, and anyValue that they are whatever the
	// members of an object hold. Otherwise they are objects.
	tuples, anyValue bool

	// needsName says that the search has yet to find the member whose name is the key.
	needsName bool
	// sampleKey is the start of the key of the row in which the plan was found.
	sampleKey string
}

// fields lists the parts of the key, then the value and the time if there are any.
func (p *plan) fields() []field {
	fields := slices.Clone(p.key)
	for _, f := range []*field{p.value, p.time} {
		if f != nil {
			fields = append(fields, *f)
		}
	}
	return fields
}

// ignoresCase reports whether some field is spelled otherwise than it was asked for.
func (p *plan) ignoresCase() bool {
	return slices.ContainsFunc(p.fields(), func(f field) bool { return f.asked != "" })
}

// shortNameInOtherCase returns a field such as P, found for p. Feeds give such
// pairs different meanings, where longer names differ in case only by style.
func (p *plan) shortNameInOtherCase() (field, bool) {
	for _, f := range p.fields() {
		if f.asked == "" {
			continue
		}
		if name := f.steps[len(f.steps)-1]; len(name) <= 2 && !isKeyName(name) && !strings.HasSuffix(f.asked, name) {
			return f, true
		}
	}
	return field{}, false
}

// throughEach returns the plan for the rows under every member of the object at depth.
func (p plan) throughEach(depth int) plan {
	name := p.place[depth].name
	p.place = slices.Clone(p.place)
	p.place[depth] = step{each: true}
	if !p.needsName {
		return p
	}
	p.needsName = false
	if p.keySource != keyGiven {
		if p.key != nil && isDigits(name) {
			return p // Members that are merely numbered make worse keys than the row's own.
		}
		p.key = []field{{}}
		p.keySource = keyMemberName
	}
	p.key = slices.Clone(p.key)
	for i := range p.key {
		if p.key[i].isMemberName() {
			p.key[i].depth = depth
		}
	}
	return p
}

// looksLikeData reports whether a member's name is a symbol, number or date, and not
// a word that a programmer chose.
func looksLikeData(name string) bool {
	return !hasLower(name) || strings.ContainsFunc(name, unicode.IsDigit)
}

func isDigits(s string) bool {
	return s != "" && strings.Trim(s, "0123456789") == ""
}

// placesOf names where the plans find their rows.
func placesOf(plans []plan) []string {
	names := make([]string, len(plans))
	for i, p := range plans {
		names[i] = p.place.String()
	}
	return names
}
