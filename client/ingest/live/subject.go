package live

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/internal/bus"
)

const (
	// The messages that wait in memory while the feed is busy. NATS has no way to slow
	// a sender down, so any more are dropped.
	maxPendingMessages = 500_000
	maxPendingBytes    = 64 << 20

	// pollInterval is how often a subscription looks at its connection's state.
	pollInterval = 250 * time.Millisecond
)

var errTooSlow = errors.New("messages came faster than they could be published")

// Subject returns a source that reads the messages of a NATS subject, which may hold
// wildcards. It does not use the network. A subject that is malformed, or that could
// match vouch's own messages, is refused with an [*ingest.Error].
//
// The connection's own options decide how it reconnects and how soon it notices a
// silent broker. If it closes for good, the source dials with the same options.
func Subject(conn *nats.Conn, subject string) (*Source, error) {
	if conn == nil {
		return nil, errors.New("the source has no connection")
	}
	if err := checkSubject(subject, conn.Opts.InboxPrefix); err != nil {
		return nil, err
	}
	connect := func(ctx context.Context, report reporter) (connection, error) {
		return subscribe(ctx, bus.NewLink(conn), subject, report)
	}
	return &Source{name: "subject " + subject, connect: connect}, nil
}

// checkSubject refuses a subject on which a feed could hear the writes, replies and
// epochs that it causes itself, and so would never come to rest.
func checkSubject(subject, inboxPrefix string) error {
	tokens := strings.Split(subject, ".")
	hasSpace := strings.ContainsFunc(subject, func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) })
	if hasSpace || slices.Contains(tokens, "") || slices.Contains(tokens[:len(tokens)-1], ">") {
		return &ingest.Error{Cause: fmt.Sprintf("%.100q is not a NATS subject", subject), Hint: "give one such as ticks.>"}
	}
	first := tokens[0]
	isReserved := slices.Contains([]string{"*", ">", "vouch", "$JS", "$JSC", "$NRG", "$SRV", "$SYS"}, first)
	isInbox := first == "_INBOX" || inboxPrefix != "" && reachesUnder(tokens, strings.Split(inboxPrefix, "."))
	if isReserved || isInbox {
		return &ingest.Error{
			Cause: fmt.Sprintf("the subject %.100q could match vouch's own messages", subject),
			Hint:  "give one that starts with a name of your own, such as ticks.>",
		}
	}
	return nil
}

// reachesUnder reports whether a pattern matches any subject that continues prefix.
func reachesUnder(pattern, prefix []string) bool {
	for i, token := range pattern {
		if token == ">" || i == len(prefix) {
			return true
		}
		if token != "*" && token != prefix[i] {
			return false
		}
	}
	return false
}

// A subscription reads a subject on one connection. Package nats subscribes again by
// itself when that connection comes back, so an outage only needs to be reported.
type subscription struct {
	ctx    context.Context
	link   *bus.Link
	conn   *nats.Conn
	sub    *nats.Subscription
	report reporter

	dropped    int    // as last reported
	reconnects uint64 // as last reported
	offline    bool
	lastLook   time.Time
}

func subscribe(ctx context.Context, link *bus.Link, subject string, report reporter) (connection, error) {
	s := &subscription{ctx: ctx, link: link, conn: link.Conn(), report: report}
	s.reconnects = s.conn.Stats().Reconnects
	var err error
	if s.sub, err = s.conn.SubscribeSync(subject); err != nil {
		link.Close()
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	// The broker answers a flush only after it has accepted or refused the subscription.
	err = errors.Join(s.sub.SetPendingLimits(maxPendingMessages, maxPendingBytes), s.conn.FlushWithContext(ctx))
	if err == nil && s.isForbidden() {
		err = refusal{errors.New("the broker does not permit this user to subscribe to the subject")}
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *subscription) isForbidden() bool {
	err := s.conn.LastError()
	return errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), "Subscription to "+strconv.Quote(s.sub.Subject))
}

func (s *subscription) receive() ([]byte, error) {
	for s.ctx.Err() == nil {
		message, err := s.sub.NextMsg(pollInterval)
		if errors.Is(err, nats.ErrSlowConsumer) || time.Since(s.lastLook) >= pollInterval {
			s.reportLosses()
		}
		if err == nil {
			return message.Data, nil
		}
		if !errors.Is(err, nats.ErrTimeout) && !errors.Is(err, nats.ErrSlowConsumer) {
			return nil, err
		}
	}
	return nil, s.ctx.Err()
}

func (s *subscription) reportLosses() {
	s.lastLook = time.Now()
	if dropped, err := s.sub.Dropped(); err == nil && dropped > s.dropped {
		s.report.drop(dropped-s.dropped, errTooSlow)
		s.dropped = dropped
	}
	offline := s.conn.IsReconnecting()
	if offline && !s.offline {
		s.report.notef("the connection is lost; waiting for the broker")
	}
	s.offline = offline
	if reconnects := s.conn.Stats().Reconnects; reconnects > s.reconnects && !offline {
		s.reconnects = reconnects
		s.report.reconnected()
	}
}

func (s *subscription) close() {
	s.reportLosses()
	_ = s.sub.Unsubscribe() // fails only on a closed connection
	s.link.Close()
}
