package ingest

import (
	"cmp"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
)

// The layout is judged from this much of a file.
const (
	windowLines = 256
	windowBytes = 2 * maxRow
)

// A layout is one reading of a file's first lines.
type layout struct {
	separator  string
	records    []record
	broken     error // why the record after the last could not be read, if it could not
	start      int   // the index of the header, or of the first row if there is none
	confidence headerConfidence
	score      int   // how many records have the commonest width above one
	refusal    error // why this reading will not do
	// premature says that further lines could lift the refusal.
	premature bool
}

// separators are those that are found by looking.
var separators = []string{",", ";", "\t", "|"}

var (
	separatorLine = regexp.MustCompile(`(?i)^\s*"?sep=([^"])"?[\s,;]*$`)
	markupStart   = regexp.MustCompile(`(?i)^\s*<(\?xml|!doctype|!--|html|head>|body|table|meta )`)
	jsonStart     = regexp.MustCompile(`^\s*(\[?\s*\{\s*("|$)|\[\s*$)`)
)

// findLayout reads ahead until it can tell how the table is laid out, and
// returns the lines that it has read.
func findLayout(in *text, o *Options) (*layout, []line, error) {
	separator, err := parseSeparator(o.Separator)
	if err != nil {
		return nil, nil, err
	}
	var (
		lines   []line
		size    int
		readErr error
	)
	for len(lines) < windowLines && size < windowBytes {
		if len(lines) > 0 && in.wouldWait() {
			if l := chooseLayout(lines, separator, o); l.ready(o) {
				return l, lines, l.refusal
			}
		}
		var l line
		if l, readErr = in.readLine(); readErr != nil {
			break
		}
		if len(lines) == 0 {
			if m := separatorLine.FindStringSubmatch(l.text); m != nil {
				separator = cmp.Or(separator, m[1])
				continue
			}
			if strings.Trim(l.text, " \t,;|") == "" {
				continue
			}
			if markupStart.MatchString(l.text) {
				return nil, nil, refuse(l.number, "export it as CSV or JSON", "the file is HTML or XML, not a table")
			}
		}
		lines = append(lines, l)
		size += len(l.text)
	}
	l := chooseLayout(lines, separator, o)
	// A fault in reading explains whatever is odd about the lines before it.
	if len(lines) == 0 || readErr != nil && !isEnd(readErr) && l.refusal != nil {
		return nil, nil, readErr
	}
	if len(l.records) == 0 && l.broken == nil && isEnd(readErr) {
		return nil, nil, io.EOF
	}
	return l, lines, l.refusal
}

// ready reports whether there is a row to publish, or a refusal that waiting
// would not change.
func (l *layout) ready(o *Options) bool {
	rows := len(l.records) - l.start
	if !o.NoHeader {
		rows--
	}
	return rows > 0 && !l.premature
}

// chooseLayout tries each separator, unless one is given.
func chooseLayout(lines []line, separator string, o *Options) *layout {
	if separator != "" {
		return tryLayout(lines, separator, o)
	}
	var all []*layout
	for _, separator := range separators {
		all = append(all, tryLayout(lines, separator, o))
	}
	slices.SortStableFunc(all, func(a, b *layout) int { return b.score - a.score })
	top := all[0].score
	if top == 0 {
		return all[0]
	}
	// Decimal commas and lists in cells can split as many lines as the true
	// separator does, but they make no header.
	all = slices.DeleteFunc(all, func(l *layout) bool { return 2*l.score < top })
	slices.SortStableFunc(all, func(a, b *layout) int { return int(b.confidence - a.confidence) })
	best := all[0]
	for _, rival := range all[1:] {
		switch {
		case !best.ambiguousWith(rival):
		case rival.separator == "\t" && best.spaced():
			best = rival
		case best.separator == "\t" && rival.spaced():
		default:
			best.refusal = refuse(best.startLine(), "choose with ingest.Options.Separator",
				"both %q and %q could be the separator", best.separator, rival.separator)
			return best
		}
	}
	return best
}

func (l *layout) ambiguousWith(rival *layout) bool {
	if rival.confidence < l.confidence || l.refusal != nil && rival.refusal != nil {
		return false
	}
	// One footer or bad row must not decide between two that split the header.
	return rival.score == l.score ||
		rival.refusal == nil && rival.startLine() <= l.startLine() && 3*rival.score >= 2*l.score && len(rival.records[rival.start].cells) > 1
}

func (l *layout) startLine() int {
	return l.records[min(l.start, len(l.records)-1)].line.number
}

// spaced reports whether the table's first line uses the separator as prose
// does, with a space after it.
func (l *layout) spaced() bool {
	text := l.records[min(l.start, len(l.records)-1)].line.text
	return strings.Count(text, l.separator) == strings.Count(text, l.separator+" ")
}

// errWindow keeps the end of the window from passing for the end of the file,
// and a quote that it cuts for an unclosed one.
var errWindow = errors.New("end of the window")

func tryLayout(lines []line, separator string, o *Options) *layout {
	l := &layout{separator: separator}
	s := splitter{separator: separator, ahead: lines, readLine: func() (line, error) { return line{}, errWindow }}
	widths := map[int]int{}
	for len(s.ahead) > 0 {
		first := s.ahead[0].number
		r, err := s.next()
		if err != nil {
			if len(l.records) == 0 && strings.Contains(lines[0].text, `"`) {
				l.broken = refuse(first, "", "a quote is not closed")
			}
			break
		}
		l.records = append(l.records, r)
		if n := len(r.cells); n > 1 {
			widths[n]++
			l.score = max(l.score, widths[n])
		}
	}
	if len(l.records) == 0 {
		l.refusal = cmp.Or(l.broken, refuse(0, "give its line with ingest.Options.StartLine", "found no table"))
		return l
	}
	l.findStart(o)
	if o.StartLine == 0 && !o.NoHeader {
		for _, r := range l.records[:min(l.start+1, len(l.records))] {
			if jsonStart.MatchString(r.line.text) {
				l.refusal = refuse(r.line.number, "start at this line with ingest.Options.StartLine", "JSON follows text that is not JSON")
				l.premature = false
				break
			}
		}
	}
	return l
}
