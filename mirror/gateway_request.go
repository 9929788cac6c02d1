package mirror

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

const (
	getPath     = "/v1/get"
	scanPath    = "/v1/scan"
	watchPath   = "/v1/watch"
	changesPath = "/v1/changes"
	historyPath = "/v1/history"
)

// routes lists the parameters of each path.
var routes = map[string][]string{
	getPath:     {"key", "seen", "at", "at_epoch", "generation"},
	scanPath:    {"prefix", "from", "to", "limit", "whole", "seen", "at", "at_epoch", "generation"},
	watchPath:   {"key", "prefix", "from", "to", "limit", "seen"},
	changesPath: {"key", "prefix", "from", "to", "proven", "last", "every_epoch"},
	historyPath: {"key", "after", "after_epoch", "until", "until_epoch", "generation", "seen"},

	delegationsPath: {"after"},
}

// A request is the question in a URL: keys or, if there are none, a range.
type request struct {
	keys     []string
	from, to string
	limit    int  // of the keys in one page of the range
	whole    bool // all pages of the range are wanted
	seen     events.Stamp

	// at is zero unless the question is about the past. A history starts there, and goes on to until.
	at, until  events.Moment
	isHistory  bool
	generation int // of the past; 0 for the current one

	// Where a stream of changes starts, and what it holds.
	proven, last events.Stamp
	everyEpoch   bool
}

// parseRequest is strict because a key that was not escaped, as in key=M&M, would
// otherwise get a true answer about another key.
func parseRequest(u *url.URL, parameters []string) (*request, error) {
	values, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, fmt.Errorf("%w; percent-encode each key", err)
	}
	for name, given := range values {
		if !slices.Contains(parameters, name) {
			return nil, fmt.Errorf("unknown parameter %.40q: %s takes %s; percent-encode each key", name, u.Path, strings.Join(parameters, ", "))
		}
		if len(given) > 1 && name != "key" {
			return nil, fmt.Errorf("%s is given more than once", name)
		}
	}
	r := new(request)
	err = cmp.Or(r.parseQuestion(u.Path, values), r.parseLimit(values), parseStamp(values, "seen", &r.seen), r.parseMoments(u.Path, values), r.parseGeneration(values))
	if err == nil && u.Path == changesPath {
		err = r.parseStart(values)
	}
	return r, err
}

func (r *request) parseQuestion(path string, values url.Values) error {
	r.keys = values["key"]
	r.from = values.Get("from")
	r.to = values.Get("to")
	bounded := values.Has("from") || values.Has("to")
	ranged := bounded || values.Has("prefix")
	switch {
	case len(r.keys) > proof.MaxKeys:
		return fmt.Errorf("the request names %d keys; the limit is 1,000", len(r.keys))
	case r.keys != nil && (ranged || values.Has("limit")):
		return errors.New("give either keys or a range")
	case r.keys == nil && (path == getPath || path == historyPath):
		return errors.New("name at least one key, as in ?key=AAPL")
	case r.keys == nil && !ranged && path != scanPath:
		return errors.New("name keys or a range, as in ?key=AAPL or ?prefix=A")
	case bounded && values.Has("prefix"):
		return errors.New("give either prefix, or from and to")
	case values.Has("prefix"):
		q := proof.Prefix(values.Get("prefix"))
		r.from = q.From
		r.to = q.To
	}
	return nil
}

func (r *request) parseLimit(values url.Values) (err error) {
	r.limit = proof.MaxKeys
	if err := parseSwitch(values, "whole", &r.whole); err != nil || !values.Has("limit") {
		return err
	}
	if r.whole {
		return errors.New("give either limit or whole")
	}
	r.limit, err = strconv.Atoi(values.Get("limit"))
	if err != nil || r.limit < 1 || r.limit > proof.MaxKeys {
		return errors.New("limit must be 1 to 1,000")
	}
	return nil
}

func (r *request) parseStart(values url.Values) error {
	if !values.Has("proven") {
		return errors.New("give proven=TERM.EPOCH, from the receipt of the state to start from")
	}
	if err := parseStamp(values, "proven", &r.proven); err != nil {
		return err
	}
	r.last = r.proven
	if err := parseStamp(values, "last", &r.last); err != nil {
		return err
	}
	if r.last.Term != r.proven.Term || r.last.Epoch < r.proven.Epoch {
		return errors.New("last must be in the term of proven, and not before it")
	}
	return parseSwitch(values, "every_epoch", &r.everyEpoch)
}

// parseSwitch sets on if a parameter is given.
func parseSwitch(values url.Values, name string, on *bool) error {
	*on = values.Has(name)
	if *on && values.Get(name) != "1" {
		return fmt.Errorf("%s must be 1, or be left out", name)
	}
	return nil
}

// parseStamp sets stamp from a parameter, if that is given.
func parseStamp(values url.Values, name string, stamp *events.Stamp) error {
	if !values.Has(name) {
		return nil
	}
	termText, epochText, _ := strings.Cut(values.Get(name), ".")
	term, badTerm := strconv.ParseUint(termText, 10, 53)
	epoch, badEpoch := strconv.ParseUint(epochText, 10, 53)
	if cmp.Or(badTerm, badEpoch) != nil {
		return fmt.Errorf("%s must be TERM.EPOCH, as in 1.412", name)
	}
	*stamp = events.Stamp{Term: term, Epoch: epoch}
	return nil
}

// isOnePage reports whether the answer may stop before the end of the question.
func (r *request) isOnePage() bool { return r.keys == nil && !r.whole }

func (r *request) begin(v *events.Verifier) (*events.Reading, error) {
	if r.keys != nil {
		return v.ReadKeys(r.keys)
	}
	return v.ReadRange(r.from, r.to)
}
