package eventlog

import (
	"strings"
	"testing"
	"time"
)

// expectError checks that err has the given words, or is nil if there are none.
func expectError(t *testing.T, name string, err error, words string) {
	t.Helper()
	if (err == nil) != (words == "") || err != nil && !strings.Contains(err.Error(), words) {
		t.Errorf("%s: the error is %v, want %q", name, err, words)
	}
}

func TestAMissingStreamIsMadeOnlyWhereItWasOrWhereTheOperatorSays(t *testing.T) {
	plain := newRoute(JetStreamOptions{}, "")
	hub := newRoute(JetStreamOptions{}, "hub")
	leaf := newRoute(JetStreamOptions{}, "leaf")
	hubFromLeaf := newRoute(JetStreamOptions{Domain: "hub"}, "leaf")
	imported := newRoute(JetStreamOptions{APIPrefix: "log.api."}, "")
	for _, c := range []struct {
		name       string
		was, now   route
		isNew      bool
		errorWords string
	}{
		{name: "no domains", was: plain, now: plain},
		{name: "the same domain", was: hub, now: hub},
		{name: "the same domain from nearer", was: hubFromLeaf, now: hub},
		{name: "moved behind a leaf", was: hub, now: leaf, errorWords: `set eventlog.JetStreamOptions.Domain to "hub".`},
		{name: "the domain is no longer named", was: hubFromLeaf, now: leaf, errorWords: `Domain to "hub".`},
		{name: "a hub without a domain", was: plain, now: leaf, errorWords: "give it a domain"},
		{name: "a leaf without a domain", was: hub, now: plain, errorWords: `APIPrefix to '$JS.API'`},
		{name: "the prefix is no longer named", was: imported, now: plain, errorWords: `APIPrefix to 'log.api'.`},
		{name: "moved on purpose", was: leaf, now: hubFromLeaf},
		{name: "moved on purpose to no domain", was: hub, now: newRoute(JetStreamOptions{APIPrefix: "$JS.API"}, "")},
		{name: "no record and no domain", now: plain},
		{name: "no record of a new dictionary", now: leaf, isNew: true},
		{name: "no record of a used dictionary", now: leaf, errorWords: "does not say where"},
	} {
		expectError(t, c.name, streamHome{prefix: c.was.prefix}.checkMayCreate(c.now, c.isNew), c.errorWords)
	}
}

func TestAnotherDomainsStreamIsNotTakenForTheLog(t *testing.T) {
	created := time.Unix(1, 0)
	other := time.Unix(2, 0)
	leaf := newRoute(JetStreamOptions{}, "leaf")
	home := streamHome{prefix: "$JS.hub.API", created: created}
	expectError(t, "another stream", home.checkMayUse(leaf, other), "was last in")
	expectError(t, "a renamed domain", home.checkMayUse(leaf, created), "")
	expectError(t, "made again", home.checkMayUse(newRoute(JetStreamOptions{}, "hub"), other), "")
	expectError(t, "chosen", home.checkMayUse(newRoute(JetStreamOptions{Domain: "leaf"}, "leaf"), other), "")
	expectError(t, "no record", streamHome{}.checkMayUse(leaf, other), "")
}

func TestJetStreamOptionsMustFormASubject(t *testing.T) {
	for options, words := range map[JetStreamOptions]string{
		{}:                            "",
		{Domain: "hub"}:               "",
		{APIPrefix: "log.api."}:       "",
		{Domain: "a", APIPrefix: "b"}: "not both",
		{Domain: "a.b"}:               "Domain must",
		{Domain: "a\r\nPUB"}:          "Domain must",
		{APIPrefix: "log.>"}:          "APIPrefix must",
		{APIPrefix: "log..api"}:       "APIPrefix must",
	} {
		expectError(t, options.prefix(), options.Check(), words)
	}
}
