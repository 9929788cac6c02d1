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
	getPath   = "/v1/get"
	watchPath = "/v1/watch"
)

// routes lists the parameters of each path.
var routes = map[string][]string{
	getPath:    {"key", "seen"},
	"/v1/scan": {"prefix", "from", "to", "limit", "seen"},
	watchPath:  {"key", "prefix", "from", "to", "limit", "seen"},
}

// A request is the question in a URL: keys or, if there are none, one page of a range.
type request struct {
	keys     []string
	from, to string
	limit    int
	seen     events.Stamp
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
	r := &request{keys: values["key"], from: values.Get("from"), to: values.Get("to"), limit: proof.MaxKeys}
	bounded := values.Has("from") || values.Has("to")
	ranged := bounded || values.Has("prefix")
	switch {
	case len(r.keys) > proof.MaxKeys:
		return nil, fmt.Errorf("the request names %d keys; the limit is 1,000", len(r.keys))
	case r.keys != nil && (ranged || values.Has("limit")):
		return nil, errors.New("give either keys or a range")
	case r.keys == nil && u.Path == getPath:
		return nil, errors.New("name at least one key, as in ?key=AAPL")
	case r.keys == nil && !ranged && u.Path == watchPath:
		return nil, errors.New("name keys or a range, as in ?key=AAPL or ?prefix=A")
	case bounded && values.Has("prefix"):
		return nil, errors.New("give either prefix, or from and to")
	case values.Has("prefix"):
		q := proof.Prefix(values.Get("prefix"))
		r.from, r.to = q.From, q.To
	}
	if values.Has("limit") {
		if r.limit, err = strconv.Atoi(values.Get("limit")); err != nil || r.limit < 1 || r.limit > proof.MaxKeys {
			return nil, errors.New("limit must be 1 to 1,000")
		}
	}
	if values.Has("seen") {
		term, epoch, _ := strings.Cut(values.Get("seen"), ".")
		var badTerm, badEpoch error
		r.seen.Term, badTerm = strconv.ParseUint(term, 10, 53)
		r.seen.Epoch, badEpoch = strconv.ParseUint(epoch, 10, 53)
		if cmp.Or(badTerm, badEpoch) != nil {
			return nil, errors.New("seen must be TERM.EPOCH, as in 1.412")
		}
	}
	return r, nil
}

func (r *request) begin(v *events.Verifier) (*events.Reading, error) {
	if r.keys != nil {
		return v.ReadKeys(r.keys)
	}
	return v.ReadRange(r.from, r.to)
}
