package eventlog

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/nats-io/nats.go"
)

// This file decides whether a stream that a publisher does not find was deleted or
// is elsewhere. Two streams for one log would let two publishers lead at once, and
// one of them would lose acknowledged writes. It does no I/O.

// JetStreamOptions say which JetStream holds the stream. The zero value stands for
// that of the server at the other end of the connection.
type JetStreamOptions struct {
	// Domain names a JetStream that is reached across a leaf node's link.
	Domain string
	// APIPrefix is the subject under which JetStream's API was imported from another
	// account, in place of $JS.API.
	APIPrefix string
}

const defaultAPIPrefix = "$JS.API"

// Check reports what is wrong with the options.
func (o JetStreamOptions) Check() error {
	switch {
	case o.Domain != "" && o.APIPrefix != "":
		return errors.New("set eventlog.JetStreamOptions.Domain or eventlog.JetStreamOptions.APIPrefix, but not both")
	case o.Domain != "" && !isSubjectToken(o.Domain):
		return fmt.Errorf("eventlog.JetStreamOptions.Domain must be a name without dots, spaces or wildcards, not %q", o.Domain)
	}
	for token := range strings.SplitSeq(o.prefix(), ".") {
		if !isSubjectToken(token) {
			return fmt.Errorf("eventlog.JetStreamOptions.APIPrefix must be a subject without spaces or wildcards, not %q", o.APIPrefix)
		}
	}
	return nil
}

func isSubjectToken(token string) bool {
	isBlank := func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }
	return token != "" && !strings.ContainsAny(token, ".*>") && !strings.ContainsFunc(token, isBlank)
}

// prefix returns what the subjects of JetStream's API begin with, less the dot.
func (o JetStreamOptions) prefix() string {
	if o.Domain != "" {
		return "$JS." + o.Domain + ".API"
	}
	return cmp.Or(strings.TrimSuffix(o.APIPrefix, "."), defaultAPIPrefix)
}

// A route says which JetStream a connection's requests reach.
type route struct {
	// prefix is that of the API. A server's own JetStream goes by the prefix of its
	// domain, if it has one, so that one JetStream has one prefix from everywhere.
	prefix string
	// chosen says that the operator has named the JetStream.
	chosen bool
}

func (s *Stream) route(conn *nats.Conn) route {
	return newRoute(s.options, conn.ConnectedDomain())
}

func newRoute(options JetStreamOptions, serverDomain string) route {
	r := route{prefix: options.prefix(), chosen: options != JetStreamOptions{}}
	if r.prefix == defaultAPIPrefix {
		r.prefix = JetStreamOptions{Domain: serverDomain}.prefix()
	}
	return r
}

// hint returns what to add to the news that the stream was not found, if anything.
func (r route) hint() string {
	if r.prefix == defaultAPIPrefix {
		return ""
	}
	return " in " + describePrefix(r.prefix) + " (to look in another domain, set eventlog.JetStreamOptions.Domain)"
}

// domainOf returns the domain whose API has the prefix, or "" if it is no domain's.
func domainOf(prefix string) string {
	tokens := strings.Split(prefix, ".")
	if len(tokens) == 3 && tokens[0] == "$JS" && tokens[2] == "API" {
		return tokens[1]
	}
	return ""
}

func describePrefix(prefix string) string {
	switch {
	case prefix == defaultAPIPrefix:
		return "a JetStream without a domain"
	case domainOf(prefix) != "":
		return fmt.Sprintf("the JetStream domain %q", domainOf(prefix))
	}
	return fmt.Sprintf("the JetStream under %q", prefix)
}

// settingFor returns the setting that names the JetStream with the prefix.
func settingFor(prefix string) string {
	if domain := domainOf(prefix); domain != "" {
		return fmt.Sprintf("eventlog.JetStreamOptions.Domain to %q", domain)
	}
	return fmt.Sprintf("eventlog.JetStreamOptions.APIPrefix to '%s'", prefix)
}

// A streamHome is a journal's record of where its publisher last found the stream.
// The zero value stands for a journal without that record.
type streamHome struct {
	prefix  string // as in [route]
	created time.Time
}

// checkMayCreate returns nil if a stream that is not found by way of r may be taken
// for deleted. isNew says that the dictionary has never had an epoch.
func (h streamHome) checkMayCreate(r route, isNew bool) error {
	switch {
	case r.chosen || h.prefix == r.prefix:
		return nil
	case h.prefix != "":
		return h.elsewhereError(r)
	case isNew || r.prefix == defaultAPIPrefix:
		return nil
	}
	// A domain suggests a leaf node, whose link to the stream's server may be down.
	return fmt.Errorf("the stream is not in %s, and the journal does not say where it was; "+
		"set eventlog.JetStreamOptions.Domain to the domain that holds it or, if it was lost, to the one that is to hold it", describePrefix(r.prefix))
}

// checkMayUse returns nil if a stream that was created at the given time, and is
// found by way of r, may be taken for the dictionary's log.
func (h streamHome) checkMayUse(r route, created time.Time) error {
	// A stream keeps its time of creation when its domain is given a name.
	if r.chosen || h.prefix == "" || h.prefix == r.prefix || h.created.Equal(created) {
		return nil
	}
	return h.elsewhereError(r)
}

func (h streamHome) elsewhereError(r route) error {
	remedy := "set " + settingFor(h.prefix)
	if h.prefix == defaultAPIPrefix {
		remedy = "connect to that JetStream's own servers, or give it a domain and set eventlog.JetStreamOptions.Domain"
	}
	return fmt.Errorf("the stream was last in %s, but this connection reaches %s; %s. To move the log here instead, stop every other publisher and set %s",
		describePrefix(h.prefix), describePrefix(r.prefix), remedy, settingFor(r.prefix))
}
